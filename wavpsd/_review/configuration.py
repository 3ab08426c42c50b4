"""The lines of a bilby_pipe ini file that give each treatment, and the file for a new run."""

import math
import pkgutil
import re
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

from wavpsd._core.catalogue import DEFAULT_METHOD, methods
from wavpsd._core.options import parse_method
from wavpsd._input.steering import STEERING, entries

from .detector import Detector
from .treatments import AT_SEGMENT, GLITCHES, LOW_BAND, Outcome

Settings = Mapping[str, Any]

SUBTRACT = "glitches=subtract"
_LIKELIHOOD = "bilby_wavpsd.GlitchMarginalizedLikelihood"
_STOCK = "GravitationalWaveTransient"
_FAST = re.compile("ROQ|MB|(?i:relative|multiband)")
_UNSET = (None, "None", "", False)
_LONGEST_PSD = 1024  # seconds; bilby_pipe's psd-maximum-duration


def lines_for(outcome: Outcome, settings: Settings, detectors: Sequence[Detector]) -> list[str]:
    """Return the lines that make a run with some settings apply a treatment, and no others."""
    if outcome.kind == LOW_BAND:
        changes = _without_band(outcome, settings, detectors)
    else:
        make = {GLITCHES: _marginalized, AT_SEGMENT: _at_segment}.get(outcome.kind, _more_data)
        changes = make(settings, detectors)
    # Weights that were worked out beforehand hold the old data and PSD.
    changes |= {"roq_weights": None}
    lines = [
        f"{name.replace('_', '-')} = {value}"
        for name, value in changes.items()
        if _differs(value, settings.get(name))
    ]
    if outcome.kind != LOW_BAND:
        lines += [
            f"# This puts back {each.name} from {low:g} to {high:g} Hz, which the run left out."
            for each in detectors
            for low, high in each.suppressed
        ]
    return lines


def is_subtracted(settings: Settings) -> bool:
    """Tell whether bilby_pipe was asked for cleaned strain and the PSD that matches it."""
    return SUBTRACT in str(settings.get("psd_method"))


def new_run(configuration: str, settings: Settings, key: str, lines: list[str]) -> str:
    """Return a run's complete ini file with some lines changed, and an output folder of its own."""
    if not configuration:
        return "\n".join(["# Put these lines in the run's ini file for bilby_pipe.", *lines, ""])
    old = PurePath(settings.get("outdir") or "outdir")
    outdir = old.with_name(f"{old.name}_{key}") if old.name else key
    lines = [*lines, f"outdir = {outdir}", "webdir = None"]
    changed = {_name_in(line) for line in lines}
    kept = [line for line in configuration.splitlines() if _name_in(line) not in changed]
    return "\n".join(["# These lines differ from the reviewed run's.", *lines, "", *kept, ""])


def _without_band(
    outcome: Outcome, settings: Settings, detectors: Sequence[Detector]
) -> dict[str, Any]:
    lowest = dict(settings.get("minimum_frequencies", {}))
    lowest |= {
        each.name: float(each.frequencies[0]) for each in detectors if each.name not in lowest
    }
    # The waveform would otherwise start at the lowest of the detectors' frequencies.
    edges = {"waveform": min(lowest.values()), **lowest, outcome.detector: outcome.frequency}
    return {"minimum_frequency": _as_text({name: f"{edge:g}" for name, edge in edges.items()})}


def _marginalized(settings: Settings, detectors: Sequence[Detector]) -> dict[str, Any]:
    undone = {"segment_auto_gating_configuration": None} | _up_to_the_segment(settings, detectors)
    if _FAST.search(str(settings.get("likelihood_type"))):
        if not is_subtracted(settings):
            return {"psd_method": f"{DEFAULT_METHOD}:{SUBTRACT}", "psd_dict": None} | undone
        reweighting = _reweighting(settings) | {"likelihood-type": _LIKELIHOOD}
        changes = {"reweighting_configuration": _as_text(reweighting)}
    else:
        changes = {"likelihood_type": _LIKELIHOOD} | _without_reweighted_likelihood(settings)
    return changes | {"time_marginalization": False} | undone


def _at_segment(settings: Settings, detectors: Sequence[Detector]) -> dict[str, Any]:
    changes: dict[str, Any] = {"psd_method": f"{DEFAULT_METHOD}:at=segment", "psd_dict": None}
    changes["segment_auto_gating_configuration"] = None
    # Our likelihood brings its own PSD, to a run that is only reweighted to it as well.
    if _is_ours(settings.get("likelihood_type")):
        changes["likelihood_type"] = _STOCK
    changes |= _without_steering(settings)
    if _is_ours(_reweighting(settings).get("likelihood-type")):
        changes |= _without_reweighted_likelihood(settings)
    if not any(_differs(value, settings.get(name)) for name, value in changes.items()):
        return _more_data(settings, detectors)  # which is all that the review's estimate adds
    return changes | _up_to_the_segment(settings, detectors)


def _more_data(settings: Settings, detectors: Sequence[Detector]) -> dict[str, Any]:
    """Double the longer of the strain that the run's PSD and the review's were made from."""
    duration, longest = detectors[0].duration, settings.get("psd_maximum_duration", _LONGEST_PSD)
    length = settings.get("psd_length") if settings.get("psd_dict") in _UNSET else 0
    used = min((length or 0) * duration, longest)
    seconds = 2 * max(used, *(each.model.span[1] - each.model.span[0] for each in detectors))
    length = math.ceil(seconds / duration)
    changes: dict[str, Any] = {"psd_length": length, "psd_start_time": None, "psd_dict": None}
    if length * duration > longest:
        changes["psd_maximum_duration"] = math.ceil(length * duration)
    if parse_method(str(settings.get("psd_method")))[0] not in methods():
        changes = {"psd_method": DEFAULT_METHOD} | changes
    return changes


def _up_to_the_segment(settings: Settings, detectors: Sequence[Detector]) -> dict[str, Any]:
    """Keep the run's span for the PSD if it was read and reaches the segment, or give one."""
    duration, length = detectors[0].duration, settings.get("psd_length")
    if not length:
        return {}
    start = settings.get("psd_start_time")
    reaches = start in _UNSET or -length * duration <= float(str(start)) <= duration
    if reaches and settings.get("psd_dict") in _UNSET:
        return {}
    before = min(each.span[0] - each.model.span[0] for each in detectors)
    if before < duration:  # so the span starts in the segment
        after = min(each.model.span[1] - each.span[0] for each in detectors)
        return {"psd_start_time": "0", "psd_length": min(length, int(after // duration))}
    return {"psd_start_time": None, "psd_length": min(length, int(before // duration))}


def _without_steering(settings: Settings) -> dict[str, Any]:
    """Drop the keys that steer the fit of the glitches, which a run without that fit refuses."""
    if (text := settings.get("extra_likelihood_kwargs")) in _UNSET:
        return {}
    given = entries(str(text))
    rest = {key: value for key, value in given.items() if key.replace("-", "_") not in STEERING}
    return {} if rest == given else {"extra_likelihood_kwargs": _as_text(rest) if rest else None}


def _reweighting(settings: Settings) -> dict[str, Any]:
    changes = settings.get("reweighting") or {}
    return {name.replace("_", "-"): value for name, value in changes.items()}


def _without_reweighted_likelihood(settings: Settings) -> dict[str, Any]:
    rest = _reweighting(settings)
    if rest.pop("likelihood-type", None) is None:
        return {}
    rest.pop("extra-likelihood-kwargs", None)
    return {"reweighting_configuration": _as_text(rest) if rest else None}


def _is_ours(likelihood: Any) -> bool:
    if "." not in str(likelihood):
        return False
    named = pkgutil.resolve_name(likelihood)
    return isinstance(named, type) and issubclass(named, pkgutil.resolve_name(_LIKELIHOOD))


def _differs(new: Any, old: Any) -> bool:
    return old not in _UNSET if new in _UNSET else str(new) != str(old)


def _as_text(items: Mapping[str, Any]) -> str:
    return "{" + ", ".join(f"{name}: {value}" for name, value in items.items()) + "}"


def _name_in(line: str) -> str:
    return re.split(r"\s*=", line.strip(), maxsplit=1)[0].replace("_", "-")
