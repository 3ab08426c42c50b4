"""Make each sample's signal once, check that it belongs with the strain, and run every test."""

from typing import NamedTuple

import numpy as np

from wavpsd._api.inner_product import naming
from wavpsd._api.model import NoiseModel
from wavpsd._core.arrays import Floats, squared_magnitude

from .analysis import Analysis, Progress
from .detector import Detector
from .residuals import residual_tests
from .treatments import Reweighting
from .verdict import Evidence, Verdict, judge

LOW_BAND_EDGE = 40.0  # Hz; scattered light lies mostly below
# The spread in log likelihood that an approximate likelihood may have about the exact one, and that
# another estimate of the same noise's PSD may give.
_SAME_LIKELIHOOD, _SAME_NOISE = 1.0, 5.0
_MISSING_SNR = 5.0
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
            _require_signal(each, analysis.count)
    in_segment = {}
    for each in detectors:
        progress.begin(f"fitting {each.name}'s glitches")
        with naming(each.name):
            in_segment[each.name] = each.glitches
    progress.begin("reweighting")
    own = np.sum([each.as_run.values for each in detectors], axis=0)
    best = int(own.argmax())
    reweighting = Reweighting(detectors, analysis.parameters, _error(analysis, own))
    evidence = Evidence(
        list(reweighting.outcomes(low_band, analysis.is_marginalized)),
        residual_tests(detectors, best),
        in_segment,
        {each.name: each.model.transients for each in detectors},
        analysis.is_marginalized,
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


def _require_signal(detector: Detector, count: int) -> None:
    """Refuse a strain in which the posterior's signals are not found."""
    signals = [detector.signal(row) for row in np.linspace(0, count - 1, 20, dtype=int)]
    optimal = np.array([np.sqrt(squared_magnitude(signal).sum()) for signal in signals])
    overlaps = np.array([np.vdot(signal, detector.data).real for signal in signals])
    expected, found = np.median(optimal), np.median(overlaps / np.maximum(optimal, 1e-9))
    if found < expected / 2 and expected - found > _MISSING_SNR:
        raise ValueError(
            f"the result's signal should have an SNR of {expected:.1f} in this strain, but has "
            f"{found:.1f}; the result is of other data, or records the wrong waveform model"
        )


def _error(analysis: Analysis, own: Floats) -> Floats:
    """Return what our likelihood has over the run's, and refuse a run that it cannot be."""
    if analysis.recorded is None:
        return np.zeros(own.size)
    error = own - analysis.recorded
    error -= error.mean()
    if not error.std() <= (_SAME_LIKELIHOOD if analysis.is_exact else _SAME_NOISE):
        causes = "" if analysis.is_exact else ", or give the run's own PSDs, band and roll-off"
        raise ValueError(
            f"the samples' log likelihoods differ from those in the result by {error.std():.1f}; "
            f"check that the waveform model and the data are the run's{causes}"
        )
    return error * (not analysis.is_exact)
