"""The level of the noise against time and frequency, as a multiple of the stationary spectrum."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from wavpsd._core.arrays import Floats
from wavpsd._core.spectrum import Spectrum
from wavpsd._input.strain import Strain, require_samples

from .band_power import FEWEST_BINS, bin_length, measure
from .masks import Fitted, measurable
from .shrinkage import BRIEF, ROUND, WITHIN, Prior, capped, shrink

_LONGEST_STEP = 8  # time bins; a longer one would smear a jump in the level


class _Scale(NamedTuple):
    reach: int  # of the triangular window, in time bins
    prior: Prior
    cap: bool


_SCALES = (_Scale(64, ROUND, True), _Scale(16, WITHIN, True), _Scale(4, BRIEF, False))


@dataclass(frozen=True, eq=False)
class Levels:
    """Levels laid out ``[time, frequency]``; they are linear between the points of the grid."""

    times: Floats
    frequencies: Floats
    values: Floats

    def on_grid(self, times: Floats, frequencies: Floats) -> Floats:
        """Return the levels at other points, laid out ``[frequency, time]``."""
        at_times = _between(self.values, self.times, times)
        return _between(at_times.T, self.frequencies, frequencies)

    def at(self, times: Floats, frequencies: Floats) -> Floats:
        """Return the level at each of some points."""
        axes = (self.times, times), (self.frequencies, frequencies)
        indices = [np.interp(wanted, known, np.arange(known.size)) for known, wanted in axes]
        return ndimage.map_coordinates(self.values, indices, order=1, mode="nearest")


def fit_levels(strain: Strain, stationary: Spectrum, fitted: Fitted | None = None) -> Levels:
    """Fit the level over 8, 2 and 0.5 s in turn, each to what the longer times have left.

    Where something was fitted and taken out of the strain, it comes from the tiles round that.
    """
    rate = strain.sample_rate
    longest = int(np.diff(strain.good).max())
    require_samples(longest, FEWEST_BINS * bin_length(rate), rate, "following the noise in time")
    bands = measure(strain, stationary, 0, strain.samples.size)
    noise = measurable(bands, fitted, strain, stationary, 0, strain.samples.size).astype(float)
    bins = np.arange(bands.times.size, dtype=float)
    level = np.ones(bands.power.shape)
    for reach, prior, cap in _SCALES:
        ratio: Floats = bands.power / level
        ratio = capped(ratio, bands.weight) if cap else ratio
        window, step = np.bartlett(2 * reach + 1), min(reach // 2, _LONGEST_STEP)
        total, squares, power = (
            ndimage.convolve1d(values, weights, mode="constant")[:, ::step] + 1e-9
            for values, weights in ((noise, window), (noise, window**2), (ratio * noise, window))
        )
        log_level, _ = shrink(power / total, bands.weight[:, None] * total**2 / squares, prior)
        level *= np.exp(_between(log_level.T, bins[::step], bins).T)
    usable = bands.weight > 0
    return Levels(bands.times, bands.frequencies[usable], level[usable].T)


def _between(rows: Floats, known: Floats, wanted: Floats) -> Floats:
    """Interpolate between rows, holding the first and the last beyond the ends."""
    share, below = np.modf(np.interp(wanted, known, np.arange(known.size)))
    index = below.astype(np.intp)
    lower = rows[index]
    return lower + share[:, None] * (rows[np.minimum(index + 1, known.size - 1)] - lower)
