"""The lines of a bilby_pipe ini file that give each treatment, and the file for a new run."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

from wavpsd._core.catalogue import DEFAULT_METHOD, methods
from wavpsd._input.steering import STEERING, entries
from wavpsd._review.likelihood import DetectorLikelihood
from wavpsd._review.treatments import Treatment

if TYPE_CHECKING:
    from .result import BilbyRun

SUBTRACT = "glitches=subtract"
_LIKELIHOOD = "bilby_wavpsd.GlitchMarginalizedLikelihood"

Detectors = Sequence[DetectorLikelihood]


def lines_for(treatment: Treatment, run: BilbyRun, detectors: Detectors) -> list[str]:
    """Return the lines that make a run apply a treatment, and no others."""
    if treatment.kind == "low-band":
        changes, comments = _without_band(treatment, run, detectors), []
    else:
        make = {"glitches": _marginalized, "psd-at-segment": _at_segment, "psd-draws": _more_data}
        changes = make[treatment.kind](run, detectors)
        comments = [
            f"# This puts back {each.name} from {low:g} to {high:g} Hz, which the run left out."
            for each in detectors
            for low, high in each.suppressed
        ]
    # Weights that were worked out beforehand hold the old data and PSD.
    changes = _new(run, changes | {"roq_weights": None})
    return [f"{name.replace('_', '-')} = {value}" for name, value in changes.items()] + comments


def is_subtracted(run: BilbyRun) -> bool:
    """Tell whether bilby_pipe was asked for cleaned strain and the PSD that matches it."""
    return SUBTRACT in str(run.setting("psd_method"))


def new_ini(run: BilbyRun, key: str, lines: list[str]) -> str:
    """Return a run's complete ini file with some lines changed, and an output folder of its own."""
    if not run.configuration:
        return "\n".join(["# Put these lines in the run's ini file for bilby_pipe.", *lines, ""])
    old = PurePath(run.setting("outdir") or "outdir")
    outdir = old.with_name(f"{old.name}_{key}") if old.name else key
    lines = [*lines, f"outdir = {outdir}", "webdir = None"]
    changed = set(map(_name_in, lines))
    kept = [line for line in run.configuration.splitlines() if _name_in(line) not in changed]
    return "\n".join(["# These lines differ from the reviewed run's.", *lines, "", *kept, ""])


def _without_band(treatment: Treatment, run: BilbyRun, detectors: Detectors) -> dict[str, Any]:
    edges = {name: run.setting("minimum_frequency", name) for name in ("waveform", *run.network)}
    edges["waveform"] = run.record["waveform_arguments"].get("minimum_frequency", edges["waveform"])
    known = {name: float(edge) for name, edge in edges.items() if edge}
    known |= {each.name: each.frequencies[0] for each in detectors if each.name not in known}
    # The waveform would otherwise start at the lowest of the detectors' new frequencies.
    known = {"waveform": min(known.values()), **known, treatment.detector: treatment.frequency}
    return {"minimum_frequency": _as_text({name: f"{edge:g}" for name, edge in known.items()})}


def _marginalized(run: BilbyRun, detectors: Detectors) -> dict[str, Any]:
    undone = {"segment_auto_gating_configuration": None} | _up_to_the_segment(run, detectors)
    if not re.search("ROQ|MB|(?i:relative|multiband)", str(run.setting("likelihood_type"))):
        changes = {"likelihood_type": _LIKELIHOOD} | _without_reweighted_likelihood(run)
    elif is_subtracted(run):  # a fast likelihood can only be reweighted to ours
        later = run.reweighting | {"likelihood-type": _LIKELIHOOD}
        changes = {"reweighting_configuration": _as_text(later)}
    else:
        return {"psd_method": f"{DEFAULT_METHOD}:{SUBTRACT}", "psd_dict": None} | undone
    return changes | {"time_marginalization": False} | undone


def _at_segment(run: BilbyRun, detectors: Detectors) -> dict[str, Any]:
    from bilby_wavpsd._settings import is_marginalized

    changes: dict[str, Any] = {"psd_method": f"{DEFAULT_METHOD}:at=segment", "psd_dict": None}
    changes["segment_auto_gating_configuration"] = None
    # Our likelihood brings its own PSD, to a run that is only reweighted to it as well.
    if is_marginalized(run.setting("likelihood_type")):
        changes["likelihood_type"] = "GravitationalWaveTransient"
    # A run that fits no glitches refuses the keys that steer that fit.
    given = entries(str(run.setting("extra_likelihood_kwargs") or "{}"))
    if (rest := {k: v for k, v in given.items() if k.replace("-", "_") not in STEERING}) != given:
        changes["extra_likelihood_kwargs"] = _as_text(rest)
    if is_marginalized(run.reweighting.get("likelihood-type")):
        changes |= _without_reweighted_likelihood(run)
    if not _new(run, changes):
        return _more_data(run, detectors)  # which is all that the review's estimate adds
    return changes | _up_to_the_segment(run, detectors)


def _more_data(run: BilbyRun, detectors: Detectors) -> dict[str, Any]:
    """Double the longer of the strain that the run's PSD and the review's were made from."""
    longest = run.setting("psd_maximum_duration") or 1024  # bilby_pipe's default
    length = 0 if run.setting("psd_dict") else run.setting("psd_length") or 0
    spans = [each.model.span[1] - each.model.span[0] for each in detectors]
    length = math.ceil(2 * max(min(length * run.duration, longest), *spans) / run.duration)
    changes: dict[str, Any] = {"psd_length": length, "psd_start_time": None, "psd_dict": None}
    if length * run.duration > longest:
        changes["psd_maximum_duration"] = math.ceil(length * run.duration)
    is_ours = str(run.setting("psd_method")).partition(":")[0].strip() in methods()
    return changes if is_ours else {"psd_method": DEFAULT_METHOD} | changes


def _up_to_the_segment(run: BilbyRun, detectors: Detectors) -> dict[str, Any]:
    """Keep the run's span for the PSD if it was read and reaches the segment, or give one."""
    duration, length, start = run.duration, run.setting("psd_length"), run.setting("psd_start_time")
    if not length:
        return {}
    if -length * duration <= float(start or 0) <= duration and not run.setting("psd_dict"):
        return {}
    before = min(each.segment.start - each.model.span[0] for each in detectors)
    if before < duration:  # so the span starts in the segment
        after = min(each.model.span[1] - each.segment.start for each in detectors)
        return {"psd_start_time": "0", "psd_length": min(length, int(after // duration))}
    return {"psd_start_time": None, "psd_length": min(length, int(before // duration))}


def _without_reweighted_likelihood(run: BilbyRun) -> dict[str, Any]:
    if run.reweighting.get("likelihood-type") is None:
        return {}
    dropped = "likelihood-type", "extra-likelihood-kwargs"
    rest = {name: value for name, value in run.reweighting.items() if name not in dropped}
    return {"reweighting_configuration": _as_text(rest)}


def _new(run: BilbyRun, changes: dict[str, Any]) -> dict[str, Any]:
    """Drop the changes that the run's settings have already."""
    return {k: v for k, v in changes.items() if str(v or None) != str(run.setting(k) or None)}


def _as_text(items: Mapping[str, Any]) -> str | None:
    return "{" + ", ".join(f"{key}: {x}" for key, x in items.items()) + "}" if items else None


def _name_in(line: str) -> str:
    return line.partition("=")[0].strip().replace("_", "-")
