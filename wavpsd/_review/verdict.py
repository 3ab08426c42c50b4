"""From the tests and the treatments to one verdict and one recommendation.

A result is flagged if something shows that the noise is not as the run assumed, and this matters
to the posterior. The tests share one false-alarm probability. It is also flagged if the review
could not tell, since an all-clear needs every test to have been made.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from wavpsd._glitches.records import Transient

from .analysis import MAIN_PARAMETERS
from .glitches import Weighed
from .residuals import LEAST_NEIGHBOURS, TRACK, ResidualTest
from .treatments import AT_SEGMENT, GLITCHES, LOW_BAND, UNCERTAINTY, Outcome

#: The probability that stationary Gaussian noise fails any test.
FALSE_ALARM = 0.02
#: The residual tests together get half of it, and the shifts share the other half equally.
RESIDUAL_FALSE_ALARM = FALSE_ALARM / 2
#: A shift, and a growth in width, that each leave a 90% interval holding about 85% or less.
LEAST_SHIFT, LEAST_WIDENING = 0.5, 1.25

CLEAR, CONCERN, COULD_NOT_TELL = "clear", "concern", "could-not-tell"
NOTHING_TO_DO = "Nothing to do."
_MODELLING = "The result depends on how the noise is modelled."
_ADVICE = {
    GLITCHES: "Run again with the glitches marginalised.",
    AT_SEGMENT: "Run again with the PSD at the segment.",
    UNCERTAINTY: "Run again with a PSD from more data.",
}


class Verdict(NamedTuple):
    """The conclusion, and the treatment to run again with, if any."""

    conclusion: str
    text: str
    recommendation: str
    remedy: Outcome | None = None

    @property
    def flagged(self) -> bool:
        """Whether someone should act."""
        return self.conclusion != CLEAR


class Evidence(NamedTuple):
    """All that a verdict rests on. The candidates and the glitches are by detector.

    The doubts say why the likelihood that was rebuilt may not be the run's. A run is cleaned if its
    glitches were subtracted or gated.
    """

    outcomes: Sequence[Outcome]
    tests: Sequence[ResidualTest]
    candidates: Mapping[str, Sequence[Weighed]]
    in_strain: Mapping[str, Sequence[Transient]]
    is_marginalized: bool
    doubts: Sequence[str] = ()
    is_cleaned: bool = False

    def present(self) -> list[tuple[str, Weighed]]:
        """Return the candidates that count as present, with the loudest first."""
        found = [(name, x) for name, own in self.candidates.items() for x in own if x.counts]
        return sorted(found, key=lambda pair: -pair[1].transient.snr)

    def outcome(self, kind: str) -> Outcome:
        """Return the first outcome of a kind."""
        return next(each for each in self.outcomes if each.kind == kind)

    @property
    def failed(self) -> list[ResidualTest]:
        """The residual tests that fail, with the worst first."""
        made = [test for test in self.tests if test.corrected is not None]
        failed = [test for test in made if (test.corrected or 0) < RESIDUAL_FALSE_ALARM]
        return sorted(failed, key=lambda test: test.corrected or 0)

    @property
    def kinds(self) -> list[str]:
        """The treatments whose shifts are tested."""
        # A run that marginalised the glitches already follows the level, and more finely.
        if self.is_marginalized:
            return [LOW_BAND]
        # The PSD at the segment goes with the raw strain, which a cleaned run has improved on.
        return [LOW_BAND, GLITCHES] + [AT_SEGMENT] * (not self.is_cleaned)

    @property
    def out_of_reach(self) -> list[Outcome]:
        """The treatments that had to be tested and could not be."""
        kinds = *self.kinds, UNCERTAINTY
        return [each for each in self.outcomes if each.kind in kinds and not each.is_tested]

    @property
    def untested(self) -> list[str]:
        """Each thing that could not be tested, and what would allow it."""
        found = list(self.doubts)
        lacking = [test for test in self.tests if not 0 <= _or_nan(test.corrected) <= 1]
        if names := " and ".join(dict.fromkeys(test.detector for test in lacking)):
            found.append(
                f"The residuals in {names} could not be tested. That needs unbroken strain outside "
                f"the segment, for {LEAST_NEIGHBOURS:g} times its length or more."
            )
        return found + [
            f"{each.title}, too few samples remain to tell what happens. That needs a new run."
            for each in self.out_of_reach
        ]

    def beyond_chance(self, outcome: Outcome) -> list[str]:
        """Return the parameters whose shifts matter, and fail their share of the false alarms."""
        if outcome.kind not in (kinds := self.kinds):
            return []
        count = sum(len(each.shifts) for each in self.outcomes if each.kind in kinds)
        least = (FALSE_ALARM - RESIDUAL_FALSE_ALARM) / count
        return [name for name in _moved(outcome) if outcome.shifts[name].p_value < least]


def judge(evidence: Evidence) -> Verdict:
    """Return the first concern, taking the most specific cause first."""
    concerns = _possible_signal, _excess, _shift, _track, _uncertainty, _untested
    found = (verdict for concern in concerns if (verdict := concern(evidence)))
    return next(found, None) or Verdict(CLEAR, _all_clear(evidence), NOTHING_TO_DO)


def _possible_signal(evidence: Evidence) -> Verdict | None:
    """Flag what several detectors share and the waveform lacks, which no treatment may remove."""
    for name, each in evidence.present():
        if each.is_coherent:
            text = (
                f"The transient in {name} at {each}, is in another detector too, and the run's "
                "waveform does not explain it. It may be a signal, such as a second image or an "
                "overlapping merger."
            )
            advice = "Do not treat it as a glitch. Run again with a waveform that can hold it."
            return Verdict(CONCERN, text, advice)
    return None


def _excess(evidence: Evidence) -> Verdict | None:
    """Flag a glitch or a failed residual test, if allowing for it changes the posterior."""
    outcome, cause = evidence.outcome(GLITCHES), _excess_in(evidence)
    effect = _move(outcome, _moved(outcome)) or _loss(outcome)
    if evidence.is_marginalized or not (cause and effect):
        return None
    return Verdict(CONCERN, f"{_MODELLING} {cause}. {effect}", _ADVICE[GLITCHES], outcome)


def _shift(evidence: Evidence) -> Verdict | None:
    """Flag a shift that is beyond chance. A remedy that keeps all the data comes first."""
    failed = [each for each in evidence.outcomes if evidence.beyond_chance(each)]
    if not failed:
        return None
    outcome = failed[0] if failed[0].kind != LOW_BAND else min(failed, key=_least_p_value)
    effect = _move(outcome, evidence.beyond_chance(outcome))
    if outcome.kind != LOW_BAND:
        return Verdict(CONCERN, f"{_MODELLING} {effect}", _ADVICE[outcome.kind], outcome)
    name, edge = outcome.detector, outcome.frequency
    count = sum(each.frequency < edge for each in evidence.in_strain[name])
    seen = f", where the strain has {_glitches(count)}" if count else ""
    text = f"The result depends on {name} under {edge:g} Hz{seen}. {effect}"
    return Verdict(CONCERN, text, _advice(outcome), outcome)


def _track(evidence: Evidence) -> Verdict | None:
    """Flag a failed test along the track, where any excess matters."""
    failed = [test for test in evidence.failed if test.name == TRACK]
    if not failed:
        return None
    text = (
        f"The best fit leaves {failed[0].power:.1f} times the usual power along its track in "
        f"{failed[0].detector}, so a glitch lies on the signal or the waveform model is wrong."
    )
    if evidence.is_marginalized:
        return Verdict(CONCERN, text, "Run again with another waveform-approximant, and compare.")
    return Verdict(CONCERN, text, _ADVICE[GLITCHES], evidence.outcome(GLITCHES))


def _uncertainty(evidence: Evidence) -> Verdict | None:
    """Flag a PSD that is known too poorly, which is no matter of chance."""
    if not (effect := _loss(outcome := evidence.outcome(UNCERTAINTY))):
        return None
    text = f"The result depends on the PSD's own error. {effect}"
    return Verdict(CONCERN, text, _ADVICE[UNCERTAINTY], outcome)


def _untested(evidence: Evidence) -> Verdict | None:
    """Withhold the all-clear if any test was not made."""
    if not (untested := evidence.untested):
        return None
    text = " ".join(["The review could not tell whether the noise changed the result.", *untested])
    if len(untested) > len(outcomes := evidence.out_of_reach):
        return Verdict(COULD_NOT_TELL, text, "Give the review what it lacks, and run it again.")
    outcome = outcomes[0]
    if _excess_in(evidence):
        outcome = next((each for each in outcomes if each.kind == GLITCHES), outcome)
    return Verdict(COULD_NOT_TELL, text, _advice(outcome), outcome)


def _advice(outcome: Outcome) -> str:
    band = f"{outcome.detector} from {outcome.frequency:g} Hz"
    return _ADVICE.get(outcome.kind, f"Run again with {band}, and report both results.")


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value


def _all_clear(evidence: Evidence) -> str:
    """Say that nothing was found, and what came nearest."""
    sentences = ["No treatment of the noise moves the result by more than chance allows."]
    if cause := _excess_in(evidence):
        is_treated = evidence.is_marginalized or evidence.is_cleaned
        fate = "the run allowed for that" if is_treated else "this changes little"
        sentences.append(f"{cause}, but {fate}.")
    sentences += [
        f"{name} has a glitch at {each}, which the run's taper or band hides."
        if each.is_hidden
        else f"{name} may have a faint glitch at {each}; its probability is {each.probability:.0%}."
        for name, each in evidence.present()
        if each.is_hidden or not each.is_loud
    ][:1]
    moves = [
        (each.shifts[name].p_value, _move(each, [name]))
        for each in evidence.outcomes
        for name in _moved(each)
        if each.kind == LOW_BAND
    ]
    if moves and min(moves)[0] < FALSE_ALARM:
        sentences.append(f"One shift would be rare if it were the only one tried. {min(moves)[1]}")
    return " ".join(sentences)


def _excess_in(evidence: Evidence) -> str:
    """Describe the segment's loudest glitch, or else its worst residual, if there is one."""
    if found := [(name, x) for name, x in evidence.present() if x.is_loud and not x.is_hidden]:
        count = f"{len(found)} glitches, the loudest" if len(found) > 1 else "a glitch"
        return "The segment has {} in {} at {}".format(count, *found[0])
    for test in evidence.failed:
        return f"{test.detector} has excess power {'from ' * (test.name != TRACK)}{test.name}"
    return ""


def _moved(outcome: Outcome) -> list[str]:
    """Return the parameters whose shifts matter. Part of the way is the start of the whole."""
    least = LEAST_SHIFT * outcome.reach
    return [name for name, each in outcome.shifts.items() if abs(each.shift) >= least]


def _move(outcome: Outcome, names: Sequence[str]) -> str:
    """Describe the largest of some shifts, if there are any."""
    if not names:
        return ""
    name = max(names, key=lambda each: abs(outcome.shifts[each].shift))
    shift = outcome.shifts[name]
    part = f"too few samples remain. With only {share_of(outcome)} of that change, "
    part *= outcome.needs_run
    return (
        f"{outcome.title}, {part}the {MAIN_PARAMETERS[name]} moves by {shift.shift:+.1f} standard "
        f"deviations, where chance gives {shift.chance:.1f}."
    )


def _loss(outcome: Outcome) -> str:
    """Describe how the run's samples fail to cover the new posterior, if they do."""
    if outcome.needs_run:
        return f"{outcome.title}, the posterior changes so much that too few samples remain."
    name, widest = max(outcome.shifts.items(), key=lambda item: item[1].width)
    if not widest.width >= LEAST_WIDENING:
        return ""
    return f"{outcome.title}, the {MAIN_PARAMETERS[name]} is {widest.width:.1f} times as uncertain."


def share_of(outcome: Outcome) -> str:
    """Print how far the samples could be reweighted."""
    return f"{100 * outcome.reach:.0f}%" if outcome.reach >= 0.01 else "under 1%"


def _glitches(count: int) -> str:
    return f"{count} glitch{'es' * (count > 1)}"


def _least_p_value(outcome: Outcome) -> float:
    return min(each.p_value for each in outcome.shifts.values())
