"""The findings of a review, as plain data and as files."""

import json
import math
import os
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from wavpsd._core.arrays import Floats
from wavpsd._files.atomic import check_destination, replacing
from wavpsd._glitches.records import Transient
from wavpsd._version import __version__

from .assessment import Assessment
from .configuration import SUBTRACT, lines_for, new_run
from .page import page
from .treatments import Outcome

_LEVELS = {"low": 0.05, "median": 0.5, "high": 0.95}


def checked_page(path: Path) -> Path:
    """Refuse a name that a browser would not open, or that one of the other files may have."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"{path}: the page's name must end in .html")
    return path


def _numbers(transient: Transient) -> dict[str, Any]:
    return {name: float(value) for name, value in transient._asdict().items()}


def _without_nan(item: Any) -> Any:
    """Put None for each number that JSON cannot hold."""
    if isinstance(item, dict):
        return {key: _without_nan(value) for key, value in item.items()}
    if isinstance(item, list):
        return list(map(_without_nan, item))
    return None if isinstance(item, float) and not math.isfinite(item) else item


class Review:
    """What `review` found.

    Attributes
    ----------
    flagged : bool
        Whether someone should act. It is false only if every test was made, and passed.
    conclusion : str
        ``"clear"``, ``"concern"`` or ``"could-not-tell"``.
    verdict, recommendation : str
    untested : list of str
        What could not be tested, and what would allow it.
    ini_lines : list of str
        The lines to change in bilby_pipe's ini file.
    """

    def __init__(self, assessment: Assessment) -> None:
        self._assessment = assessment
        verdict = assessment.verdict
        self.flagged, self.verdict = verdict.flagged, verdict.text
        self.conclusion, self.recommendation = verdict.conclusion, verdict.recommendation
        self.untested = assessment.evidence.untested
        self.ini_lines = self._lines(verdict.remedy) if verdict.remedy else []
        if any(SUBTRACT in line for line in self.ini_lines[:1]):
            self.recommendation = "Run again with the glitches subtracted, and a PSD that matches."

    def __repr__(self) -> str:
        return f"<Review: {self.verdict} {self.recommendation}>"

    @cached_property
    def findings(self) -> dict[str, Any]:
        """All that the page says, as the JSON file has it."""
        analysis, detectors, best, evidence, _, warnings = self._assessment
        found = {
            "flagged": self.flagged,
            "conclusion": self.conclusion,
            "verdict": self.verdict,
            "recommendation": self.recommendation,
            "ini_lines": self.ini_lines,
            "untested": self.untested,
            "label": analysis.label,
            "version": __version__,
            "samples": analysis.count,
            "glitches_marginalized": analysis.is_marginalized,
            "notes": list(analysis.notes),
            "warnings": list(warnings),
            "detectors": {
                each.name: {
                    "segment": list(each.span),
                    "strain": list(each.model.span),
                    "band": each.frequencies[[0, -1]].tolist(),
                    "suppressed": list(map(list, each.suppressed)),
                    "snr": each.snr(best),
                    "glitches": [
                        _numbers(one.transient)
                        for one in evidence.candidates[each.name]
                        if one.is_loud
                    ],
                    "candidates": [
                        _numbers(one.transient)
                        | {
                            "prior_probability": one.prior_probability,
                            "probability": one.probability,
                            "may_be_signal": one.is_coherent,
                        }
                        for one in evidence.candidates[each.name]
                    ],
                }
                for each in detectors
            },
            "residual_tests": [test._asdict() for test in evidence.tests],
            "as_run": self._intervals(np.ones(analysis.count)),
            "treatments": {each.key: self._described(each) for each in evidence.outcomes},
        }
        return dict(_without_nan(found))

    def save(self, path: str | os.PathLike[str]) -> list[Path]:
        """Write the page, and beside it the JSON and an ini file for each run that is needed.

        Returns
        -------
        list of pathlib.Path
            The files written, with the page first.
        """
        path, assessment = checked_page(Path(path)), self._assessment
        analysis, runs = assessment.analysis, {}
        texts = {path: "", path.with_suffix(".json"): json.dumps(self.findings, indent=1) + "\n"}
        for each in assessment.evidence.outcomes:
            if each.needs_run or each is assessment.verdict.remedy:
                ini = path.with_name(f"{path.stem}-{each.key}.ini")
                lines, runs[each.key] = self._lines(each), ini.name
                texts[ini] = new_run(analysis.configuration, analysis.settings, each.key, lines)
        for destination in texts:
            check_destination(destination, ())
        texts[path] = page(assessment, self.findings, runs)
        for destination, text in texts.items():
            with replacing(destination, destination.suffix) as draft:
                draft.write_text(text, encoding="utf-8", errors="replace")
        return list(texts)

    def _lines(self, outcome: Outcome) -> list[str]:
        return lines_for(outcome, self._assessment.analysis.settings, self._assessment.detectors)

    def _described(self, outcome: Outcome) -> dict[str, Any]:
        return {
            "title": outcome.title,
            "effective_samples": outcome.effective,
            "needs_new_run": outcome.needs_run,
            "reach": outcome.reach,
            "tested": outcome.is_tested,
            "ini_lines": self._lines(outcome),
            "shifts": {name: shift._asdict() for name, shift in outcome.shifts.items()},
            "posterior": None if outcome.weights is None else self._intervals(outcome.weights),
        }

    def _intervals(self, weights: Floats) -> dict[str, dict[str, float]]:
        """Return each parameter's median and 90% interval."""
        found = {}
        for name, values in self._assessment.analysis.parameters.items():
            order = np.argsort(values)
            below = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
            found[name] = {
                key: float(np.interp(level, below, values[order])) for key, level in _LEVELS.items()
            }
        return found
