"""Correct the fitted lines where the periodogram shows that they are wrong."""

import numpy as np
from scipy import ndimage

from wavpsd._core.arrays import Floats, Integers
from wavpsd._transforms.periodogram_boxes import BinStatistics, restore_power

_STRONG = 10  # times the floor
_SKIRT = 1.3
_SKIRT_WIDTHS = (7, 31)
_TRIM_CHANCE = 1e-4
_WIDEST_RESTORED = 64
# The taper, and the straight lines between a spectrum's points, spread a bin over its neighbours.
_SPREAD, _SHARPENING_STEPS = np.array([0.2, 0.6, 0.2]), 4
_NEAR = np.arange(1, 5)  # bins
_FALSE_SPIKES = 0.02  # per as many boxes as bins


def mend(floor: Floats, profile: Floats, power: Floats, bins: BinStatistics) -> Floats:
    """Return floor times profile, corrected by the periodogram."""
    values = floor * profile
    _trim_skirts(values, floor, np.flatnonzero(profile > _SKIRT), power, bins)
    _conserve_lines(values, floor, power)
    restore_power(values, power, bins, _WIDEST_RESTORED, _FALSE_SPIKES / power.size)
    _conserve_lines(values, floor, power)  # a box raised for a skirt's sake raises the peak too
    return values


def sharpen(values: Floats, floor: Floats) -> None:
    """Undo, in place, the spreading of the lines, by Richardson and Lucy's deconvolution.

    A segment's window spreads them once more, which shows if the data are hardly longer than it.
    """
    is_line = values > _SKIRT * floor
    # A bin on either side keeps the lines apart when they are put end to end.
    lines = np.flatnonzero(is_line | np.roll(is_line, 1) | np.roll(is_line, -1))
    if not lines.size:
        return
    measured = np.maximum(values[lines] / floor[lines] - 1, 1e-9)
    sharp = measured.copy()
    for _ in range(_SHARPENING_STEPS):
        ratio = measured / ndimage.convolve1d(sharp, _SPREAD)
        sharp *= ndimage.convolve1d(ratio, _SPREAD)
    # A dip between two peaks is more likely the scatter of one broad line, so it is not deepened.
    sides = [values.take(lines + way * _NEAR[:, None], mode="clip").max(axis=0) for way in (-1, 1)]
    is_dip = np.minimum(*sides) > values[lines]
    values[lines] = floor[lines] * (1 + np.maximum(sharp, measured * is_dip))


def _trim_skirts(
    values: Floats, floor: Floats, skirts: Integers, power: Floats, bins: BinStatistics
) -> None:
    """Lower, in place, the skirts of lines that fall away faster than their fitted shape."""
    for width in _SKIRT_WIDTHS if skirts.size else ():
        means = ndimage.uniform_filter1d(power[skirts] / values[skirts], width)
        low = means < bins.limit(width, 1 - _TRIM_CHANCE)
        # The boxes were picked for being low, so the truth is likely somewhat higher.
        gain, where = means[low] * (1 + 1 / np.sqrt(bins.shape(width))), skirts[low]
        values[where] = np.maximum(values[where] * gain, floor[where])


def _conserve_lines(values: Floats, floor: Floats, power: Floats) -> None:
    """Scale each strong line, in place, to its measured power, which a short window spreads."""
    strong = np.flatnonzero(values > _STRONG * floor)
    if strong.size:
        line = np.cumsum(np.diff(strong, prepend=strong[0]) > 1)
        gain = np.bincount(line, power[strong]) / np.bincount(line, values[strong])
        values[strong] = np.maximum(values[strong] * gain[line], _STRONG * floor[strong])
