"""Make each sample's signal once, check that it belongs with the strain, and run every test."""

import warnings
from typing import NamedTuple

import numpy as np

from wavpsd._api.inner_product import Ranges, fitted_to, naming
from wavpsd._api.model import NoiseModel

from .analysis import Analysis, Progress
from .configuration import is_subtracted
from .detector import Detector
from .glitches import weighed
from .rebuilding import compare, require_signal
from .residuals import residual_tests
from .treatments import Reweighting
from .verdict import Evidence, Verdict, judge

LOW_BAND_EDGE = 40.0  # Hz; scattered light lies mostly below
_SAME_DATA = 0.5  # of the noise's amplitude


class Assessment(NamedTuple):
    """A run, what was found of it, which of its samples fits best, and the pipeline's warnings."""

    analysis: Analysis
    detectors: list[Detector]
    best: int
    evidence: Evidence
    verdict: Verdict
    warnings: tuple[str, ...]


def steps(detectors: int) -> int:
    """Return how many steps of progress `assess` takes."""
    return detectors + 3


def assess(analysis: Analysis, progress: Progress, low_band: float = LOW_BAND_EDGE) -> Assessment:
    """Review a run."""
    models = {name: _model(analysis, name, progress) for name in analysis.detectors}
    progress.begin("fitting the glitches")
    # These segments only say where to fit. How the run's data differ is checked afterwards.
    segments = {name: x.segment._replace(injected=False) for name, x in analysis.detectors.items()}
    with warnings.catch_warnings(record=True, action="always") as caught:
        models = fitted_to(models, segments, Ranges())
    detectors = [_detector(analysis, name, model) for name, model in models.items()]
    progress.begin("making the waveforms")
    done = 0
    for block in analysis.waveforms():
        for each in detectors:
            each.keep(done, block[each.name])
        done += len(block[detectors[0].name])
        progress.report(done / analysis.count)
    for each in detectors:
        with naming(each.name):
            require_signal(each, analysis.count)
    progress.begin("reweighting")
    rebuilt = compare(analysis, detectors)
    told = [each.message for each in caught if issubclass(each.category, UserWarning)]
    for warning in told:
        warnings.warn(warning, stacklevel=3)
    best = int(np.sum([each.as_run.values for each in detectors], axis=0).argmax())
    evidence = Evidence(
        list(Reweighting(detectors, analysis.parameters, rebuilt.error).outcomes(low_band)),
        residual_tests(detectors, best),
        {each.name: weighed(each) for each in detectors},
        {each.name: each.model.transients for each in detectors},
        analysis.is_marginalized,
        rebuilt.doubts,
        is_subtracted(analysis.settings) or any(each.was_cleaned for each in detectors),
    )
    return Assessment(analysis, detectors, best, evidence, judge(evidence), tuple(map(str, told)))


def _model(analysis: Analysis, name: str, progress: Progress) -> NoiseModel:
    progress.begin(f"estimating {name}'s PSD")
    observed = analysis.detectors[name]
    segment = observed.segment
    lowest = segment.in_band.argmax() * segment.sample_rate / segment.window.size
    with naming(name):
        return observed.model or NoiseModel(
            observed.strain,
            protect=analysis.protect[name],
            low_frequency=float(lowest) or None,
            gaps="skip",
        )


def _detector(analysis: Analysis, name: str, model: NoiseModel) -> Detector:
    with naming(name):
        detector = Detector(
            name, analysis.detectors[name], model, analysis.count, analysis.is_marginalized
        )
        # A median, since the run may have had a glitch gated or subtracted.
        seen, change = (
            np.median(np.abs(detector.in_time(white)))
            for white in (detector.data, detector.data - detector.whitened(detector.own))
        )
        if not change < _SAME_DATA * seen:
            raise ValueError(
                "this strain is not what the run analysed at {:.3f} to {:.3f}; ".format(
                    *detector.span
                )
                + "check its detector, its channel and its times"
            )
    return detector
