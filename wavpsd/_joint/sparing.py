"""Find the signals in a strain, so that the level of the noise can be measured without them."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from wavpsd._core.arrays import Floats, Span, read_only
from wavpsd._drift.band_power import Fitted
from wavpsd._input.overloads import without_overloads
from wavpsd._input.protect import Protected
from wavpsd._input.strain import MIN_SAMPLES, Strain
from wavpsd._signals.prior import CHIRP_MASSES, TRAVEL
from wavpsd._signals.template import Template

from .merger_odds import MergerFit, faint_merger, find_mergers
from .separation import Observation, Separator

_AROUND = 8.0  # seconds on each side of a span that are fitted
_OUTSIDE = 0.375  # seconds outside a span at which its signal may merge
_MOST_TEMPLATES = 4  # that are fitted in every detector, to choose among


def without_signals(
    observation: Observation, signals: Sequence[Protected] | None, span: Span | None = None
) -> tuple[Strain, Fitted | None]:
    """Subtract the given signals from a strain, or else any found in it; return it and their fit.

    Given a span, only the data round it are fitted, and it is taken to hold one signal at most.
    """
    strain, spectrum = observation.strain, observation.spectrum
    sound = without_overloads(strain) if signals is None and spectrum.excluded else strain
    separator = _separator(observation._replace(strain=sound), span)
    if separator is None:
        return strain, None
    if signals is not None:
        separator.protect(signals)
    else:
        times = span and (span[0] - _OUTSIDE, span[1] + _OUTSIDE)
        found = [each for each in _candidates(separator, times) if each.is_likely]
        for candidate in found[:1] if span else found:
            if candidate.error:  # it lies across wavelets, which may hold part of it
                separator.protect([Protected((), candidate.template)])
                continue
            (fit,) = (each for each in separator.fits if each.stretch == candidate.model.stretch)
            fit.signals.append(candidate.signal)
            fit.wavelets = [each for each in fit.wavelets if each not in candidate.wavelets]
    if not any(fit.signals for fit in separator.fits):
        return strain, None
    glitches = separator.separation(separator.glitches()).model
    return subtract_signals(strain, separator.signals(drawn=True), glitches)


def subtract_signals(strain: Strain, signals: Floats, glitches: Floats) -> tuple[Strain, Fitted]:
    """Subtract signals; also return them and the glitches, to mask when the level is measured."""
    rest = dataclasses.replace(strain, samples=read_only(strain.samples - signals))
    return rest, Fitted(signals, glitches)


def likeliest_signal(
    data: Mapping[str, Observation], chirp_masses: tuple[float, float], times: Span
) -> Protected:
    """Return the merger in some ranges for which all the detectors together have most evidence."""
    separators = [found for each in data.values() if (found := _separator(each, times))]
    pooled = [fit for each in separators for fit in _candidates(each, times, chirp_masses)]
    pooled.sort(key=lambda fit: -fit.statistic)
    templates = [fit.template for fit in pooled[:_MOST_TEMPLATES]]
    if not any(fit.is_likely for fit in pooled):
        # A glitch may hide the signal from our search, but the ranges are centred on a trigger.
        templates.append(Template(float(np.sqrt(np.prod(chirp_masses))), time=sum(times) / 2))

    def misfit(signal: Protected) -> tuple[int, float]:
        """Return in how many detectors its fit leaves the range of times, and then the cost."""
        strayed, cost = 0, 0.0
        for separator in separators:
            fits = list(separator.fits)
            separator.protect([signal])
            separator.fit(times)
            fitted = (each.template.time for each in separator.measurements())
            strayed += any(not times[0] - TRAVEL < time < times[1] + TRAVEL for time in fitted)
            cost += sum(fit.cost() for fit in separator.fits)
            separator.fits = fits
        return strayed, cost

    signals = [Protected((), template, times=times) for template in templates]
    return min(signals, key=misfit) if len(signals) > 1 else signals[0]


def _separator(observation: Observation, span: Span | None) -> Separator | None:
    strain = observation.strain
    if span is not None:
        ends = (np.add(span, (-_AROUND, _AROUND)) - strain.start_time) * strain.sample_rate
        strain = strain.within(tuple(np.clip(ends, 0, strain.samples.size).astype(int)))
    if not (np.diff(strain.good) >= MIN_SAMPLES).any():
        return None
    return Separator(observation._replace(strain=strain))


def _candidates(
    separator: Separator, times: Span | None, chirp_masses: tuple[float, float] = CHIRP_MASSES
) -> list[MergerFit]:
    """Fit the glitches, and return the possible mergers in some times, likeliest first."""
    separator.fit(times)
    found = []
    for fit in separator.fits:
        start, end = times or (-math.inf, math.inf)
        own = max(start - fit.time(), 0.0), min(end - fit.time(), fit.detector.duration)
        if own[0] > own[1]:
            continue
        candidates = find_mergers(fit, fit.glitches(), own, chirp_masses)
        if times is not None and not any(each.is_likely for each in candidates):
            candidates += faint_merger(fit, own, chirp_masses)
        found += candidates
    return sorted(found, key=lambda each: -each.statistic)
