"""The level of the noise against time and frequency, as a multiple of the stationary spectrum.

The tiles' power is averaged over a long time first, and then over shorter ones, each relative to
the level so far. `shrink` keeps as much of each average as the evidence supports.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from wavpsd._core.arrays import Floats, Span
from wavpsd._core.spectrum import Spectrum
from wavpsd._input.strain import Strain, require_samples

from .band_power import FEWEST_BINS, BandPower, Fitted, bin_length, measure
from .shrinkage import FAST, SLOW, Prior, shrink

_MARGIN_BINS = 56  # time bins, or 7 s, on either side of a span


@dataclass(frozen=True, eq=False)
class Levels:
    """Levels laid out ``[time, frequency]``; they are linear between the points of the grid."""

    times: Floats
    frequencies: Floats
    values: Floats

    def on_grid(self, times: Floats, frequencies: Floats) -> Floats:
        """Return the levels at other points, laid out ``[frequency, time]``."""
        at_times = _interpolated(self.values, self.times, times)
        return _interpolated(at_times.T, self.frequencies, frequencies)

    def at(self, times: Floats, frequencies: Floats) -> Floats:
        """Return the level at each of some points."""
        axes = (self.times, times), (self.frequencies, frequencies)
        indices = [np.interp(wanted, known, np.arange(known.size)) for known, wanted in axes]
        return ndimage.map_coordinates(self.values, indices, order=1, mode="nearest")


def fit_levels(strain: Strain, stationary: Spectrum, fitted: Fitted | None = None) -> Levels:
    """Fit the level throughout a strain, under triangular windows of 8, 2 and 0.5 s in turn."""
    rate = strain.sample_rate
    longest = int(np.diff(strain.good).max())
    require_samples(longest, FEWEST_BINS * bin_length(rate), rate, "following the noise in time")
    bands = measure(strain, stationary, fitted, 0, strain.samples.size)
    level, bins = np.ones(bands.power.shape), np.arange(bands.times.size, dtype=float)
    # Each window's half-width and stride, in time bins. A stride over 8 would smear a jump.
    for reach, step, prior in (64, 8, SLOW), (16, 8, SLOW), (4, 2, FAST):
        ratio = bands.power / level if prior is FAST else _clipped(bands.power / level, bands)
        log_level, _ = _fit(bands, ratio, np.bartlett(2 * reach + 1), prior, reach, step)
        level *= np.exp(_interpolated(log_level.T, bins[::step], bins).T)
    return Levels(bands.times, bands.frequencies, level.T)


def spectrum_at(
    strain: Strain, stationary: Spectrum, span: Span, fitted: Fitted | None = None
) -> Spectrum:
    """Return the stationary spectrum times the level in a span, with the errors of both.

    The level is fitted to the 7 s on either side first, and then to the span alone.
    """
    hop, rate = bin_length(strain.sample_rate), strain.sample_rate
    start, end = ((time - strain.start_time) * rate for time in span)
    first = max(round(start) - _MARGIN_BINS * hop, 0)
    stop = min(round(end) + _MARGIN_BINS * hop, strain.samples.size)
    if np.diff(strain.good.clip(first, stop)).max() < FEWEST_BINS * hop:
        raise ValueError(
            f"the level of the noise at {span[0]:.15g} to {span[1]:.15g} s cannot be measured: "
            f"that needs {FEWEST_BINS * hop / rate:g} s of unbroken data, neither missing, gated "
            f"nor excluded, within {_MARGIN_BINS * hop / rate:g} s of the span"
        )
    bands = measure(strain, stationary, fitted, first, stop)
    centres = np.arange(first, stop, hop)
    outside = np.maximum(start - centres, centres - end) / hop
    near, inside = np.clip(1 - outside / _MARGIN_BINS, 0, 1), np.clip(0.5 - outside, 0, 1)
    slow, slow_variance = _fit(bands, _clipped(bands.power, bands), near, SLOW)
    own, own_variance = _fit(bands, bands.power / np.exp(slow), inside, SLOW)
    level, level_error = (
        np.interp(stationary.frequencies, bands.frequencies, column.ravel())
        for column in (np.exp(slow + own), np.sqrt(slow_variance + own_variance))
    )
    error = np.hypot(level_error, 0 if stationary.log_error is None else stationary.log_error)
    values = stationary.values * level
    return replace(stationary, values=values, log_error=error, level_error=level_error, at=span)


def checked_span(strain: Strain, span: Span) -> Span:
    """Refuse a span that is not within the data."""
    start, end = strain.time(0), strain.time(strain.samples.size)
    slack = 1 / strain.sample_rate
    if not start - slack <= span[0] < span[1] <= end + slack:
        raise ValueError(
            f"the span at {span[0]:.15g} to {span[1]:.15g} s is not within the data, which run "
            f"from {start:.15g} to {end:.15g} s; times are GPS for a time series, and seconds "
            "from the first sample for an array"
        )
    return span


def _clipped(ratio: Floats, bands: BandPower) -> Floats:
    """Clip each tile at 5 standard deviations, so that a transient does not raise a long mean."""
    return np.minimum(ratio, 1 + 5 / np.sqrt(np.maximum(bands.independent, 0.8)))


def _fit(
    bands: BandPower, ratio: Floats, window: Floats, prior: Prior, padding: int = 0, step: int = 1
) -> tuple[Floats, Floats]:
    """Return the log level's posterior mean and variance, from valid tiles in a sliding window."""

    def summed(values: Floats, weights: Floats) -> Floats:
        padded = np.pad(values * bands.valid, ((0, 0), (padding, padding)))
        return sliding_window_view(padded, weights.size, axis=1)[:, ::step] @ weights + 1e-9

    total, squares = (summed(np.ones(1), weights) for weights in (window, window**2))
    return shrink(summed(ratio, window) / total, bands.independent * total**2 / squares, prior)


def _interpolated(rows: Floats, known: Floats, wanted: Floats) -> Floats:
    """Interpolate between rows, holding the first and the last beyond the ends."""
    share, below = np.modf(np.interp(wanted, known, np.arange(known.size)))
    index = below.astype(np.intp)
    lower = rows[index]
    return lower + share[:, None] * (rows[np.minimum(index + 1, known.size - 1)] - lower)
