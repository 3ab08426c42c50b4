"""Test what the best fit leaves, against the same detector's neighbouring segments.

Each statistic is a mean power: in an octave, or in pieces of the signal that have equal SNR, as in
Allen's chi-squared test (Phys. Rev. D 71, 062001). A short strain holds too few segments to count a
small p-value. So the neighbours give the scale and the spread of an F distribution, which gives the
tail. The p-value is never less than the share of them that are as loud.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

from wavpsd._core.arrays import Complexes, Floats, noise_level, squared_magnitude

from .likelihood import DetectorLikelihood

TRACK = "along the track"
LEAST_NEIGHBOURS = 2.0  # segments' lengths
_PIECES = 12


class ResidualTest(NamedTuple):
    """One test of one detector's residual. With too few neighbours, three numbers are None."""

    detector: str
    name: str
    power: float | None  # over that of the neighbours
    p_value: float | None  # for this test alone
    corrected: float | None  # the p-value that allows for all the tests that were made
    neighbours: float  # how many segments' worth of data it was calibrated on


def residual_tests(detectors: list[DetectorLikelihood], best: int) -> list[ResidualTest]:
    """Test every detector, with Sidak's correction for the number of tests."""
    tests = [test for each in detectors for test in _tests_of(each, best)]
    made = sum(test.p_value is not None for test in tests)
    return [
        test if test.p_value is None else test._replace(corrected=sidak(test.p_value, made))
        for test in tests
    ]


def sidak(p_value: float, count: int) -> float:
    """Return the probability that one of some tests gives so small a p-value."""
    return -math.expm1(count * math.log1p(-p_value)) if p_value < 1 else 1.0


def _tests_of(detector: DetectorLikelihood, best: int) -> list[ResidualTest]:
    own, frequencies = detector.segment, detector.frequencies
    # A run's PSD may have been fitted to the segment, which would favour it over its neighbours.
    rescale = detector.noise_power**-0.5
    signal, gain = detector.signal(best) * rescale, detector.gain * rescale
    octaves = max(round(math.log2(frequencies[-1] / max(frequencies[0], 1))), 1)
    lows = max(frequencies[0], 1) * 2.0 ** np.arange(octaves)
    bands = np.searchsorted(frequencies, lows)
    held = np.diff(bands, append=frequencies.size) > 0  # a run may have left a whole octave out
    highs, lows, bands = np.append(lows[1:], frequencies[-1])[held], lows[held], bands[held]
    sizes = np.diff(bands, append=frequencies.size)
    energy = np.cumsum(squared_magnitude(signal))
    pieces = np.unique(np.searchsorted(energy, energy[-1] * np.arange(_PIECES) / _PIECES))
    norms = np.maximum(np.add.reduceat(squared_magnitude(signal), pieces), np.finfo(float).tiny)

    def powers(white: Complexes) -> Floats:
        along = squared_magnitude(np.add.reduceat(signal.conj() * white, pieces)) / norms
        return np.append(np.add.reduceat(squared_magnitude(white), bands) / sizes, along.mean())

    names = [*(f"{a:.4g} to {b:.4g} Hz" for a, b in zip(lows, highs, strict=True)), TRACK]
    starts, lengths = _neighbours(detector)
    if lengths < LEAST_NEIGHBOURS:
        return [ResidualTest(detector.name, name, None, None, None, lengths) for name in names]
    strain = detector.model._strain
    cuts = (strain.samples[first : first + own.window.size] + strain.offset for first in starts)
    others = np.array([powers(own.transform(cut)[detector.band] * gain) for cut in cuts])
    seen = powers(detector.analysed * rescale - signal)
    # The window correlates neighbouring bins.
    kept = np.mean(own.window**2) ** 2 / np.mean(own.window**4)
    freedoms = np.append(2 * kept * sizes, 2 * pieces.size)
    # The track is so short that the segments are independent even where they overlap.
    counts = [lengths] * len(bands) + [len(starts)]
    rows = zip(names, map(_calibrated, seen, others.T, freedoms, counts), strict=True)
    return [ResidualTest(detector.name, name, *found, None, lengths) for name, found in rows]


def _neighbours(detector: DetectorLikelihood) -> tuple[list[int], float]:
    """Return the starts of the nearest 400 other segments, and how many lengths they cover."""
    strain, size = detector.model._strain, detector.segment.window.size
    own = round((detector.segment.start - strain.start_time) * strain.sample_rate)
    starts = [
        first
        for low, high in strain.good
        for first in range(low, high - size + 1, max(size // 16, 1))
        if abs(first - own) >= size
    ]
    starts = sorted(sorted(starts, key=lambda first: abs(first - own))[:400])
    covered = np.minimum(np.diff(starts), size).sum() + size if starts else 0
    return starts, float(covered / size)


def _calibrated(
    seen: float, others: Floats, freedom: float, count: float
) -> tuple[float | None, float | None]:
    """Return a power over the neighbours' mean, and its p-value, if these are numbers."""
    if not (np.isfinite(seen) and np.isfinite(others).all() and np.median(others) > 0):
        return None, None
    spread = stats.iqr(others, scale="normal") / np.median(others)
    freedom = min(freedom, 2 / max(spread, 1e-9) ** 2)
    ratio = seen / noise_level(others, dof=freedom)
    # A median is as good as the mean of 2 / pi as many values.
    tail = stats.f.sf(ratio, freedom, freedom * count * 2 / np.pi)
    return float(ratio), float(max(tail, np.mean(others >= seen)))
