"""Check that the likelihood which the review has rebuilt is the one that the run sampled."""

from typing import NamedTuple

import numpy as np

from wavpsd._core.arrays import Floats, squared_magnitude

from .analysis import Analysis
from .detector import Detector


class _Tolerance(NamedTuple):
    """How far two log likelihoods may differ: from sample to sample, and on average."""

    spread: float
    share: float
    offset: float

    def allows(self, ours: float, theirs: float) -> bool:
        """Tell whether two means agree."""
        return abs(ours - theirs) <= self.offset + self.share * max(abs(ours), abs(theirs))


# What an approximate likelihood may do, what another estimate of the same noise's PSD may do, and
# what neither can.
_SAME_LIKELIHOOD = _Tolerance(1.0, 0.1, 1.0)
_SAME_NOISE = _Tolerance(5.0, 1 / 3, 2.0)
_SAME_RUN = _Tolerance(5.0, 2 / 3, 5.0)
_SIGNALS, _MISSING_SNR = 20, 5.0


class Rebuilt(NamedTuple):
    """What our log likelihood of each sample has over the run's, and any doubt that they agree."""

    error: Floats
    doubts: tuple[str, ...] = ()


def require_signal(detector: Detector, count: int) -> None:
    """Refuse a strain in which the posterior's signals are not found."""
    signals = [detector.signal(row) for row in np.linspace(0, count - 1, _SIGNALS, dtype=int)]
    optimal = np.array([np.sqrt(squared_magnitude(signal).sum()) for signal in signals])
    overlaps = np.array([np.vdot(signal, detector.data).real for signal in signals])
    expected, found = np.median(optimal), np.median(overlaps / np.maximum(optimal, 1e-9))
    if found < expected / 2 and expected - found > _MISSING_SNR:
        raise ValueError(
            f"the result's signal should have an SNR of {expected:.1f} in this strain, but has "
            f"{found:.1f}; the result is of other data, or records the wrong waveform model"
        )


def compare(analysis: Analysis, detectors: list[Detector]) -> Rebuilt:
    """Compare our log likelihoods and SNRs with the result's, and refuse another run's."""
    is_linear = analysis.is_marginalized and analysis.is_from_snrs
    terms = [each.as_run.from_snrs if is_linear else each.as_run.values for each in detectors]
    own = np.array(terms).sum(axis=0)
    error = np.zeros(own.size) if analysis.recorded is None else own - analysis.recorded
    means = _means(analysis, detectors, own)

    def difference(tolerance: _Tolerance) -> str:
        for text, ours, theirs in means:
            if not tolerance.allows(ours, theirs):
                return text
        spread = error.std()
        text = f"the samples' log likelihoods differ from those in the result by {spread:.1f}"
        return "" if spread <= tolerance.spread else text

    remedy = "check that the waveform model, the data, the PSDs, the band and the roll-off are "
    remedy += "the run's"
    if text := difference(_SAME_RUN):
        raise ValueError(f"{text}; {remedy}")
    doubts = []
    if text := difference(_SAME_LIKELIHOOD if analysis.is_exact else _SAME_NOISE):
        doubts.append(f"The run's likelihood was not reproduced: {text}. Please {remedy}.")
    if analysis.recorded is None and not means:
        doubts.append(
            "The run's likelihood could not be checked, since the result holds neither each "
            "sample's SNRs nor its log likelihood with nothing marginalised. Bilby's "
            "generate_all_bbh_parameters adds the SNRs."
        )
    return Rebuilt(error - error.mean(), tuple(doubts))


def _means(
    analysis: Analysis, detectors: list[Detector], own: Floats
) -> list[tuple[str, float, float]]:
    """Return each mean that the result records, as a log likelihood: in words, ours and theirs."""
    found = []
    rows = np.linspace(0, own.size - 1, _SIGNALS, dtype=int)
    for each in detectors:
        if each.name in analysis.snrs:
            ours = float(np.mean([each.snr(row) for row in rows]))
            theirs = float(analysis.snrs[each.name][rows].mean())
            text = f"the SNR in {each.name} is {ours:.3g} here and {theirs:.3g} in the result"
            found.append((text, ours**2 / 2, theirs**2 / 2))
    # A mixture's ratio to noise depends on its candidates, which a new fit may not share.
    is_comparable = analysis.is_exact or analysis.is_from_snrs or not analysis.is_marginalized
    if analysis.recorded is not None and is_comparable:
        theirs = float(analysis.recorded.mean())
        # A result does not always say whether it holds the likelihood or its ratio to noise's.
        noise = -sum(squared_magnitude(each.analysed).sum() for each in detectors) / 2
        ours = float(min(own.mean(), own.mean() + noise, key=lambda mean: abs(mean - theirs)))
        text = f"the samples' mean log likelihood is {ours:.1f} here and {theirs:.1f} in the result"
        found.append((text, ours, theirs))
    return found
