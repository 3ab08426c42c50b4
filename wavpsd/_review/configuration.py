"""The lines of a bilby_pipe ini file that give each treatment, and the file for a new run."""

import re
from collections.abc import Mapping
from typing import Any

from .treatments import GLITCHES, LOW_BAND, UNCERTAINTY, Outcome

_LIKELIHOOD = "bilby_wavpsd.GlitchMarginalizedLikelihood"
_FAST = ("ROQ", "MB", "RelativeBinning")
_UNSET = (None, "None", "", False)


def lines_for(
    outcome: Outcome, settings: Mapping[str, Any], lowest: Mapping[str, float]
) -> list[str]:
    """Return the lines to change, given the run's settings and its lowest frequencies."""
    if outcome.kind == LOW_BAND:
        # The waveform would otherwise start at the lowest of the detectors' frequencies.
        edges = {"waveform": min(lowest.values()), **lowest, outcome.detector: outcome.frequency}
        listed = ", ".join(f"{name}: {value:g}" for name, value in edges.items())
        return [f"minimum-frequency = {{{listed}}}"]
    if outcome.kind == GLITCHES:
        is_fast = any(name in str(settings.get("likelihood_type")) for name in _FAST)
        lines = [
            f"reweighting-configuration = {{likelihood-type: {_LIKELIHOOD}}}"
            if is_fast
            else f"likelihood-type = {_LIKELIHOOD}"
        ]
        undone = {"time_marginalization": False, "segment_auto_gating_configuration": None}
    else:
        lines = ["psd-method = wavelet-adaptive" + ":at=segment" * (outcome.kind != UNCERTAINTY)]
        undone = {"psd_dict": None}
    return lines + [
        f"{name.replace('_', '-')} = {value}"
        for name, value in undone.items()
        if settings.get(name) not in _UNSET
    ]


def new_run(configuration: str, settings: Mapping[str, Any], key: str, lines: list[str]) -> str:
    """Return a run's complete ini file with some lines changed, and an output folder of its own."""
    if not configuration:
        return "\n".join(["# Put these lines in the run's ini file for bilby_pipe.", *lines, ""])
    outdir = str(settings.get("outdir") or "outdir").rstrip("/")
    lines = [*lines, f"outdir = {outdir}_{key}", "webdir = None"]
    changed = {_name_in(line) for line in lines}
    kept = [line for line in configuration.splitlines() if _name_in(line) not in changed]
    return "\n".join(["# These lines differ from the reviewed run's.", *lines, "", *kept, ""])


def _name_in(line: str) -> str:
    return re.split(r"\s*=", line.strip(), maxsplit=1)[0].replace("_", "-")
