"""From the tests and the treatments to one verdict and one recommendation."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from wavpsd._glitches.records import Transient

from .analysis import MAIN_PARAMETERS
from .residuals import TRACK, ResidualTest
from .treatments import AT_SEGMENT, GLITCHES, LOW_BAND, UNCERTAINTY, Outcome

#: The probability that chance fails any shift, and again any residual.
FALSE_ALARM = 0.01
#: That of each shift, for a band in which the detector is seen to glitch.
SUSPECT_FALSE_ALARM = 0.05
#: A shift, and a growth in width, that each leave a 90% interval holding about 85% or less.
LEAST_SHIFT, LEAST_WIDENING = 0.5, 1.25

NOTHING_TO_DO = "Nothing to do."
_ADVICE = {
    GLITCHES: "Run again with the glitches marginalised.",
    AT_SEGMENT: "Run again with the PSD at the segment.",
    UNCERTAINTY: "Run again with a PSD from more data.",
}


class Verdict(NamedTuple):
    """The conclusion, and the treatment to run again with, if any."""

    flagged: bool
    text: str
    recommendation: str
    remedy: Outcome | None = None


class Evidence(NamedTuple):
    """All that a verdict rests on. The glitches are by detector."""

    outcomes: Sequence[Outcome]
    tests: Sequence[ResidualTest]
    in_segment: Mapping[str, Sequence[Transient]]
    in_strain: Mapping[str, Sequence[Transient]]
    is_marginalized: bool


def judge(evidence: Evidence) -> Verdict:
    """Return the first concern, taking the most specific cause first."""
    concerns: list[Callable[[Evidence], Verdict | None]] = [_low_band, _track, _uncertainty]
    if not evidence.is_marginalized:  # which already follows the glitches and the level
        concerns = [_glitch, _level, *concerns]
    found = (verdict for concern in concerns if (verdict := concern(evidence)))
    return next(found, None) or Verdict(False, _all_clear(evidence), NOTHING_TO_DO)


def _glitch(evidence: Evidence) -> Verdict | None:
    (outcome,) = _of_kind(evidence, GLITCHES)
    found = [(each.snr, name, each) for name, own in evidence.in_segment.items() for each in own]
    # Quiet noise has no glitch, so with one there is no chance to allow for.
    if not found or not (effect := _effect(outcome, 1.0) or _loss(outcome)):
        return None
    _, name, loudest = max(found)
    count = f"{len(found)} glitches. The loudest is" if len(found) > 1 else "a glitch"
    text = (
        f"The result depends on {count} in {name} at {loudest.time:.2f} s, with an SNR of "
        f"{loudest.snr:.0f} near {loudest.frequency:.0f} Hz. {outcome.title}, {effect}."
    )
    return Verdict(True, text, _ADVICE[GLITCHES], outcome)


def _level(evidence: Evidence) -> Verdict | None:
    for outcome in _of_kind(evidence, AT_SEGMENT) + _of_kind(evidence, GLITCHES):
        # Any two estimates of a PSD differ, so a wider posterior counts only in louder noise.
        loss = _loss(outcome) if _failed(evidence) else ""
        if effect := _effect(outcome, _threshold(evidence)) or loss:
            text = f"The result depends on how the noise is modelled. {outcome.title}, {effect}."
            return Verdict(True, text, _ADVICE[outcome.kind], outcome)
    return None


def _low_band(evidence: Evidence) -> Verdict | None:
    for outcome in sorted(_of_kind(evidence, LOW_BAND), key=_least_p_value):
        name, edge = outcome.detector, outcome.frequency
        count = sum(each.frequency < edge for each in evidence.in_strain[name])
        # Leaving data out must widen a posterior and cost samples, so only a shift counts.
        if effect := _effect(outcome, SUSPECT_FALSE_ALARM if count else _threshold(evidence)):
            glitches = f"{count} glitch{'es' * (count > 1)}"
            seen = f", where the strain has {glitches}" if count else ""
            text = (
                f"The result depends on {name} under {edge:g} Hz{seen}. {outcome.title}, {effect}."
            )
            advice = f"Run again with {name} from {edge:g} Hz, and report both results."
            return Verdict(True, text, advice, outcome)
    return None


def _track(evidence: Evidence) -> Verdict | None:
    failed = [test for test in _failed(evidence) if test.name == TRACK]
    if not failed:
        return None
    text = (
        f"The best fit leaves {failed[0].power:.1f} times the usual power along its track in "
        f"{failed[0].detector}, so a glitch lies on the signal or the waveform model is wrong."
    )
    if evidence.is_marginalized:
        return Verdict(True, text, "Run again with another waveform-approximant, and compare.")
    return Verdict(True, text, _ADVICE[GLITCHES], _of_kind(evidence, GLITCHES)[0])


def _uncertainty(evidence: Evidence) -> Verdict | None:
    (outcome,) = _of_kind(evidence, UNCERTAINTY)
    if not (effect := _loss(outcome)):
        return None
    text = f"The result depends on the PSD's own error. {outcome.title}, {effect}."
    return Verdict(True, text, _ADVICE[UNCERTAINTY], outcome)


def _all_clear(evidence: Evidence) -> str:
    sentences = ["No treatment of the noise moves the result by more than chance allows."]
    if count := sum(map(len, evidence.in_segment.values())):
        fate = "the run marginalised" if evidence.is_marginalized else "the result does not rest on"
        sentences.append(f"The segment has {count} glitch{'es' * (count > 1)}, which {fate}.")
    elif failed := _failed(evidence):
        sentences.append(f"{failed[0].detector} has excess power from {failed[0].name}.")
    moves = [
        (abs(shift.shift), index, name)
        for index, outcome in enumerate(evidence.outcomes)
        for name, shift in outcome.shifts.items()
        if outcome.kind == LOW_BAND and abs(shift.shift) >= LEAST_SHIFT
    ]
    if moves:
        _, index, name = max(moves)
        sentences.append(
            f"{evidence.outcomes[index].title}, {_move(evidence.outcomes[index], name)}."
        )
    return " ".join(sentences)


def _effect(outcome: Outcome, threshold: float) -> str:
    """Describe the largest shift that matters and is beyond chance, if there is one."""
    # A shift of part of the way is only the start of the whole.
    least = LEAST_SHIFT * outcome.reach
    sizes = {
        name: abs(each.shift)
        for name, each in outcome.shifts.items()
        if abs(each.shift) >= least and each.p_value <= threshold
    }
    return _move(outcome, max(sizes, key=sizes.__getitem__)) if sizes else ""


def _move(outcome: Outcome, name: str) -> str:
    shift = outcome.shifts[name]
    text = (
        f"the {MAIN_PARAMETERS[name]} moves by {shift.shift:+.1f} standard deviations, "
        f"where chance gives {shift.chance:.1f}"
    )
    if not outcome.needs_run:
        return text
    return f"too few samples remain; at {share_of(outcome)} of the way there, {text}"


def share_of(outcome: Outcome) -> str:
    """Print how far the samples could be reweighted."""
    return f"{100 * outcome.reach:.0f}%" if outcome.reach >= 0.01 else "under 1%"


def _loss(outcome: Outcome) -> str:
    """Describe how the run's samples fail to cover the new posterior, if they do."""
    if outcome.needs_run:
        return "the posterior changes so much that too few samples remain"
    name, widest = max(outcome.shifts.items(), key=lambda item: item[1].width)
    if widest.width < LEAST_WIDENING:
        return ""
    return f"the {MAIN_PARAMETERS[name]} is {widest.width:.1f} times as uncertain"


def _threshold(evidence: Evidence) -> float:
    """Return the p-value that one shift must be under, among all that are tested."""
    tested = sum(len(each.shifts) for each in evidence.outcomes if each.kind != UNCERTAINTY)
    return FALSE_ALARM / tested


def _least_p_value(outcome: Outcome) -> float:
    return min(each.p_value for each in outcome.shifts.values())


def _of_kind(evidence: Evidence, kind: str) -> list[Outcome]:
    return [each for each in evidence.outcomes if each.kind == kind]


def _failed(evidence: Evidence) -> list[ResidualTest]:
    failed = [t for t in evidence.tests if t.corrected is not None and t.corrected < FALSE_ALARM]
    return sorted(failed, key=lambda test: test.corrected or 0)
