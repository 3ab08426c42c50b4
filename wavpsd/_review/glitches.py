"""What the posterior makes of each of a detector's candidate glitches."""

from typing import NamedTuple

import numpy as np
from scipy.signal import windows
from scipy.special import expit

from wavpsd._api.inner_product import Segment, glitch_mixture, own_samples
from wavpsd._core.arrays import Floats
from wavpsd._glitches.records import Transient

from .detector import Detector

_PROBABLE = 0.5
_BESIDE = 0.2  # seconds


class Weighed(NamedTuple):
    """A candidate, and its probability before the data and on average over the samples.

    Attributes
    ----------
    is_loud : bool
        Whether it is over the threshold for a glitch, and no part of the run's signal.
    is_coherent : bool
        Whether another detector has it too, so that it may be a signal.
    is_hidden : bool
        Whether it is probable only in data that the run's taper or band left out.
    """

    transient: Transient
    prior_probability: float
    probability: float
    is_loud: bool
    is_coherent: bool
    is_hidden: bool = False

    @property
    def counts(self) -> bool:
        """Whether it is spoken of as being in the data besides the signal."""
        return self.is_loud or self.probability > _PROBABLE

    def __str__(self) -> str:
        own = self.transient
        return f"{own.time:.2f} s, with an SNR of {own.snr:.0f} near {own.frequency:.0f} Hz"


def weighed(detector: Detector) -> list[Weighed]:
    """Return the segment's candidates, in order of time."""
    account = detector.model._findings
    coherent = [each.time for each in account.mergers if each.witnesses]
    coherent += [each.time for each in account.notes if each.witnesses]
    candidates, seen, found = account.hypotheses.candidates, detector.probabilities, []
    is_cut = np.array([_is_cut(each.transient, detector) for each in candidates], bool)
    whole = np.where(is_cut, _in_whole_data(detector), seen) if is_cut.any() else seen
    rows = zip(candidates, seen, whole, detector.explained, strict=True)
    for candidate, in_run, probability, is_signal in rows:
        own = candidate.transient
        found.append(
            Weighed(
                own,
                float(expit(candidate.log_odds)),
                float(probability),
                not is_signal and any(_holds(own, other) for other in account.transients),
                any(own.start - _BESIDE < time < own.end + _BESIDE for time in coherent),
                bool(in_run <= _PROBABLE < probability),
            )
        )
    return found


def _is_cut(transient: Transient, detector: Detector) -> bool:
    """Tell whether a transient peaks in the run's taper, or outside its segment or band."""
    own = detector.own
    sample = round((transient.time - own.start) * own.sample_rate)
    if not (0 <= sample < own.window.size and own.window[sample] == 1):
        return True
    return not detector.band[round(transient.frequency * detector.duration)]


def _in_whole_data(detector: Detector) -> Floats:
    """Return the probabilities in a longer segment with no gap in its band, given one sample."""
    signal, rate = detector.in_strain(0), detector.own.sample_rate
    size = detector.around.stop - detector.around.start
    band = np.arange(size // 2 + 1) * rate / size >= detector.frequencies[0]
    start, window = (
        detector.model._strain.time(detector.around.start),
        windows.tukey(size, rate / size),
    )
    longer = Segment(np.empty(0, complex), band, start, rate, window)
    longer = longer._replace(data=longer.transform(own_samples(detector.model, longer)))
    return glitch_mixture(detector.model, longer).overlaps(longer.transform(signal)).probabilities()


def _holds(outer: Transient, inner: Transient) -> bool:
    return outer.start <= inner.time <= outer.end and outer.low <= inner.frequency <= outer.high
