"""Noise with a known spectrum, the disturbances of real data, and measures to judge by.

Examples
--------
>>> import wavpsd
>>> from wavpsd import testing
>>> strain = testing.noise(testing.detector, 32, seed=0)
>>> strain += testing.burst(testing.detector, 32, time=10, snr=100)
>>> spectrum = wavpsd.estimate(strain, testing.RATE)
>>> loss, _ = testing.filter_quality(spectrum.frequencies, spectrum.values, testing.detector)
>>> print(loss < 0.01)
True
"""

from ._curves import (
    CURVES,
    LINES,
    RATE,
    bucket,
    detector,
    noise,
    remembering,
    scaled_to_snr,
    with_lines,
)
from ._disturbances import arches, burst, drifting, glitches, merger, modulated_line, wandering_line
from ._scores import BAND, coverage, filter_quality, held_out, median_welch, snr_change

__all__ = [
    "BAND",
    "CURVES",
    "LINES",
    "RATE",
    "arches",
    "bucket",
    "burst",
    "coverage",
    "detector",
    "drifting",
    "filter_quality",
    "glitches",
    "held_out",
    "median_welch",
    "merger",
    "modulated_line",
    "noise",
    "remembering",
    "scaled_to_snr",
    "snr_change",
    "wandering_line",
    "with_lines",
]
