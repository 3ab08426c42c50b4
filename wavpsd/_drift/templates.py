"""Read a user's template, in time or in frequency, as samples round a time zero."""

from typing import Any

import numpy as np
from scipy import fft, ndimage

from wavpsd._core.arrays import Complexes, Floats
from wavpsd._input.series import is_gwpy, is_pycbc, values_of

from .band_power import bin_length

_LEAST_AFTER = 4  # time bins of a frequency series that are always taken to follow time zero
_BLOCKS = 256
_SILENT = 1e-4  # of the peak


def samples_of(template: Any, rate: float) -> tuple[Floats, int]:
    """Return a template in the time domain, scaled to a peak of 1, and the index of time zero."""
    if is_pycbc(template) and hasattr(template, "sample_frequencies"):
        wave, zero = _from_frequencies(template.numpy(), float(template.delta_f), rate)
    elif is_gwpy(template) and hasattr(type(template), "df"):
        if template.f0.value != 0:
            raise ValueError(f"a frequency-domain template must start at 0 Hz, not {template.f0}")
        wave, zero = _from_frequencies(template.value, float(template.df.to_value("Hz")), rate)
    else:
        if np.iscomplexobj(template.numpy() if is_pycbc(template) else template):
            raise ValueError(
                "a template must be real and in the time domain, or else a PyCBC or GWpy "
                "FrequencySeries, which says what its frequencies are"
            )
        own = getattr(template, "sample_rate", rate)
        if not np.isclose(float(getattr(own, "value", own)), rate, rtol=1e-9):
            raise ValueError(f"the template's sample rate is {own}, but the strain's {rate:g} Hz")
        wave, zero = values_of(template), None
    if wave.ndim != 1 or wave.size < 2 or not np.isfinite(wave).all() or not wave.any():
        raise ValueError("a template must be one-dimensional, finite and not all zeros")
    peak = int(np.abs(wave).argmax())
    return wave / abs(wave[peak]), peak if zero is None else zero


def _from_frequencies(values: Complexes, delta_f: float, rate: float) -> tuple[Floats, int]:
    size = round(rate / delta_f)
    if not np.isclose(size * delta_f, rate, rtol=1e-9):
        raise ValueError(f"the template's step of {delta_f:g} Hz does not divide {rate:g} Hz")
    ring = fft.irfft(values.astype(complex), size)
    zero = size - _end(ring, min(_LEAST_AFTER * bin_length(rate), size // 8))
    return np.roll(ring, zero), zero


def _end(ring: Floats, least: int) -> int:
    """Return where a periodic waveform has died away after time zero, in its first half."""
    block = max(ring.size // _BLOCKS, 1)
    starts = np.arange(least, ring.size // 2 + 1, block)
    size = ndimage.maximum_filter1d(np.abs(ring), 2 * block + 1, mode="wrap")[starts]
    return int(starts[np.argmax(size <= max(2 * size.min(), _SILENT * np.abs(ring).max()))])
