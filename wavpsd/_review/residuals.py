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

from wavpsd._api.inner_product import segment_density
from wavpsd._core.arrays import Complexes, Floats, squared_magnitude

from .detector import Detector

TRACK = "along the track"
_PIECES = 12
_STEPS, _MOST_NEIGHBOURS = 16, 400  # in a segment's length, and in all
LEAST_NEIGHBOURS = 2.0  # segments' lengths
_NORMAL_QUARTILES = 1.349


class ResidualTest(NamedTuple):
    """One test of one detector's residual.

    Attributes
    ----------
    power : float or None
        Over that of the neighbours. It is None, as are the p-values, if they are too few.
    p_value, corrected : float or None
        For this test alone, and allowing for all that were made.
    neighbours : float
        How many segments' worth of data it was calibrated on.
    """

    detector: str
    name: str
    power: float | None
    p_value: float | None
    corrected: float | None
    neighbours: float


def residual_tests(detectors: list[Detector], best: int) -> list[ResidualTest]:
    """Test every detector, with Sidak's correction for the number of tests."""
    tests = [test for each in detectors for test in _tests_of(each, best)]
    made = sum(test.p_value is not None for test in tests)
    return [
        test if test.p_value is None else test._replace(corrected=among(test.p_value, made))
        for test in tests
    ]


def among(p_value: float, count: int) -> float:
    """Return the probability that one of some tests gives so small a p-value."""
    return -math.expm1(count * math.log1p(-p_value)) if p_value < 1 else 1.0


def _tests_of(detector: Detector, best: int) -> list[ResidualTest]:
    own, frequencies = detector.own, detector.frequencies
    # A run's PSD may have been fitted to the segment, which would favour it over its neighbours.
    gain = detector.gain_of(segment_density(detector.model, own.window))
    signal = detector.signal(best) * gain / detector.gain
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

    names = [f"{a:.4g} to {b:.4g} Hz" for a, b in zip(lows, highs, strict=True)]
    names.append(TRACK)
    starts, lengths = _neighbours(detector)
    if lengths < LEAST_NEIGHBOURS:
        return [ResidualTest(detector.name, name, None, None, None, lengths) for name in names]
    strain = detector.model._strain
    cuts = (strain.samples[first : first + own.window.size] + strain.offset for first in starts)
    others = np.array([powers(own.transform(cut)[detector.band] * gain) for cut in cuts])
    seen = powers(detector.analysed * gain / detector.gain - signal)
    # The window correlates neighbouring bins.
    kept = np.mean(own.window**2) ** 2 / np.mean(own.window**4)
    freedoms = np.append(2 * kept * sizes, 2 * pieces.size)
    # The track is so short that the segments are independent even where they overlap.
    counts = [lengths] * len(bands) + [len(starts)]
    rows = zip(names, seen, others.T, freedoms, counts, strict=True)
    return [
        ResidualTest(
            detector.name, name, *_calibrated(power, around, freedom, count), None, lengths
        )
        for name, power, around, freedom, count in rows
    ]


def _neighbours(detector: Detector) -> tuple[list[int], float]:
    """Return the first samples of the nearest other segments, and how many lengths they cover."""
    strain, size = detector.model._strain, detector.own.window.size
    own = round((detector.span[0] - strain.start_time) * strain.sample_rate)
    step = max(size // _STEPS, 1)
    starts = [
        first
        for low, high in strain.good
        for first in range(low, high - size + 1, step)
        if abs(first - own) >= size
    ]
    starts = sorted(sorted(starts, key=lambda first: abs(first - own))[:_MOST_NEIGHBOURS])
    covered = np.minimum(np.diff(starts), size).sum() + size if starts else 0
    return starts, float(covered / size)


def _calibrated(
    seen: float, others: Floats, freedom: float, count: float
) -> tuple[float | None, float | None]:
    """Return a power over the neighbours' mean, and its p-value, if these are numbers."""
    if not (np.isfinite(seen) and np.isfinite(others).all() and np.median(others) > 0):
        return None, None
    low, median, high = np.quantile(others, [0.25, 0.5, 0.75])
    spread = (high - low) / (_NORMAL_QUARTILES * median)
    freedom = min(freedom, 2 / max(spread, 1e-9) ** 2)
    ratio = seen / median * stats.chi2.median(freedom) / freedom
    # A median is as good as the mean of 2 / pi as many values.
    tail = stats.f.sf(ratio, freedom, freedom * count * 2 / np.pi)
    return float(ratio), float(max(tail, np.mean(others >= seen)))
