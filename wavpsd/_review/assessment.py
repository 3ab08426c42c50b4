"""Make each sample's signal once, check that it belongs with the strain, and run every test."""

from typing import NamedTuple

import numpy as np

from wavpsd._api.inner_product import naming
from wavpsd._api.model import NoiseModel

from .analysis import Analysis, Progress
from .detector import Detector
from .rebuilding import compare, require_signal
from .residuals import residual_tests
from .treatments import Reweighting
from .verdict import Evidence, Verdict, judge

LOW_BAND_EDGE = 40.0  # Hz; scattered light lies mostly below
_SAME_DATA = 0.5  # of the noise's amplitude


class Assessment(NamedTuple):
    """A run, what was found of it, and which of its samples fits best."""

    analysis: Analysis
    detectors: list[Detector]
    best: int
    evidence: Evidence
    verdict: Verdict


def steps(detectors: int) -> int:
    """Return how many steps of progress `assess` takes."""
    return 2 * detectors + 2


def assess(analysis: Analysis, progress: Progress, low_band: float = LOW_BAND_EDGE) -> Assessment:
    """Review a run."""
    detectors = [_detector(analysis, name, progress) for name in analysis.detectors]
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
    in_segment = {}
    for each in detectors:
        progress.begin(f"fitting {each.name}'s glitches")
        with naming(each.name):
            in_segment[each.name] = each.glitches
    progress.begin("reweighting")
    own = np.sum([each.as_run.values for each in detectors], axis=0)
    rebuilt = compare(analysis, detectors, own)
    best = int(own.argmax())
    reweighting = Reweighting(detectors, analysis.parameters, rebuilt.error)
    evidence = Evidence(
        list(reweighting.outcomes(low_band, analysis.is_marginalized)),
        residual_tests(detectors, best),
        in_segment,
        {each.name: each.model.transients for each in detectors},
        analysis.is_marginalized,
        rebuilt.doubts,
    )
    return Assessment(analysis, detectors, best, evidence, judge(evidence))


def _detector(analysis: Analysis, name: str, progress: Progress) -> Detector:
    progress.begin(f"estimating {name}'s PSD")
    observed = analysis.detectors[name]
    segment = observed.segment
    lowest = segment.in_band.argmax() * segment.sample_rate / segment.window.size
    with naming(name):
        model = observed.model or NoiseModel(
            observed.strain,
            protect=analysis.protect[name],
            low_frequency=float(lowest) or None,
            gaps="skip",
        )
        detector = Detector(name, observed, model, analysis.count, analysis.is_marginalized)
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
