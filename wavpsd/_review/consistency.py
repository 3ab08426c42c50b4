"""Check that the strain, the signals and the rebuilt likelihood are those that the run had."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from wavpsd._api.inner_product import naming
from wavpsd._core.arrays import Floats, Integers, squared_magnitude

from .likelihood import DetectorLikelihood
from .run import FinishedRun


class _Tolerance(NamedTuple):
    """How far two log likelihoods may differ: from sample to sample, and in the mean."""

    spread: float
    relative: float
    absolute: float


# What an approximate likelihood may do, what another estimate of the same noise's PSD may do, and
# what neither can.
_SAME_LIKELIHOOD = _Tolerance(1.0, 0.1, 1.0)
_SAME_NOISE = _Tolerance(5.0, 1 / 3, 2.0)
_SAME_RUN = _Tolerance(5.0, 2 / 3, 5.0)


def require_same_strain(detector: DetectorLikelihood) -> None:
    """Refuse a strain that differs from the run's data by half the noise's amplitude or more."""
    white = detector.data, detector.data - detector.raw_data
    # A median over time, since the run may have had a glitch gated or subtracted.
    noise, change = (np.median(np.abs(fft.irfft(detector.on_grid(each)))) for each in white)
    if not change < noise / 2:
        start, end = detector.segment.span
        raise ValueError(
            f"this strain is not what the run analysed at {start:.3f} to {end:.3f}; "
            "check its detector, its channel and its times"
        )


def _require_signal(detector: DetectorLikelihood, rows: Integers) -> None:
    """Refuse a strain in which some samples' SNR is under half the optimal one, and 5 short."""
    optimal = np.array([detector.snr(row) for row in rows])
    overlaps = np.array([np.vdot(detector.signal(row), detector.data).real for row in rows])
    expected, found = np.median(optimal), np.median(overlaps / np.maximum(optimal, 1e-9))
    if found < min(expected / 2, expected - 5):
        raise ValueError(
            f"the result's signal should have an SNR of {expected:.1f} in this strain, but has "
            f"{found:.1f}; the result is of other data, or records the wrong waveform model"
        )


def compare_with_result(
    run: FinishedRun, detectors: list[DetectorLikelihood]
) -> tuple[Floats, list[str]]:
    """Compare our SNRs and log likelihoods with the result's, and refuse another run's.

    Return our log likelihoods less the result's, with a mean of 0, and any doubt that they agree.
    """
    rows = np.linspace(0, run.size - 1, 20, dtype=int)
    means = []  # each as a log likelihood, ours and the result's, and then in words
    for each in detectors:
        with naming(each.name):
            _require_signal(each, rows)
        if each.name in run.snrs:
            ours, theirs = np.mean(list(map(each.snr, rows))), run.snrs[each.name][rows].mean()
            text = f"the SNR in {each.name} is {ours:.3g} here and {theirs:.3g} in the result"
            means.append((ours**2 / 2, theirs**2 / 2, text))
    is_linear = run.is_marginalized and run.is_from_snrs
    own = np.sum([x.as_run.from_snrs if is_linear else x.as_run.values for x in detectors], axis=0)
    error = np.zeros(run.size) if run.log_likelihoods is None else own - run.log_likelihoods
    # A mixture's ratio to noise depends on its candidates, which a new fit may not share.
    is_comparable = run.is_exact or run.is_from_snrs or not run.is_marginalized
    if run.log_likelihoods is not None and is_comparable:
        theirs = run.log_likelihoods.mean()
        # A result does not always say whether it holds the likelihood or its ratio to noise's.
        noise = -sum(squared_magnitude(each.analysed).sum() for each in detectors) / 2
        ours = min(own.mean(), own.mean() + noise, key=lambda mean: abs(mean - theirs))
        text = f"the samples' mean log likelihood is {ours:.1f} here and {theirs:.1f} in the result"
        means.append((ours, theirs, text))

    def difference(allowed: _Tolerance) -> str:
        for a, b, text in means:
            if not abs(a - b) <= allowed.absolute + allowed.relative * max(abs(a), abs(b)):
                return text
        text = f"the samples' log likelihoods differ from those in the result by {error.std():.1f}"
        return "" if error.std() <= allowed.spread else text

    remedy = "check that the waveform model, the data, the PSDs, the band and the roll-off are "
    remedy += "the run's"
    if text := difference(_SAME_RUN):
        raise ValueError(f"{text}; {remedy}")
    doubts = []
    if text := difference(_SAME_LIKELIHOOD if run.is_exact else _SAME_NOISE):
        doubts.append(f"The run's likelihood was not reproduced: {text}. Please {remedy}.")
    if run.log_likelihoods is None and not means:
        doubts.append(
            "The run's likelihood could not be checked, since the result holds neither each "
            "sample's SNRs nor its log likelihood with nothing marginalised. Bilby's "
            "generate_all_bbh_parameters adds the SNRs."
        )
    return error - error.mean(), doubts
