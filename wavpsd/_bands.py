"""The frequencies on which a spectrum is judged unless the user names others."""

#: Below this rate the data are not a ground-based detector's, and defaults go by samples alone.
LOWEST_DETECTOR_RATE = 256
_DETECTOR_LOW_FREQUENCY = 20.0


def usual_band(sample_rate: float) -> tuple[float, float]:
    """Return the lowest and highest frequency, in Hz."""
    low = _DETECTOR_LOW_FREQUENCY if sample_rate >= LOWEST_DETECTOR_RATE else sample_rate / 200
    # The top quarter of the spectrum is where anti-aliasing filters cut in.
    return low, 0.375 * sample_rate
