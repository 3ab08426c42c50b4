"""The spectrum of the noise in one span: the stationary shape, at the level of the moment."""

import dataclasses

import numpy as np

from wavpsd._core.arrays import Flags, Floats, Span
from wavpsd._core.spectrum import Spectrum
from wavpsd._input.strain import Strain

from .band_power import FEWEST_BINS, BandPower, bin_length, measure
from .masks import Fitted, measurable
from .shrinkage import ROUND, WITHIN, Prior, capped, shrink

_MARGIN_BINS = 56  # on either side of the span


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


def spectrum_at(
    strain: Strain, stationary: Spectrum, span: Span, fitted: Fitted | None = None
) -> Spectrum:
    """Return the spectrum of the noise in a span that has been checked."""
    frequencies, log_level, log_variance = level_at(strain, stationary, span, fitted)
    grid = stationary.frequencies
    level_error = np.interp(grid, frequencies, np.sqrt(log_variance))
    shape_error = 0.0 if stationary.log_error is None else stationary.log_error
    return dataclasses.replace(
        stationary,
        values=stationary.values * np.interp(grid, frequencies, np.exp(log_level)),
        log_error=np.sqrt(level_error**2 + shape_error**2),
        level_error=level_error,
        at=span,
    )


def level_at(
    strain: Strain, stationary: Spectrum, span: Span, fitted: Fitted | None = None
) -> tuple[Floats, Floats, Floats]:
    """Return the centres of the bands, and the mean and variance of the log of their level."""
    hop = bin_length(strain.sample_rate)
    start, end = ((time - strain.start_time) * strain.sample_rate for time in span)
    first = max(round(start) - _MARGIN_BINS * hop, 0)
    stop = min(round(end) + _MARGIN_BINS * hop, strain.samples.size)
    bands = measure(strain, stationary, first, stop)
    if not bands.valid.any():
        step = hop / strain.sample_rate
        raise ValueError(
            f"the level of the noise at {span[0]:.15g} to {span[1]:.15g} s cannot be measured: "
            f"that needs {FEWEST_BINS * step:g} s of unbroken data, neither missing, gated nor "
            f"excluded, within {_MARGIN_BINS * step:g} s of the span"
        )
    noise = measurable(bands, fitted, strain, stationary, first, stop)
    return _level(bands, noise, (start - first) / hop, (end - first) / hop)


def _level(
    bands: BandPower, noise: Flags, start: float, end: float
) -> tuple[Floats, Floats, Floats]:
    bins = np.arange(bands.valid.size)
    outside = np.maximum(start - bins, bins - end)
    nearness = np.clip(1 - outside / _MARGIN_BINS, 0, 1)
    within = np.clip(0.5 - outside, 0, 1)

    around, doubt = _fit(capped(bands.power, bands.weight), noise * nearness, bands.weight, ROUND)
    own, variance = _fit(bands.power / np.exp(around), noise * within, bands.weight, WITHIN)
    usable = bands.weight > 0
    return bands.frequencies[usable], (around + own)[usable, 0], (doubt + variance)[usable, 0]


def _fit(power: Floats, window: Floats, weight: Floats, prior: Prior) -> tuple[Floats, Floats]:
    total = window.sum(axis=1) + 1e-9
    mean = np.einsum("ij,ij->i", power, window) / total
    count = weight * total**2 / (np.einsum("ij,ij->i", window, window) + 1e-9)
    return shrink(mean[:, None], count[:, None], prior)
