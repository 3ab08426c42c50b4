"""The frequencies on which a spectrum is judged unless the user names others."""

from numbers import Real
from typing import Any

#: Below this rate the data are not a ground-based detector's, and defaults go by samples alone.
LOWEST_DETECTOR_RATE = 256


def usual_band(sample_rate: float) -> tuple[float, float]:
    """Return the lowest and highest frequency, in Hz."""
    # A detector's analyses start at 20 Hz, above its seismic wall.
    low = 20.0 if sample_rate >= LOWEST_DETECTOR_RATE else sample_rate / 200
    # The top quarter of the spectrum is where anti-aliasing filters cut in.
    return low, 0.375 * sample_rate


def nominal_rate(sample_rate: float) -> float:
    """Return the rate that turns a detector's times into samples; slower data count as 1024 Hz."""
    return sample_rate if sample_rate >= LOWEST_DETECTOR_RATE else 1024.0


def checked_band(band: Any, sample_rate: float) -> tuple[float, float]:
    """Refuse a band that is not a rising pair of frequencies within the data's."""
    try:
        low, high = map(float, band)
    except (TypeError, ValueError):
        raise ValueError(f"a band must be a pair of frequencies, not {band!r}") from None
    if not 0 <= low < high <= sample_rate / 2 * (1 + 1e-9):
        raise ValueError(
            f"a band must rise within 0 Hz and the Nyquist frequency of {sample_rate / 2:g} Hz, "
            f"but it is {low:g} to {high:g} Hz"
        )
    return low, high


def checked_low_frequency(frequency: Any, sample_rate: float) -> float | None:
    """Refuse a lowest frequency, if there is one, that leaves too little of the data's band."""
    if frequency is None:
        return None
    if not (isinstance(frequency, Real) and 0 <= float(frequency) < sample_rate / 4):
        raise ValueError(
            f"low_frequency must be a number from 0 to under {sample_rate / 4:g} Hz, which is half "
            f"of the Nyquist frequency, not {frequency!r}"
        )
    return float(frequency)
