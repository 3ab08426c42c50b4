"""The one pipeline: fit the signals and the glitches of all detectors, and test what was found.

A glitch does not repeat in a second detector. So each transient's own waveform, and its likeliest
merger, are sought in the others, and what is found there is not subtracted. A glitch may hide a
signal, so the others are also searched at its time.
"""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from wavpsd._core.arrays import Span, merge_spans
from wavpsd._glitches.model import Glitch
from wavpsd._input.protect import Protected
from wavpsd._signals.prior import SAME_TIME
from wavpsd._signals.template import Template

from .coherence import coherence_note, witnesses_of
from .doubts import doubts
from .findings import LEAST_LOSS, Merger, Note
from .halos import add_halos
from .merger_odds import MergerFit, faint_merger, find_mergers, merger_times
from .separation import Separation, Separator

_MOST_ROUNDS = 2  # of sparing mergers, since one may hide another


class _Sighting(NamedTuple):
    """A possible merger in one detector: its fit, and what the user is told."""

    detector: str
    fit: MergerFit
    merger: Merger


def separate(
    separators: Mapping[str, Separator],
    signals: Mapping[str, Sequence[Protected]],
    segment: Span | None = None,
) -> dict[str, Separation]:
    """Return each detector's glitches to subtract, sparing the given signals and any merger found.

    Given the segment of an analysis, only what reaches into it is tested and returned. A merger
    found there keeps its wavelets as candidates, which the likelihood weighs against the waveform.
    """
    _protect(separators, signals)
    span = segment or (-math.inf, math.inf)
    spared: list[_Sighting] = []
    for rounds_left in range(_MOST_ROUNDS, -1, -1):
        known = [each.merger.time for each in spared]
        seen = [each for name in separators for each in _sightings(name, separators, known, span)]
        sure = [each for each in seen if each.merger.convincing]
        spared += sure if rounds_left else []
        if segment or not (sure and rounds_left):
            break
        _protect(separators, {name: _triggers(name, sure) for name in separators})
    results = {}
    for name, separator in separators.items():
        own = [each for each in spared if each.detector == name]
        glitches, notes = _subtractable(name, separators, span, own if segment else ())
        for fit in separator.fits:
            add_halos(fit, [each for each in glitches if each.model is fit])
        found = separator.separation(glitches)
        notes += [note for fit in separator.fits for note in doubts(fit, found)]
        found = separator.without_harmful(found._replace(notes=notes))
        others = (each.merger for each in seen if each.detector == name and each not in own)
        told = [each.merger for each in own] + [
            dataclasses.replace(merger, convincing=False)
            for merger in others
            if merger.loss > LEAST_LOSS and any(found.covers(t.time) for t in merger.transients)
        ]
        results[name] = found._replace(
            mergers=sorted(told, key=lambda merger: merger.time),
            notes=[note for note in found.notes if span[0] <= note.time <= span[1]],
        )
    return results


def _triggers(name: str, sightings: Sequence[_Sighting]) -> list[Protected]:
    """Return a trigger for each merger: a detector's own if it has one, or else the clearest."""
    templates: list[Template] = []
    ranked = sorted(sightings, key=lambda s: (s.detector != name, s.fit.error > 0, -s.merger.snr))
    for template in (each.fit.template for each in ranked):
        if all(abs(template.time - other.time) > SAME_TIME for other in templates):
            templates.append(template)
    return [Protected((), template) for template in templates]


def _protect(
    separators: Mapping[str, Separator], signals: Mapping[str, Sequence[Protected]]
) -> None:
    """Fit some signals and all the glitches.

    Where a glitch hides a signal's phase, the fit is made again with the phase that another
    detector has measured.
    """
    before = {name: list(separator.fits) for name, separator in separators.items()}
    for name, separator in separators.items():
        separator.protect(signals[name])
    told = {name: list(separator.measurements()) for name, separator in separators.items()}
    for name, separator in separators.items():
        others = [each for other in told if other != name for each in told[other] if each.snr]
        hidden = [each for each in told[name] if not each.snr]
        if any(each.coincides(own.template) for each in others for own in hidden):
            separator.fits = before[name]
            separator.protect(signals[name], measurements=others + hidden)
        separator.fit()


def _sightings(
    name: str, separators: Mapping[str, Separator], known: Sequence[float], span: Span
) -> Iterator[_Sighting]:
    """Yield the possible mergers in one detector, but for those at known times."""
    separator, known, found = separators[name], list(known), None
    # A glitch in another detector may hide a signal there, and this one may show it faintly.
    hidden = [
        (start + glitch.model.time(), end + glitch.model.time())
        for other in separators.keys() - {name}
        for glitch in separators[other].glitches(span)
        for start, end in [merger_times(glitch)]
    ]
    for fit in separator.fits:
        candidates = find_mergers(fit, fit.glitches(span))
        for start, end in merge_spans(hidden):
            times = start - fit.time(), end - fit.time()
            candidates += [each for each in faint_merger(fit, times) if each.is_likely]
        for candidate in candidates:
            template = candidate.template
            if any(abs(template.time - time) < SAME_TIME for time in known):
                continue
            witnesses = witnesses_of(name, separators, template.transform, template.time, template)
            if witnesses or candidate.is_possible:
                found = found or separator.separation(separator.glitches(span))
                merger = found.merger(candidate, witnesses, candidate.is_convincing)
                known += [template.time] if merger.convincing else []
                yield _Sighting(name, candidate, merger)


def _subtractable(
    name: str, separators: Mapping[str, Separator], span: Span, mergers: Sequence[_Sighting]
) -> tuple[list[Glitch], list[Note]]:
    """Return the glitches that are in no merger and no other detector, and notes on the latter."""
    in_mergers = {wavelet for each in mergers for wavelet in each.fit.wavelets}
    glitches = [g for g in separators[name].glitches(span) if in_mergers.isdisjoint(g.wavelets)]
    notes = [coherence_note(name, separators, glitch) for glitch in glitches]
    alone = [glitch for glitch, note in zip(glitches, notes, strict=True) if note is None]
    return alone, [note for note in notes if note]
