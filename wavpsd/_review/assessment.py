"""Fit the noise, make each sample's signal once, and run every test."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wavpsd._api.inner_product import Ranges, fitted_to, naming
from wavpsd._api.model import NoiseModel

from . import consistency
from .candidates import posterior_candidates
from .likelihood import DetectorLikelihood
from .residuals import residual_tests
from .run import FinishedRun
from .treatments import treatments
from .verdict import Evidence, Verdict, judge

MOST_SAMPLES = 5000
LOW_BAND_EDGE = 40.0  # Hz; scattered light lies mostly below


class Assessment(NamedTuple):
    """A run, what was found of it, which of its samples fits best, and the glitch fit's doubts."""

    run: FinishedRun
    detectors: list[DetectorLikelihood]
    best: int
    evidence: Evidence
    verdict: Verdict
    warnings: tuple[str, ...]


def assess(
    run: FinishedRun,
    low_band: float = LOW_BAND_EDGE,
    begin: Callable[[str], None] = lambda label: None,
    report: Callable[[float], None] = lambda share: None,
) -> Assessment:
    """Review a run. ``begin`` is told of its four steps, and ``report`` how far the longest is."""
    begin("estimating the PSDs")
    models = {name: data.model or _model(run, name) for name, data in run.detectors.items()}
    begin("fitting the glitches")
    # These segments only say where to fit. How the run's data differ is checked afterwards.
    segments = {name: x.segment._replace(injected=False) for name, x in run.detectors.items()}
    with warnings.catch_warnings(record=True, action="always") as caught:
        models = fitted_to(models, segments, Ranges())
    detectors = []
    for name, data in run.detectors.items():
        with naming(name):
            each = DetectorLikelihood(name, data, models[name], run.size, run.is_marginalized)
            consistency.require_same_strain(each)
        detectors.append(each)
    begin("making the waveforms")
    done = 0
    for block in run.waveforms:
        for each in detectors:
            each.store(done, block[each.name][:, each.band])
        done += len(block[each.name])
        report(done / run.size)
    begin("reweighting")
    error, doubts = consistency.compare_with_result(run, detectors)
    told = [each.message for each in caught if issubclass(each.category, UserWarning)]
    for warning in told:
        warnings.warn(warning, stacklevel=3)
    best = int(np.sum([each.as_run.values for each in detectors], axis=0).argmax())
    evidence = Evidence(
        list(treatments(detectors, run.parameters, error, low_band)),
        residual_tests(detectors, best),
        {each.name: posterior_candidates(each) for each in detectors},
        {each.name: each.model.transients for each in detectors},
        run.is_marginalized,
        doubts,
        run.is_subtracted or any(each.was_cleaned for each in detectors),
    )
    return Assessment(run, detectors, best, evidence, judge(evidence), tuple(map(str, told)))


def _model(run: FinishedRun, name: str) -> NoiseModel:
    segment, options = run.detectors[name].segment, dict(run.model_options[name])
    options.setdefault("low_frequency", float(segment.in_band.argmax() / segment.duration) or None)
    with naming(name):
        return NoiseModel(run.detectors[name].strain, gaps="skip", **options)
