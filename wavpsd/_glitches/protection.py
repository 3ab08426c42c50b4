"""Fit a protected signal together with the glitches round it.

The signal is fitted first. If that leaves nothing loud, there is no glitch and nothing is changed.
Otherwise a glitch may have drawn the template to itself, so the fit is also started from what
stands clear when the loudest wavelets are out, and from the trigger as given. The best evidence
decides.
"""

import math

import numpy as np

from wavpsd._core.arrays import Floats
from wavpsd._signals.expected import Expected
from wavpsd._signals.model import Signal
from wavpsd._signals.search import LONGEST, overlap
from wavpsd._signals.template import Template

from .halo import halo
from .model import GlitchModel, Range
from .pursuit import WINDOW, Pursuit
from .selection import ON_GRID
from .wavelets import Wavelet

_NEAR = 2  # seconds from the merger within which a glitch can mislead the bank
_LEAD = 6.0  # seconds of an inspiral on which the starts are compared
_ABOVE_SIGNAL = 2  # wavelets this many times louder than a match are no part of it
_LOUDEST_HIDDEN = 15.0  # the SNR allowed for, of a signal that no search has found
_SAME = 0.9  # overlap
_MOST_RIVALS = 2
_MOST_HALOS, _ON_A_SIGNAL = 80, 1e-3  # a count, and a share of the variance of its amplitude
_FAVOUR, _FOUND, _AS_GIVEN = 40, 7.0, 8.0
_RETUNINGS, _HOPELESS = 2, 100


def protected(model: GlitchModel, expected: Expected, threshold: float) -> GlitchModel:
    """Return a model that has a signal like the one expected, and the glitches round it."""
    first = expected.signal(model.residual, expected.propose(model.residual)[1], expected.template)
    span = first.excerpt.within.start, first.excerpt.within.stop
    best = model.branch()
    best.attach(first)
    seeds = best.look(ON_GRID * threshold, span)
    if not (seeds.time.size or first.is_strained):
        return best
    second, end = model.filters.second, round(expected.end * model.filters.sample_rate)
    near = span if expected.template is None else (end - _NEAR * second, end + _NEAR * second)
    if first.is_strained or ((near[0] <= seeds.time) & (seeds.time < near[1])).any():
        best = _likeliest(best, expected, threshold, near)
    before = len(best.wavelets)
    best.fit(threshold, span)
    if len(best.wavelets) > before:
        _retune(best, expected, threshold, span, LONGEST)
    return best


def _likeliest(
    model: GlitchModel, expected: Expected, threshold: float, near: Range
) -> GlitchModel:
    """Fit the glitches near a signal from several starts, and return the best of the fits."""
    first, margin = model.signals[-1], WINDOW * model.filters.second // 2
    model.fit(threshold, (near[0] - margin, near[1] + margin))
    # Every start shares the glitches further off, so that their costs can be compared.
    base = model.without(model.within(near))
    base.detach()
    trials = [_joint(*start, threshold, near) for start in _rivals(base, expected, threshold, near)]
    is_long = expected.is_longer(first.template, _LEAD)
    if is_long:
        _retune(model, expected, threshold, near, _LEAD)
    trials.append(model)
    for _ in range(_RETUNINGS):
        least = min(_cost(trial, expected) for trial in trials)
        trials = [trial for trial in trials if _cost(trial, expected) < least + _HOPELESS]
        for trial in trials:
            _retune(trial, expected, threshold, near, _LEAD)
    best = min(trials, key=lambda trial: _cost(trial, expected))
    if is_long:
        _retune(best, expected, threshold, near, LONGEST)
    return best


def add_halos(model: GlitchModel, glitches: list[list[Wavelet]]) -> None:
    """Add to some glitches the parts of their halos that lie on a signal, and fit it all again.

    Without them the signal would be credited with whatever of a glitch lies along its track.
    """
    for signal in model.signals:
        first, mean = signal.excerpt.within.start, signal.mean
        window = Pursuit(
            model.residual, model.filters, first + int(signal.power().argmax()), model.signals
        )
        own = [
            (g, each)
            for g in glitches
            for each in g
            if window.holds(each.time) and not each.is_fixed
        ]
        ranked = []
        for glitch, wavelet in own:
            for each in halo(wavelet):
                where, shapes = each.within(first, mean.size)
                ranked.append((np.sum((shapes @ mean[where]) ** 2) / each.ridge, glitch, each))
        ranked.sort(key=lambda item: -item[0])
        chosen = [
            item[1:] for item in ranked[:_MOST_HALOS] if item[0] > _ON_A_SIGNAL * (mean @ mean)
        ]
        if chosen:
            window.fit([each for _, each in own + chosen], None, model.budget)
            for glitch, each in chosen:
                glitch.append(each)


def _rivals(
    model: GlitchModel, expected: Expected, threshold: float, near: Range
) -> list[tuple[GlitchModel, Signal]]:
    """Return other models to start from, each with a signal that it has yet to fit."""
    glitches = model.branch()
    glitches.fit(threshold, near)
    wavelets = glitches.within(near)
    found: list[tuple[float, Template | None, Floats]] = []
    for rest, white in glitches.peeled(wavelets):
        if len(rest) < len(wavelets):
            merit, template = expected.propose(white)
            found.append((merit / max(rest[0].snr, threshold) ** 2, template, white))
    signals: list[Signal] = []
    for _, template, white in sorted(found, key=lambda each: -each[0]):
        if len(signals) < _MOST_RIVALS and _is_new(template, signals):
            signals.append(expected.signal(white, template, lead=_LEAD, narrow=True))
    if not any(s.snr > _FOUND and expected.prior.penalty(s.template) < _AS_GIVEN for s in signals):
        signals.append(expected.around(glitches.residual, expected.template, _LEAD, True))
    limits = (_ABOVE_SIGNAL * max(signal.snr, _LOUDEST_HIDDEN) for signal in signals)
    bases = (glitches.without([each for each in wavelets if each.snr < limit]) for limit in limits)
    return list(zip(bases, signals, strict=True))


def _is_new(template: Template | None, signals: list[Signal]) -> bool:
    return all(
        template
        and each.template
        and overlap(each.excerpt.detector, template, each.template) < _SAME
        for each in signals
    )


def _joint(base: GlitchModel, signal: Signal, threshold: float, span: Range) -> GlitchModel:
    model = base.branch()
    model.attach(signal)
    model.refit(span)
    model.fit(threshold, span)
    return model


def _retune(
    model: GlitchModel, expected: Expected, threshold: float, span: Range, lead: float
) -> None:
    """Fit the last signal's template and variances to what the wavelets leave, and then those."""
    template = model.signals[-1].template
    model.detach()
    model.attach(expected.signal(model.residual, template, lead=lead))
    model.refit(span, threshold)


def _cost(model: GlitchModel, expected: Expected) -> float:
    signal = model.signals[-1]
    return (
        model.cost()
        + expected.prior.penalty(signal.template)
        - _FAVOUR * math.log(max(signal.snr, _FOUND))
    )
