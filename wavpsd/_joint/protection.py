"""Fit a protected signal together with the glitches round it.

The signal is fitted first. If that leaves nothing loud, there is no glitch and nothing is changed.
A glitch that touches the signal may have drawn the template to itself, or widened its model. Then
the fit is also started from narrow models of what stands clear as the loudest wavelets are taken
out. The best evidence decides, but wavelets on the signal must clearly beat a wide signal alone.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from wavpsd._core.arrays import Floats
from wavpsd._glitches.model import Range
from wavpsd._glitches.pursuit import WINDOW
from wavpsd._glitches.selection import ON_GRID
from wavpsd._signals.model import Signal
from wavpsd._signals.search import LONGEST, TrackLevel, overlap
from wavpsd._signals.targeted import TargetedSearch
from wavpsd._signals.template import Template

from .halos import track_level
from .model import JointModel, lying_on

_NEAR = 2  # seconds from the merger within which a glitch can mislead the bank
_LEAD = 6.0  # seconds of an inspiral on which the starts are compared
_AS_GIVEN = 9.5  # the prior's penalty within which 95% of triggers have their signal
_ABOVE_SIGNAL = 2  # wavelets this many times louder than a match are no part of it
_LOUDEST_HIDDEN = 15.0  # the SNR allowed for, of a signal that no search has found
_SAME = 0.9  # overlap
_MOST_RIVALS, _RETUNINGS = 2, 2
_HOPELESS, _SETTLED = 100, 10  # costs above the least
# To lose a signal is worse than to leave a glitch, so it gains this times the log of its SNR.
_FAVOUR = 40
# The costs by which wavelets on a signal must beat that signal alone: at all, and with no warning.
_CLEARLY, _BEYOND_DOUBT = 50, 100


class _Step(NamedTuple):
    """The best match with some wavelets out, and its squared SNR over the next wavelet's."""

    clearness: float
    template: Template | None
    white: Floats
    level: TrackLevel


def protected(model: JointModel, expected: TargetedSearch, threshold: float) -> JointModel:
    """Return a model that has a signal like the one expected, and the glitches round it."""
    first = expected.signal(model.residual, expected.propose(model.residual)[1], expected.template)
    span = first.chunk.within.start, first.chunk.within.stop
    best = model.branch()
    best.attach(first)
    seeds = best.look(ON_GRID * threshold, span)
    if not (seeds.time.size or first.is_at_widest):
        return best
    second, end = model.filters.second, round(expected.end * model.filters.sample_rate)
    near = span if expected.template is None else (end - _NEAR * second, end + _NEAR * second)
    if first.is_at_widest or ((near[0] <= seeds.time) & (seeds.time < near[1])).any():
        margin = WINDOW * second // 2
        best.fit(threshold, (near[0] - margin, near[1] + margin))
        shared = 2 * sum(abs(each.energy - each.evidence) for each in best.within(near))
        if first.is_at_widest or shared > 1 or expected.prior.penalty(first.template) > _AS_GIVEN:
            best = _likeliest(best, expected, threshold, near)
    before = len(best.wavelets)
    best.fit(threshold, span)
    if len(best.wavelets) > before:
        _retune(best, expected, span, LONGEST)
    # A signal that needs all of its model's width may have needed more.
    signal = best.signals[-1]
    if signal.is_at_widest and (beside := [*best.across(signal), *best.within(near)]):
        best.ambiguous += (round(max(beside, key=lambda each: each.snr).time),)
    return best


def _likeliest(
    model: JointModel, expected: TargetedSearch, threshold: float, near: Range
) -> JointModel:
    """Fit a signal and its glitches again from other starts, and return the best of the fits."""

    def cost(trial: JointModel) -> float:
        signal = trial.signals[-1]
        favour = _FAVOUR * math.log(max(signal.scale, threshold))
        return trial.cost() + expected.prior.penalty(signal.template) - favour

    first = model.signals[-1]
    # Every start shares the glitches further off, so that their costs can be compared.
    glitches = model.without(model.within(near))
    glitches.detach()
    glitches.fit(threshold, near)
    trials = [model]
    known = [expected.around(glitches.residual, t, _LEAD, narrow=True) for t in expected.untrusted]
    for signal in _rivals(glitches, expected, threshold, near) + known:
        limit = _ABOVE_SIGNAL * max(signal.snr, _LOUDEST_HIDDEN)
        trials.append(glitches.without([w for w in glitches.within(near) if w.snr < limit]))
        trials[-1].attach(signal)
        trials[-1].refit(near)
        trials[-1].fit(threshold, near)
    _follow_back(model, expected, _LEAD)
    least = math.inf
    for _ in range(_RETUNINGS):
        before, least = least, min(map(cost, trials))
        trials = [trial for trial in trials if cost(trial) < least + _HOPELESS]
        for trial in trials if len(trials) > 1 or least < before - _SETTLED else ():
            _retune(trial, expected, near, _LEAD)
    best = min(trials, key=cost)
    wide = _alone(glitches, expected, first.template, near) if best.across(best.signals[-1]) else ()
    if alone := min(wide, key=cost, default=None):
        lead = cost(alone) - cost(best)
        if 0 < lead < _BEYOND_DOUBT:
            alone.ambiguous = best.ambiguous = (*best.ambiguous, alone.signals[-1].peak())
        if lead < _CLEARLY:
            _follow_back(alone, expected, LONGEST, any_harmonic=True)
            return alone
    # Those further off were fitted beside the first signal, and may hold the inspiral of this one.
    faint = (each for each in best.within(expected.span) if each.snr < best.signals[-1].snr)
    doubtful = [each for each in faint if not near[0] <= each.time < near[1]]
    if doubtful or expected.is_longer(first.template, _LEAD):
        best = best.without(doubtful)
        _retune(best, expected, near, LONGEST)
    return best


def _alone(
    glitches: JointModel, expected: TargetedSearch, fitted: Template | None, near: Range
) -> Iterator[JointModel]:
    """Yield models in which a wide signal like the trigger replaces every wavelet that it meets.

    A template is fitted by its main harmonic. Where the others are as loud, that leads it astray,
    and the model round the trigger itself fits better.
    """
    wavelets, white = glitches.within(near), glitches.residual.copy()
    glitches.restore(wavelets, white)
    templates = fitted, *expected.unrefined(white)
    for template in (each for each in templates if expected.prior.penalty(each) < _AS_GIVEN):
        signal = expected.around(white, template, _LEAD, any_harmonic=True)
        alone = signal.fitted_to(white)
        met = {*glitches.across(alone), *lying_on(alone, wavelets)}
        trial = glitches.without([each for each in wavelets if each in met])
        trial.attach(signal)
        yield trial


def _follow_back(
    model: JointModel, expected: TargetedSearch, lead: float, any_harmonic: bool = False
) -> None:
    """Make the last signal's model cover some seconds of a long inspiral, with its template."""
    template = model.signals[-1].template
    if expected.is_longer(template, _LEAD):
        model.detach()
        model.attach(expected.around(model.residual, template, lead, any_harmonic=any_harmonic))


def _rivals(
    glitches: JointModel, expected: TargetedSearch, threshold: float, near: Range
) -> list[Signal]:
    """Return narrow signals to start from, given a model in which wavelets explain everything."""
    steps = []
    wavelets = glitches.within(near)
    for rest, white in glitches.removing_loudest(wavelets):
        level = track_level(wavelets[: -len(rest)], glitches.filters.sample_rate)
        merit, template = expected.propose(white)
        steps.append(_Step(merit / max(rest[0].snr, threshold) ** 2, template, white, level))
        if steps[-1].clearness > 1 and expected.prior.penalty(template) < _AS_GIVEN:
            return [expected.signal(white, template, lead=_LEAD, narrow=True, level=level)]
    signals = [expected.around(glitches.residual, expected.template, _LEAD, narrow=True)]
    for _, template, white, level in sorted(steps, key=lambda step: -step.clearness):
        if len(signals) <= _MOST_RIVALS and _is_new(template, signals[1:]):
            signals.append(expected.signal(white, template, lead=_LEAD, narrow=True, level=level))
    return signals


def _is_new(template: Template | None, signals: list[Signal]) -> bool:
    return all(
        template and each.template and overlap(each.chunk.detector, template, each.template) < _SAME
        for each in signals
    )


def _retune(model: JointModel, expected: TargetedSearch, span: Range, lead: float) -> None:
    """Fit the last signal's template and variances to what the wavelets leave, and then those."""
    template = model.signals[-1].template
    model.detach()
    level = track_level(model.wavelets, model.filters.sample_rate)
    model.attach(expected.signal(model.residual, template, lead=lead, level=level))
    model.refit(span, adding=True)
