"""The findings of a review, as plain data and as files."""

import json
import os
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from wavpsd._core.arrays import Floats
from wavpsd._files.atomic import check_destination, replacing
from wavpsd._review.assessment import Assessment
from wavpsd._review.likelihood import DetectorLikelihood
from wavpsd._review.page import page
from wavpsd._review.treatments import Treatment
from wavpsd._version import __version__

from .ini import SUBTRACT, lines_for, new_ini


def checked_page(path: Path) -> Path:
    """Refuse a name that a browser would not open, or that one of the other files may have."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"{path}: the page's name must end in .html")
    return path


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
        self._assessment, self._run = assessment, assessment.run
        self.conclusion, self.verdict, self.recommendation, remedy = assessment.verdict
        self.flagged, self.untested = self.conclusion != "clear", assessment.evidence.untested
        self.ini_lines = self._lines(remedy) if remedy else []
        if any(SUBTRACT in line for line in self.ini_lines[:1]):
            self.recommendation = "Run again with the glitches subtracted, and a PSD that matches."

    def __repr__(self) -> str:
        return f"<Review: {self.verdict} {self.recommendation}>"

    @cached_property
    def findings(self) -> dict[str, Any]:
        """All that the page says, as the JSON file has it."""
        run, detectors, _, evidence, _, warnings = self._assessment
        names = "flagged", "conclusion", "verdict", "recommendation", "ini_lines", "untested"
        found = {name: getattr(self, name) for name in names} | {
            "label": run.label,
            "version": __version__,
            "samples": run.size,
            "glitches_marginalized": run.is_marginalized,
            "notes": run.notes,
            "warnings": warnings,
            "detectors": {each.name: self._of_detector(each) for each in detectors},
            "residual_tests": [test._asdict() for test in evidence.tests],
            "as_run": self._intervals(np.ones(run.size)),
            "treatments": {each.key: self._of_treatment(each) for each in evidence.treatments},
        }
        # Standard JSON holds no NaN or infinity.
        return dict(json.loads(json.dumps(found, default=float), parse_constant=lambda name: None))

    def save(self, path: str | os.PathLike[str]) -> list[Path]:
        """Write the page, and beside it the JSON and an ini file for each run that is needed.

        Returns
        -------
        list of pathlib.Path
            The files written, with the page first.
        """
        path, assessment, runs = checked_page(Path(path)), self._assessment, {}
        texts = {path: "", path.with_suffix(".json"): json.dumps(self.findings, indent=1) + "\n"}
        for each in assessment.evidence.treatments:
            if each.needs_run or each is assessment.verdict.remedy:
                runs[each.key] = name = f"{path.stem}-{each.key}.ini"
                texts[path.with_name(name)] = new_ini(self._run.origin, each.key, self._lines(each))
        for destination in texts:
            check_destination(destination, ())
        texts[path] = page(assessment, self.findings, runs)
        for destination, text in texts.items():
            with replacing(destination, destination.suffix) as draft:
                draft.write_text(text, encoding="utf-8", errors="replace")
        return list(texts)

    def _lines(self, treatment: Treatment) -> list[str]:
        return lines_for(treatment, self._run.origin, self._assessment.detectors)

    def _of_detector(self, detector: DetectorLikelihood) -> dict[str, Any]:
        candidates = self._assessment.evidence.candidates[detector.name]
        return {
            "segment": detector.segment.span,
            "strain": detector.model.span,
            "band": detector.frequencies[[0, -1]].tolist(),
            "suppressed": detector.suppressed,
            "snr": detector.snr(self._assessment.best),
            "glitches": [each.transient._asdict() for each in candidates if each.is_loud],
            "candidates": [
                each.transient._asdict()
                | {"prior_probability": each.prior_probability, "probability": each.probability}
                | {"may_be_signal": each.is_coherent}
                for each in candidates
            ],
        }

    def _of_treatment(self, treatment: Treatment) -> dict[str, Any]:
        return {
            "title": treatment.title,
            "effective_samples": treatment.effective,
            "needs_new_run": treatment.needs_run,
            "reach": treatment.reach,
            "tested": treatment.is_tested,
            "ini_lines": self._lines(treatment),
            "shifts": {name: shift._asdict() for name, shift in treatment.shifts.items()},
            "posterior": None if treatment.needs_run else self._intervals(treatment.weights),
        }

    def _intervals(self, weights: Floats) -> dict[str, dict[str, float]]:
        """Return each parameter's median and 90% interval."""
        found = {}
        for name, values in self._run.parameters.items():
            order = np.argsort(values)
            below = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
            low, median, high = np.interp([0.05, 0.5, 0.95], below, values[order])
            found[name] = {"low": low, "median": median, "high": high}
        return found
