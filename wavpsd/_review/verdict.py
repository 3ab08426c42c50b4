"""From the tests and the treatments to one verdict and one recommendation.

A result is flagged if something shows that the noise is not as the run assumed, and this matters
to the posterior. The tests share one false-alarm probability. It is also flagged if the review
could not tell, since an all-clear needs every test to have been made.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from wavpsd._glitches.records import Transient

from .candidates import PosteriorCandidate
from .residuals import LEAST_NEIGHBOURS, TRACK, ResidualTest
from .run import MAIN_PARAMETERS
from .treatments import Kind, Treatment

#: The probability that stationary Gaussian noise fails any test. The residual tests together get
#: half of it, and the shifts share the other half equally.
FALSE_ALARM = 0.02
#: A shift, and a growth in width, that each leave a 90% interval holding about 85% or less.
_LEAST_SHIFT, _LEAST_WIDENING = 0.5, 1.25


class Verdict(NamedTuple):
    """The conclusion, and the treatment to run again with, if any."""

    conclusion: Literal["clear", "concern", "could-not-tell"]
    text: str
    recommendation: str
    remedy: Treatment | None = None


class Evidence(NamedTuple):
    """All that a verdict rests on."""

    treatments: Sequence[Treatment]
    tests: Sequence[ResidualTest]
    candidates: Mapping[str, Sequence[PosteriorCandidate]]  # of each detector's segment
    transients: Mapping[str, Sequence[Transient]]  # of each detector's whole strain
    is_marginalized: bool
    doubts: Sequence[str] = ()  # why the likelihood that was rebuilt may not be the run's
    is_cleaned: bool = False  # whether the run's glitches were subtracted or gated

    @property
    def present(self) -> list[tuple[str, PosteriorCandidate]]:
        """The candidates that count as present, with their detectors, the loudest first."""
        found = [(name, x) for name, own in self.candidates.items() for x in own if x.is_present]
        return sorted(found, key=lambda pair: -pair[1].transient.snr)

    @property
    def failed(self) -> list[ResidualTest]:
        """The residual tests that fail, with the worst first."""
        made = [(test.corrected, test) for test in self.tests if test.corrected is not None]
        return [test for p_value, test in sorted(made) if p_value < FALSE_ALARM / 2]

    @property
    def kinds(self) -> list[Kind]:
        """The treatments whose shifts are tested."""
        # A run that marginalised the glitches already follows the level, and more finely.
        if self.is_marginalized:
            return ["low-band"]
        # The PSD at the segment goes with the raw strain, which a cleaned run has improved on.
        if self.is_cleaned:
            return ["low-band", "glitches"]
        return ["low-band", "glitches", "psd-at-segment"]

    @property
    def out_of_reach(self) -> list[Treatment]:
        """The treatments that had to be tested and could not be."""
        kinds = *self.kinds, "psd-draws"
        return [each for each in self.treatments if each.kind in kinds and not each.is_tested]

    @property
    def untested(self) -> list[str]:
        """Each thing that could not be tested, and what would allow it."""
        found = list(self.doubts)
        lacking = [x.detector for x in self.tests if x.corrected is None or math.isnan(x.corrected)]
        if names := " and ".join(dict.fromkeys(lacking)):
            found.append(
                f"The residuals in {names} could not be tested. That needs unbroken strain outside "
                f"the segment, for {LEAST_NEIGHBOURS:g} times its length or more."
            )
        return found + [
            f"{each.title}, too few samples remain to tell what happens. That needs a new run."
            for each in self.out_of_reach
        ]

    def beyond_chance(self, treatment: Treatment) -> list[str]:
        """Return the parameters whose shifts matter, and fail their share of the false alarms."""
        if treatment.kind not in (kinds := self.kinds):
            return []
        least = FALSE_ALARM / 2 / sum(len(x.shifts) for x in self.treatments if x.kind in kinds)
        return [name for name in _moved(treatment) if treatment.shifts[name].p_value < least]


def judge(evidence: Evidence) -> Verdict:
    """Return the first concern, taking the most specific cause first."""
    by_kind = {each.kind: each for each in evidence.treatments}
    glitches, draws, cause = by_kind["glitches"], by_kind["psd-draws"], _excess(evidence)
    modelling = "The result depends on how the noise is modelled."

    # What several detectors share and the waveform lacks, which no treatment may remove.
    for name, candidate in evidence.present:
        if candidate.is_coherent:
            text = (
                f"The transient in {name} at {candidate}, is in another detector too, and the "
                "run's waveform does not explain it. It may be a signal, such as a second image or "
                "an overlapping merger."
            )
            advice = "Do not treat it as a glitch. Run again with a waveform that can hold it."
            return Verdict("concern", text, advice)

    # A glitch or a failed residual test, if allowing for it changes the posterior.
    effect = _largest_shift(glitches, _moved(glitches)) or _lost_coverage(glitches)
    if cause and effect and not evidence.is_marginalized:
        return Verdict("concern", f"{modelling} {cause}. {effect}", _advice(glitches), glitches)

    # A shift that is beyond chance. A remedy that keeps all the data comes first.
    if failed := list(filter(evidence.beyond_chance, evidence.treatments)):
        remedy, text = failed[0], modelling
        if remedy.kind == "low-band":
            remedy = min(failed, key=lambda each: min(x.p_value for x in each.shifts.values()))
            name, edge = remedy.detector, remedy.frequency
            count = sum(each.frequency < edge for each in evidence.transients[name])
            seen = f", where the strain has {count} glitch{'es' * (count > 1)}" if count else ""
            text = f"The result depends on {name} under {edge:g} Hz{seen}."
        effect = _largest_shift(remedy, evidence.beyond_chance(remedy))
        return Verdict("concern", f"{text} {effect}", _advice(remedy), remedy)

    # A failed test along the track, where any excess matters.
    if test := next((each for each in evidence.failed if each.name == TRACK), None):
        text = (
            f"The best fit leaves {test.power:.1f} times the usual power along its track in "
            f"{test.detector}, so a glitch lies on the signal or the waveform model is wrong."
        )
        if not evidence.is_marginalized:
            return Verdict("concern", text, _advice(glitches), glitches)
        return Verdict("concern", text, "Run again with another waveform-approximant, and compare.")

    # A PSD that is known too poorly, which is no matter of chance.
    if effect := _lost_coverage(draws):
        text = f"The result depends on the PSD's own error. {effect}"
        return Verdict("concern", text, _advice(draws), draws)

    if not (untested := evidence.untested):
        return Verdict("clear", _all_clear(evidence), "Nothing to do.")
    text = " ".join(["The review could not tell whether the noise changed the result.", *untested])
    if len(untested) > len(short := evidence.out_of_reach):
        return Verdict("could-not-tell", text, "Give the review what it lacks, and run it again.")
    remedy = glitches if cause and any(each is glitches for each in short) else short[0]
    return Verdict("could-not-tell", text, _advice(remedy), remedy)


def _advice(remedy: Treatment) -> str:
    return {
        "glitches": "Run again with the glitches marginalised.",
        "psd-at-segment": "Run again with the PSD at the segment.",
        "psd-draws": "Run again with a PSD from more data.",
        "low-band": f"Run again with {remedy.detector} from {remedy.frequency:g} Hz, "
        "and report both results.",
    }[remedy.kind]


def _all_clear(evidence: Evidence) -> str:
    """Say that nothing was found, and what came nearest."""
    sentences = ["No treatment of the noise moves the result by more than chance allows."]
    if cause := _excess(evidence):
        is_treated = evidence.is_marginalized or evidence.is_cleaned
        fate = "the run allowed for that" if is_treated else "this changes little"
        sentences.append(f"{cause}, but {fate}.")
    sentences += [
        f"{name} has a glitch at {each}, which the run's taper or band hides."
        if each.is_hidden
        else f"{name} may have a faint glitch at {each}; its probability is {each.probability:.0%}."
        for name, each in evidence.present
        if each.is_hidden or not each.is_loud
    ][:1]
    bands = [each for each in evidence.treatments if each.kind == "low-band"]
    moves = [(x.shifts[n].p_value, _largest_shift(x, [n])) for x in bands for n in _moved(x)]
    if moves and min(moves)[0] < FALSE_ALARM:
        sentences.append(f"One shift would be rare if it were the only one tried. {min(moves)[1]}")
    return " ".join(sentences)


def _excess(evidence: Evidence) -> str:
    """Describe the segment's loudest glitch, or else its worst residual, if there is one."""
    if found := [(name, x) for name, x in evidence.present if x.is_loud and not x.is_hidden]:
        count = f"{len(found)} glitches, the loudest" if len(found) > 1 else "a glitch"
        return "The segment has {} in {} at {}".format(count, *found[0])
    for test in evidence.failed:
        return f"{test.detector} has excess power {'from ' * (test.name != TRACK)}{test.name}"
    return ""


def _moved(treatment: Treatment) -> list[str]:
    """Return the parameters whose shifts matter, or would if tempered ones were scaled up."""
    least = _LEAST_SHIFT * treatment.reach
    return [name for name, each in treatment.shifts.items() if abs(each.shift) >= least]


def _largest_shift(treatment: Treatment, names: Sequence[str]) -> str:
    """Describe the largest of some parameters' shifts, if there are any."""
    if not names:
        return ""
    name = max(names, key=lambda each: abs(treatment.shifts[each].shift))
    shift, by_chance, _ = treatment.shifts[name]
    part = f"too few samples remain. With only {treatment.share} of that change, "
    return (
        f"{treatment.title}, {part * treatment.needs_run}the {MAIN_PARAMETERS[name]} moves by "
        f"{shift:+.1f} standard deviations, where chance gives {by_chance:.1f}."
    )


def _lost_coverage(treatment: Treatment) -> str:
    """Describe how the run's samples fail to cover the new posterior, if they do."""
    if treatment.needs_run:
        return f"{treatment.title}, the posterior changes so much that too few samples remain."
    width, name = max((each.width, name) for name, each in treatment.shifts.items())
    text = f"{treatment.title}, the {MAIN_PARAMETERS[name]} is {width:.1f} times as uncertain."
    return text if width >= _LEAST_WIDENING else ""
