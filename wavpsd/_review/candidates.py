"""The posterior probability of each of a detector's candidate glitches."""

from typing import NamedTuple

import numpy as np
from scipy.signal.windows import tukey
from scipy.special import expit

from wavpsd._api.inner_product import Segment, glitch_mixture, own_samples
from wavpsd._core.arrays import Floats
from wavpsd._glitches.records import Transient

from .likelihood import DetectorLikelihood

_COINCIDENT = 0.2  # seconds from a candidate to a transient that several detectors share


class PosteriorCandidate(NamedTuple):
    """A candidate glitch, and its probability before the data and on average over the samples."""

    transient: Transient
    prior_probability: float
    probability: float
    is_loud: bool  # over the threshold for a glitch, and no part of the run's signal
    is_coherent: bool  # in another detector too, so that it may be a signal
    is_hidden: bool = False  # probable only in data that the run's taper or band left out

    @property
    def is_present(self) -> bool:
        """Whether it is spoken of as being in the data besides the signal."""
        return self.is_loud or self.probability > 0.5

    def __str__(self) -> str:
        own = self.transient
        return f"{own.time:.2f} s, with an SNR of {own.snr:.0f} near {own.frequency:.0f} Hz"


def posterior_candidates(detector: DetectorLikelihood) -> list[PosteriorCandidate]:
    """Return the segment's candidates, in order of time."""
    account, in_run = detector.model._findings, detector.with_glitches.probabilities
    coherent = [each.time for each in account.mergers if each.witnesses]
    coherent += [each.time for each in account.notes if each.witnesses]
    candidates, found = account.hypotheses.candidates, []
    is_cut = [_is_cut(each.transient, detector) for each in candidates]
    chances = np.where(is_cut, _in_padded_segment(detector), in_run) if any(is_cut) else in_run
    for index, candidate in enumerate(candidates):
        own, prior, chance = candidate.transient, expit(candidate.log_odds), float(chances[index])
        is_loud = not detector.is_signal[index] and any(
            own.start <= loud.time <= own.end and own.low <= loud.frequency <= own.high
            for loud in account.transients
        )
        is_coherent = any(own.start - _COINCIDENT < t < own.end + _COINCIDENT for t in coherent)
        is_hidden = bool(in_run[index] <= 0.5 < chance)
        found.append(PosteriorCandidate(own, float(prior), chance, is_loud, is_coherent, is_hidden))
    return found


def _is_cut(transient: Transient, detector: DetectorLikelihood) -> bool:
    """Tell whether a transient peaks in the run's taper, or outside its segment or band."""
    segment = detector.segment
    sample = round((transient.time - segment.start) * segment.sample_rate)
    is_untapered = 0 <= sample < segment.window.size and segment.window[sample] == 1
    return not (is_untapered and detector.band[round(transient.frequency * segment.duration)])


def _in_padded_segment(detector: DetectorLikelihood) -> Floats:
    """Return the probabilities in a longer segment with no gap in its band, given one sample."""
    model, signal, rate = detector.model, detector.waveform(0), detector.segment.sample_rate
    size = signal.size
    band = np.fft.rfftfreq(size, 1 / rate) >= detector.frequencies[0]
    start, window = model._strain.time(detector.padded.start), tukey(size, rate / size)
    longer = Segment(np.empty(0, complex), band, start, rate, window)
    longer = longer._replace(data=longer.transform(own_samples(model, longer)))
    return glitch_mixture(model, longer).overlaps(longer.transform(signal)).probabilities()
