"""What the posterior makes of each of a detector's candidate glitches."""

from typing import NamedTuple

from scipy.special import expit

from wavpsd._glitches.records import Transient

from .detector import Detector

#: The probability from which a candidate is spoken of as a glitch.
PROBABLE = 0.5
_BESIDE = 0.2  # seconds


class Weighed(NamedTuple):
    """A candidate, and its probability before the data and on average over the samples.

    Attributes
    ----------
    is_loud : bool
        Whether it is over the threshold for a glitch.
    is_coherent : bool
        Whether another detector has it too, so that it may be a signal.
    """

    transient: Transient
    prior_probability: float
    probability: float
    is_loud: bool
    is_coherent: bool

    @property
    def is_probable(self) -> bool:
        """Whether it is likelier than not that the data hold it besides the signal."""
        return self.probability > PROBABLE

    def __str__(self) -> str:
        own = self.transient
        return f"{own.time:.2f} s, with an SNR of {own.snr:.0f} near {own.frequency:.0f} Hz"


def weighed(detector: Detector) -> list[Weighed]:
    """Return the segment's candidates, in order of time."""
    account = detector.model._findings
    coherent = [each.time for each in account.mergers if each.witnesses]
    coherent += [each.time for each in account.notes if "may be a signal" in each.text]
    return [
        Weighed(
            each.transient,
            float(expit(each.log_odds)),
            float(probability),
            any(_holds(each.transient, other) for other in account.transients),
            any(
                each.transient.start - _BESIDE < t < each.transient.end + _BESIDE for t in coherent
            ),
        )
        for each, probability in zip(
            account.hypotheses.candidates, detector.probabilities, strict=True
        )
    ]


def _holds(outer: Transient, inner: Transient) -> bool:
    return outer.start <= inner.time <= outer.end and outer.low <= inner.frequency <= outer.high
