"""Fit a protected signal together with the glitches round it.

The signal is fitted first. If that leaves nothing loud, there is no glitch and nothing is changed.
A glitch that touches the signal may have drawn the template to itself, and so may the signal's own
higher harmonics. The fit is then repeated from a list of other starts, and the greatest evidence
decides. A cost is -2 ln(evidence), as in `GlitchModel.cost`.
"""

import numpy as np

from wavpsd._glitches.model import Range
from wavpsd._glitches.pursuit import WINDOW
from wavpsd._glitches.selection import ON_GRID
from wavpsd._signals.model import Signal
from wavpsd._signals.search import LONGEST, overlap
from wavpsd._signals.targeted import TargetedSearch
from wavpsd._signals.template import Template

from .halos import track_level
from .model import JointModel

#: The seconds within which one transient can mislead the fit of another.
NEAR = 2
_LEAD = 6.0  # seconds of inspiral on which the starting templates are compared
_ABOVE_SIGNAL = 2  # wavelets this many times louder than a match are no part of it
_LOUDEST_HIDDEN = 15.0  # the SNR allowed for, of a signal that no search has found
_SAME = 0.9  # the overlap from which two templates are one start
_REFITS = 2  # of the template and the wavelets in turn
_MOST_MATCHES = 2  # of the bank, that become starts
# Matching pursuit is greedy, so a fit within the first cost of the best may be the right one. A fit
# that is behind by the second is not worth fitting again.
_COST_ERROR, _MOST_GAIN = 50, 100


def fit_protected(model: JointModel, search: TargetedSearch) -> JointModel:
    """Return a copy of a model, with the search's signal and the glitches round it fitted."""
    first = search.signal(model.residual, search.propose(model.residual)[1], search.template)
    span = first.within.start, first.within.stop
    best = model.branch()
    best.attach(first)
    seeds = best.q_scan(ON_GRID * model.threshold, span)
    if not (seeds.time.size or first.is_at_widest):
        return best
    second, end = model.filters.second, round(search.end * model.filters.sample_rate)
    near = span if search.template is None else (end - NEAR * second, end + NEAR * second)
    if first.is_at_widest or ((near[0] <= seeds.time) & (seeds.time < near[1])).any():
        margin = WINDOW * second // 2
        best.fit((near[0] - margin, near[1] + margin))
        # The squared SNR that either the wavelets or the signal could explain.
        shared = 2 * sum(abs(each.energy - each.evidence) for each in best.within(near))
        if first.is_at_widest or shared > 1 or not search.allows(first.template):
            best = _likeliest(best, search, near)
    before = best.signals[-1].mean
    best.fit(span)
    if np.linalg.norm(best.signals[-1].mean - before) > 1:  # an SNR, by which the signal has moved
        best = _refitted(best, search, span, LONGEST)
    # A signal that needs all of its model's width may have needed more.
    signal = best.signals[-1]
    beside = [*best.overlapping(signal), *best.within(near)]
    if signal.is_at_widest and beside and best.ambiguous == model.ambiguous:
        best.ambiguous += (round(max(beside, key=lambda each: each.snr).time),)
    return best


def _likeliest(model: JointModel, search: TargetedSearch, near: Range) -> JointModel:
    """Fit a model's last signal and the wavelets near it from each start; return the best fit."""
    # Every start shares the glitches further off, so that their costs can be compared.
    glitches = model.without(model.within(near))
    glitches.detach()
    white = glitches.residual
    wide = search.likeliest(white, [search.around(white, t, _LEAD) for t in search.guesses(white)])
    glitches.fit(near)
    fits = [model]
    if search.is_longer(template := model.signals[-1].template, _LEAD):
        model.detach()
        model.attach(search.around(model.residual, template, _LEAD))
    for signal in (*_narrow_starts(glitches, search, near), wide):
        limit = _ABOVE_SIGNAL * max(signal.total_snr, _LOUDEST_HIDDEN)
        fit = glitches.without([each for each in glitches.within(near) if each.snr < limit])
        fit.attach(signal)
        fit.refit(near)
        fit.fit(near)
        fits.append(fit)
    for _ in range(_REFITS):
        fits = _plausible(fits, search, _MOST_GAIN)
        fits = [_refitted(fit, search, near, _LEAD) for fit in fits]
    best, *rivals = _plausible(fits, search, _COST_ERROR)
    signal = best.signals[-1]
    if any(_disputed_power(best, rival) > model.threshold**2 for rival in rivals):
        best.ambiguous += (signal.peak(),)
    # Those further off were fitted beside the first signal, and may hold the inspiral of this one.
    faint = (each for each in best.within(search.span) if each.snr < signal.snr)
    best = best.without([each for each in faint if not near[0] <= each.time < near[1]])
    return _refitted(best, search, near, LONGEST)


def _narrow_starts(glitches: JointModel, search: TargetedSearch, near: Range) -> list[Signal]:
    """Return models too narrow to fit a glitch, given a fit in which wavelets explain everything.

    The bank is searched as the loudest wavelets are subtracted. A match that agrees with the
    trigger and is louder than any wavelet left ends that; otherwise the trigger is a start too.
    """
    wavelets, matches, templates = glitches.within(near), [], search.untrusted
    for rest, white in glitches.removing_loudest(wavelets):
        level = track_level(wavelets[: -len(rest)], glitches.filters.sample_rate)
        ranking, template = search.propose(white)
        contrast = ranking / max(rest[0].snr, glitches.threshold) ** 2  # over the loudest left
        matches.append((contrast, template, white, level))
        if contrast > 1 and search.allows(template):
            matches = matches[-1:]
            break
    else:
        templates = [search.template, *templates]
    found: list[Signal] = []
    for _, template, white, level in sorted(matches, key=lambda match: -match[0]):
        if len(found) < _MOST_MATCHES and all(_differs(template, each) for each in found):
            found.append(search.signal(white, template, lead=_LEAD, narrow=True, level=level))
    return found + [search.around(glitches.residual, t, _LEAD, narrow=True) for t in templates]


def _differs(template: Template | None, signal: Signal) -> bool:
    if template is None or signal.template is None:
        return False
    return overlap(signal.chunk.detector, template, signal.template) < _SAME


def _refitted(model: JointModel, search: TargetedSearch, span: Range, lead: float) -> JointModel:
    """Refit the last signal's template and variances to the residual, and then the wavelets."""
    fit = model.branch()
    template, white = fit.detach().template, fit.residual
    level = track_level(fit.wavelets, fit.filters.sample_rate)
    refined = search.signal(white, template, lead=lead, level=level)
    fit.attach(search.likeliest(white, [refined, search.around(white, template, lead)]))
    fit.refit(span, adding=True)
    return fit


def _plausible(fits: list[JointModel], search: TargetedSearch, margin: float) -> list[JointModel]:
    """Return the fit of least cost, and then those within a margin of it."""
    costs = [fit.cost() + search.prior.penalty(fit.signals[-1].template) for fit in fits]
    return [fits[index] for index in np.argsort(costs) if costs[index] < min(costs) + margin]


def _disputed_power(a: JointModel, b: JointModel) -> float:
    """Return the squared SNR that one of two fits gives to signals, and the other to wavelets."""
    signals = a.sum_of_parts() - b.sum_of_parts()
    return float(signals @ (signals + a.residual - b.residual))
