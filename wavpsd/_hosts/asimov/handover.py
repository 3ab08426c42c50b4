"""See that an analysis gets what a wavpsd stage has made, at the moment its ini is written.

asimov passes on only PSDs, and only from a stage that stands earlier in the ledger. If none
arrive, bilby_pipe's template uses Welch's method without a word. asimov has no hook here, so its
``make_config`` is wrapped; events without a wavpsd stage pass straight through.
"""

import copy
import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from asimov.analysis import GravitationalWaveTransient
from asimov.pipeline import PipelineException

from .glitches import cleaned_channel, cleaned_type
from .job import Job, warn
from .ledger import wants_glitch_model
from .segment import Segment, mismatch
from .terms import is_bilby, lookup, needed_by

STAGE = "wavpsd"
_LIKELIHOOD = "bilby_wavpsd.GlitchMarginalizedLikelihood"
_MARK = "_offers_wavpsd"


def register() -> None:
    """Wrap ``make_config``. Further calls change nothing."""
    host = GravitationalWaveTransient
    if not getattr(host, _MARK, False):
        host.make_config = _handing_over(host.make_config)
        setattr(host, _MARK, True)


def stranded(analysis: Any) -> str:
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
    return (
        isinstance(analysis, GravitationalWaveTransient)
        and not isinstance(analysis.pipeline, Job)
        and bool(_stages(analysis.event.analyses))
    )


def _handing_over(make_config: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(make_config)
    def replacement(analysis: Any, filename: str, *args: Any, **kwargs: Any) -> None:
        if not _is_ours_to_check(analysis):
            return make_config(analysis, filename, *args, **kwargs)
        ledgers = analysis.meta
        try:
            stage = _take_psds(analysis)
            # The ledger keeps the raw frames, so that a later attempt can replace these.
            analysis.meta = {**ledgers, **copy.deepcopy(_sections(ledgers))}
            frames = _take_glitch_model(analysis, stage)
            make_config(analysis, filename, *args, **kwargs)
            _require_frames(analysis, Path(filename), frames)
        except _RefusalError as error:
            raise PipelineException(str(error), production=analysis.name) from None
        finally:
            analysis.meta = ledgers
        return None

    return replacement


class _RefusalError(Exception):
    """The analysis would not get what its blueprint asks for."""


def _sections(meta: dict[str, Any]) -> dict[str, Any]:
    return {key: meta[key] for key in ("data", "likelihood")}


def _take_psds(analysis: Any) -> Any:
    """Collect the PSDs, now that every analysis is known. Return the stage that is needed."""
    if cause := stranded(analysis):
        raise _RefusalError(cause)
    analysis.psds, analysis.xml_psds = analysis._collect_psds(), analysis._collect_psds("xml")
    if analysis._psd_errors:
        raise _RefusalError("; ".join(dict.fromkeys(analysis._psd_errors.values())))
    stages = _stages(needed_by(analysis))
    if not stages:
        if is_bilby(analysis) and not analysis.psds:
            name = _stages(analysis.event.analyses)[0].name
            warn(analysis, f"it does not need {name}, so bilby_pipe will estimate its own PSDs.")
        return None
    stage = stages[0]
    if len(stages) > 1 or not stage.pipeline.detect_completion():
        names = " and ".join(each.name for each in stages)
        raise _RefusalError(f"it must need one wavpsd analysis that has finished, not {names}")
    if lacking := [each for each in analysis.meta["interferometers"] if each not in analysis.psds]:
        raise _RefusalError(
            f"it gets no PSD for {' or '.join(lacking)}; give {stage.name} the same "
            "interferometers, and run it again"
        )
    attempt, outcome = stage.pipeline.success()
    made = attempt.settings
    segment = Segment(made.segment_start, made.segment_length, made.roll_off, made.sample_rate)
    if note := mismatch(segment, stage, analysis):
        if outcome.frames and not _marginalises(analysis):
            raise _RefusalError(f"{note} Nor are the cleaned frames; run {stage.name} on its data.")
        warn(analysis, note)
    return stage


def _take_glitch_model(analysis: Any, stage: Any) -> dict[str, str]:
    """Choose between the stage's cleaned frames and our likelihood. Return any frames taken."""
    meta = analysis.meta
    frames = stage.pipeline.collect_assets().get("data files", {}) if stage else {}
    if is_bilby(analysis) and wants_glitch_model(meta) and not (frames or _marginalises(analysis)):
        if kind := lookup(meta, "likelihood.type"):
            raise _RefusalError(
                f"it asks for a glitch model, which {kind} lacks; move likelihood.components to "
                "the wavpsd analysis that it needs, to get cleaned frames"
            )
        meta["likelihood"]["type"] = _LIKELIHOOD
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
            warn(analysis, f"{_LIKELIHOOD} makes its own PSDs, and ignores quality.supress.")
        return {}
    for name in outcome.flagged:
        warn(analysis, f"{name}: {outcome.verdicts[name]}")
    if frames:
        frames = {name: frames[name] for name in meta["interferometers"]}
        meta["data"] |= {
            "data files": frames,
            "format": "gwf",
            "channels": {name: cleaned_channel(name) for name in frames},
            "frame types": {name: cleaned_type(name) for name in frames},
        }
        meta["data"].pop("cache files", None)
    return frames


def _marginalises(analysis: Any) -> bool:
    """Tell whether the analysis samples with our likelihood, or is reweighted to it."""
    later = str(lookup(analysis.meta, "likelihood.reweighting_configuration"))
    if os.path.isfile(later):
        later = Path(later).read_text()
    return _LIKELIHOOD in f"{lookup(analysis.meta, 'likelihood.type')} {later}"


def _require_frames(analysis: Any, ini: Path, frames: dict[str, str]) -> None:
    text = ini.read_text()
    if any(cleaned_channel(name) in text and path not in text for name, path in frames.items()):
        ini.unlink()
        raise _RefusalError(
            f"the template of {analysis.pipeline.name} does not read data.data files, so it cannot "
            "take the cleaned frames; let it need a wavpsd analysis with no glitch model"
        )
