"""See that an analysis gets what a wavpsd stage has made, at the moment its ini is written.

asimov passes on only PSDs, and only from a stage that stands earlier in the ledger. If none
arrive, bilby_pipe's template uses Welch's method without a word. asimov has no hook here, so its
``make_config`` is wrapped; events without a wavpsd stage pass straight through.
"""

import copy
import os
from pathlib import Path
from typing import Any

from asimov.analysis import GravitationalWaveTransient
from asimov.pipeline import PipelineException

from wavpsd._hosts.patches import Patch

from .glitches import CLEANED_CHANNEL, CLEANED_TYPE, LIKELIHOOD
from .ledger import is_bilby, lookup, mismatch, needed_by, wants_glitch_model
from .monitoring import warn

STAGE = "wavpsd"


def _make_config(original: Any, /, analysis: Any, filename: str, *args: Any, **kwargs: Any) -> None:
    ledgers, frames = analysis.meta, {}
    try:
        if _is_ours_to_check(analysis):
            stage = _take_psds(analysis)
            # The ledger keeps the raw frames, so that a later attempt can replace these.
            analysis.meta = ledgers | {k: copy.deepcopy(ledgers[k]) for k in ("data", "likelihood")}
            frames = _take_glitch_model(analysis, stage)
        original(analysis, filename, *args, **kwargs)
    finally:
        analysis.meta = ledgers
    ini = Path(filename).read_text() if frames else ""
    if any(CLEANED_CHANNEL.format(x) in ini and path not in ini for x, path in frames.items()):
        os.remove(filename)
        cause = f"the template of {analysis.pipeline.name} does not read data.data files"
        advice = "let it need a wavpsd analysis with no glitch model"
        raise refusal(analysis, f"{cause}, so it cannot take the cleaned frames; {advice}")


# Without these methods, bilby_pipe's template would find no PSDs and quietly use Welch's method.
PATCH = Patch(
    "asimov.analysis",
    "GravitationalWaveTransient.make_config",
    _make_config,
    "filename",
    {"_collect_psds": "", "has_required_dependencies_satisfied": ""},
)


def refusal(analysis: Any, cause: str) -> Exception:
    """Return the kind of error whose message asimov shows plainly."""
    return PipelineException(cause, production=analysis.name)


def unmet_needs(analysis: Any) -> str:
    """Say why an analysis would go without the PSDs that its event has, or nothing."""
    if not _is_ours_to_check(analysis) or _stages(needed_by(analysis)):
        return ""
    if analysis.has_required_dependencies_satisfied or analysis._psds_set_on_analysis:
        return ""
    name = _stages(analysis.event.analyses)[0].name
    return (
        f"something in its needs, {analysis._needs}, matches no analysis, so it would not get the "
        f"PSDs of {name}. Write needs: [{name}], or needs: [{{pipeline: {STAGE}}}]."
    )


def _stages(analyses: list[Any]) -> list[Any]:
    return [each for each in analyses if each.pipeline.name == STAGE]


def _is_ours_to_check(analysis: Any) -> bool:
    is_transient = isinstance(analysis, GravitationalWaveTransient)
    is_other = is_transient and not analysis.pipeline.name.startswith(STAGE)
    return is_other and bool(_stages(analysis.event.analyses))


def _take_psds(analysis: Any) -> Any:
    """Collect the PSDs, now that every analysis is known. Return the stage that is needed."""
    if cause := unmet_needs(analysis):
        raise refusal(analysis, cause)
    analysis.psds, analysis.xml_psds = analysis._collect_psds(), analysis._collect_psds("xml")
    if analysis._psd_errors:
        raise refusal(analysis, "; ".join(dict.fromkeys(analysis._psd_errors.values())))
    if not (stages := _stages(needed_by(analysis))):
        if is_bilby(analysis) and not analysis.psds:
            name = _stages(analysis.event.analyses)[0].name
            warn(analysis, f"it does not need {name}, so bilby_pipe will estimate its own PSDs.")
        return None
    stage, names = stages[0], " and ".join(each.name for each in stages)
    if len(stages) > 1 or not stage.pipeline.detect_completion():
        raise refusal(analysis, f"it must need one wavpsd analysis that has finished, not {names}")
    if lacking := [each for each in analysis.meta["interferometers"] if each not in analysis.psds]:
        advice = f"give {stage.name} the same interferometers, and run it again"
        raise refusal(analysis, f"it gets no PSD for {' or '.join(lacking)}; {advice}")
    attempt, outcome = stage.pipeline.success()
    made = attempt.settings
    segment = made.segment_start, made.segment_length, made.roll_off, made.sample_rate
    if note := mismatch(segment, stage, analysis):
        if outcome.frames and not _marginalises(analysis):
            raise refusal(analysis, f"{note} Nor are the cleaned frames; run {names} on its data.")
        warn(analysis, f"{note}")
    return stage


def _take_glitch_model(analysis: Any, stage: Any) -> dict[str, str]:
    """Choose between the stage's cleaned frames and our likelihood. Return any frames taken."""
    meta = analysis.meta
    frames = stage.pipeline.collect_assets().get("data files", {}) if stage else {}
    if is_bilby(analysis) and wants_glitch_model(meta) and not (frames or _marginalises(analysis)):
        if kind := lookup(meta, "likelihood.type"):
            raise refusal(
                analysis,
                f"it asks for a glitch model, which {kind} lacks; move likelihood.components to "
                "the wavpsd analysis that it needs, to get cleaned frames",
            )
        meta["likelihood"]["type"] = LIKELIHOOD
    if stage is None:
        return {}
    attempt, outcome = stage.pipeline.success()
    if _marginalises(analysis):
        # The likelihood fits its own model to the raw strain, and reads it as a PSD's is read.
        made = attempt.settings
        if outcome.start is not None:
            segments = (made.segment_start - outcome.start) // made.segment_length
            meta["likelihood"]["psd length"] = max(int(segments), 1)
        if any(each.suppressed for each in made.detectors):
            warn(analysis, f"{LIKELIHOOD} makes its own PSDs, and ignores quality.supress.")
        return {}
    for name in outcome.flagged:
        warn(analysis, f"{name}: {outcome.verdicts[name]}")
    if frames := {name: frames[name] for name in meta["interferometers"] if frames}:
        meta["data"] |= {"data files": frames, "format": "gwf"}
        meta["data"]["channels"] = {name: CLEANED_CHANNEL.format(name) for name in frames}
        meta["data"]["frame types"] = {name: CLEANED_TYPE.format(name) for name in frames}
        meta["data"].pop("cache files", None)
    return frames


def _marginalises(analysis: Any) -> bool:
    """Tell whether the analysis samples with our likelihood, or is reweighted to it."""
    later = str(lookup(analysis.meta, "likelihood.reweighting_configuration"))
    later = Path(later).read_text() if os.path.isfile(later) else later
    return LIKELIHOOD in f"{lookup(analysis.meta, 'likelihood.type')} {later}"
