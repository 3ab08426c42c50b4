"""Fit a protected signal together with the glitches round it.

The signal is fitted first. If that leaves nothing loud, there is no glitch and nothing is changed.
Otherwise a glitch may have drawn the template to itself, so the fit is also started from what
stands clear when the loudest wavelets are out, and from the trigger as given. The best evidence
decides.
"""

import math

from wavpsd._core.arrays import Floats
from wavpsd._signals.expected import Expected
from wavpsd._signals.model import Signal
from wavpsd._signals.search import LONGEST, overlap
from wavpsd._signals.template import Template

from .model import GlitchModel, Range
from .selection import ON_GRID

_NEAR = 2.0  # seconds from the merger within which a glitch can mislead the bank
_LEAD = 6.0  # seconds of an inspiral on which the starts are compared
_ABOVE_SIGNAL = 2  # wavelets this many times louder than a match are no part of it
_LOUDEST_HIDDEN = 15.0  # the SNR allowed for, of a signal that no search has found
_SAME = 0.9  # overlap
_MOST_RIVALS = 2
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
    second = model.filters.second
    end = expected.end * model.filters.sample_rate
    near = (
        span
        if expected.template is None
        else (round(end - _NEAR * second), round(end + _NEAR * second))
    )
    if first.is_strained or ((near[0] <= seeds.time) & (seeds.time < near[1])).any():
        starts = [(model, expected.around(model.residual, first.template, _LEAD))]
        starts += _rivals(model, expected, threshold, near)
        trials = [_joint(*start, threshold, near) for start in starts]
        for _ in range(_RETUNINGS):
            least = min(_cost(trial, expected) for trial in trials)
            trials = [trial for trial in trials if _cost(trial, expected) < least + _HOPELESS]
            for trial in trials:
                _retune(trial, expected, threshold, near, _LEAD)
        best = min(trials, key=lambda trial: _cost(trial, expected))
        if best.signals[-1].excerpt.size < first.excerpt.size:
            _retune(best, expected, threshold, near, LONGEST)
    before = len(best.wavelets)
    best.fit(threshold, span)
    if len(best.wavelets) > before:
        _retune(best, expected, threshold, span, LONGEST)
    return best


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
