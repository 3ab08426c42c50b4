"""Fit a floor and the lines on it to a periodogram, and say how well the result is known."""

import itertools

import numpy as np

from wavpsd._core.arrays import Floats
from wavpsd._transforms.periodogram_boxes import BinStatistics, restore_power

from .cliffs import find_cliffs
from .floor import Cells, Floor
from .lines import Lines

_MOST_ROUNDS = 6
# The fit ends when no new line has a greater excess. Lines stand higher in longer data.
_SETTLED_EXCESS, _SETTLED_PER_BIN = 30.0, 1 / 64
# These give the band its stated coverage on simulated spectra, with lines of many shapes.
_LINE_ALLOWANCE = 4.0  # a line's true shape is seldom quite that of a peak
_UNSEEN_LINE_BINS = 400.0  # the floor's variance doubles with a faint line in every so many bins
_MOST_VARIANCE = 9.0
_CORNER = 4.0  # the floor falls more than this beside a corner, and a peak on it rises less
_LEAKAGE_BINS = 64  # beside a cliff
_STRONG, _SKIRT = 10, 1.3  # times the floor
_WIDEST_RESTORED = 64
_FALSE_SPIKES = 0.02  # per as many boxes as bins
# The taper, and the straight lines between a spectrum's points, spread a bin over its neighbours.
_SPREAD, _DECONVOLUTIONS = (0.2, 0.6, 0.2), 4

#: A spectrum, the variance of its log, and a row ``(centre, width, height)`` for each line.
Fit = tuple[Floats, Floats, Floats]


def fit(power: Floats, bins: BinStatistics, kept: Floats) -> Fit:
    """Fit each side of every cliff on its own. `kept` is the share of the data behind each bin."""
    log_power = np.log(power)
    cliffs, parts = find_cliffs(power, log_power, bins), []
    for start, stop in itertools.pairwise([0, *cliffs, power.size]):
        parts.append(_fit_part(power[start:stop], log_power[start:stop], kept[start:stop], bins))
        parts[-1][2][:, 0] += start
    if not cliffs:
        return parts[0]
    values, variance, lines = map(np.concatenate, zip(*parts, strict=True))
    for cliff in cliffs:
        # What leaks over a cliff is bumpy, but stays below its top.
        top = np.median(values[cliff - 16 : cliff + 16].reshape(2, -1), axis=1).max()
        centres = lines[:, 0].round().astype(np.intp)
        lines = lines[(np.abs(centres - cliff) > _LEAKAGE_BINS) | (values[centres] > 2 * top)]
    return values, variance, lines


def _fit_part(power: Floats, log_power: Floats, kept: Floats, bins: BinStatistics) -> Fit:
    floor = Floor(log_power, bins)
    cells, lines = floor.cells, Lines(floor.cells, bins)
    ratio = log_power  # its memory is free, and fresh memory is slow
    for is_refit in range(_MOST_ROUNDS):
        excess = lines.update(np.divide(power, floor.values(), out=ratio))
        floor.update(ratio, lines.profile)
        if is_refit and excess < max(_SETTLED_EXCESS, _SETTLED_PER_BIN * power.size):
            break
    variance = lines.conclude(np.divide(power, floor.values(), out=ratio))
    variance /= np.square(lines.profile, out=ratio)
    variance *= _LINE_ALLOWANCE
    floor_variance = floor.log_variance() / kept[cells.centres.astype(np.intp)]
    unseen = _UNSEEN_LINE_BINS / bins.averaged * lines.faint_density(cells.centres)
    variance += cells.on_bins(floor_variance * (1 + unseen))
    np.minimum(variance, _MOST_VARIANCE, out=variance)

    # Weighting data by the posterior mean, which lies above the best fit, loses the least SNR.
    floor.log += floor_variance
    smooth, profile = floor.values(), lines.profile
    np.divide(power, smooth, out=ratio)
    restore_power(profile, ratio, bins, _WIDEST_RESTORED, _FALSE_SPIKES / power.size)
    _conserve_power(profile, smooth, power)
    if bins.averaged == 1:
        _deconvolve(profile)
    found = _without_shoulders(lines.report(), smooth, cells)
    return np.multiply(smooth, profile, out=smooth), variance, found


def _conserve_power(profile: Floats, floor: Floats, power: Floats) -> None:
    """Scale each strong line of spectrum / floor, in place, to the periodogram's power in it.

    A short window spreads a strong line, so its whole power must be right.
    """
    strong = np.flatnonzero(profile > _STRONG)
    line = np.cumsum(np.diff(strong, prepend=strong[:1]) > 1)
    gains = np.bincount(line, power[strong]) / np.bincount(line, profile[strong] * floor[strong])
    profile[strong] = np.maximum(profile[strong] * gains[line], _STRONG)


def _deconvolve(profile: Floats) -> None:
    """Undo the taper's spreading of spectrum / floor, in place, by Richardson and Lucy's method.

    A segment's window spreads the lines again, which shows if the data are hardly longer.
    """
    in_line = profile > _SKIRT
    # Each line is followed by an empty bin, which keeps it apart from the next.
    where = np.flatnonzero(in_line | np.roll(in_line, 1))
    if where.size < len(_SPREAD):
        return
    sharp = measured = (profile[where] - 1) * in_line[where]
    for _ in range(_DECONVOLUTIONS):
        ratio = measured / (np.convolve(sharp, _SPREAD, "same") + 1e-300)
        sharp = sharp * np.convolve(ratio, _SPREAD, "same")
    # A dip between two peaks is more likely the scatter of one broad line, and is not deepened.
    sides = np.array([[-4, -3, -2, -1], [1, 2, 3, 4]])[..., None]
    is_dip = profile.take(where + sides, mode="clip").max(axis=1).min(axis=0) > profile[where]
    profile[where] += (sharp - measured) * ((sharp > measured) | ~is_dip)


def _without_shoulders(lines: Floats, floor: Floats, cells: Cells) -> Floats:
    """Drop the peaks that only square off a corner of the floor, as at a filter's edge."""
    centre, width, height = lines.T
    distance = 2 * (width + np.interp(centre, cells.centres, cells.widths))
    places = (centre + np.outer([0, -1, 1], distance)).round().astype(np.intp)
    under, *sides = floor.take(places, mode="clip")
    stands_out = np.maximum(*sides) < under * (1 + height) / 2
    is_corner = (np.minimum(*sides) < under / _CORNER) & (height < _CORNER)
    return lines[stands_out & ~is_corner]
