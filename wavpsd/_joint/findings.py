"""Tell the user of a transient that fits a merger, and of what else is left in doubt."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from wavpsd._glitches.records import Transient

#: A warning is given if subtraction takes more than this share of a possible merger's SNR.
LEAST_LOSS = 0.03
_WEIGHED = ". It counts as a glitch unless the waveform explains it"


@dataclass(frozen=True)
class Merger:
    """A possible merger among the transients.

    Attributes
    ----------
    parameters : dict
        A trigger that protects it.
    snr, loss : float
        Its SNR, and the share of that in the glitch model before it was protected.
    convincing : bool
        Whether it was left in the strain.
    transients : tuple of Transient
        Those that it accounts for.
    witnesses : tuple of str
        The other detectors that saw it.
    """

    parameters: dict[str, float]
    snr: float
    loss: float
    convincing: bool
    transients: tuple[Transient, ...]
    witnesses: tuple[str, ...] = ()

    @property
    def time(self) -> float:
        """When it merges."""
        return self.parameters["time"]

    def describe(self, protection: str, is_subtracted: bool = True) -> str:
        """Return the warning's text. `protection` is the argument that would protect the merger."""
        fit = f"at {self.time:.2f} s fits a compact-binary merger of SNR {self.snr:.0f}"
        if self.witnesses:
            fit += f" that is also in {' and '.join(self.witnesses)}"
        if not is_subtracted:
            return (
                f"the transient {fit}, which is not the signal in the priors or in protect"
                f"{_WEIGHED}. If it is the signal, widen the priors to hold {protection}"
            )
        if self.convincing:
            return f"the transient {fit}, and was left in. To confirm that, give {protection}"
        return (
            f"what was removed {fit}, and took {min(self.loss, 1):.0%} of that. "
            f"If it may be a signal, keep it with {protection}"
        )


class Note(NamedTuple):
    """A sentence on a transient that is in doubt, and its time.

    ``fate`` says what a subtraction did with it, and ``witnesses`` are other detectors that saw it.
    """

    time: float
    text: str
    fate: str = ""
    witnesses: tuple[str, ...] = ()


class TransientWarning(UserWarning):
    """A transient was left in, or may have taken a protected signal with it."""

    detector: str
    time: float


class MergerWarning(TransientWarning):
    """A transient may be a signal."""

    candidate: Merger


def warn_of(
    mergers: Iterable[Merger], notes: Iterable[Note], detector: str, is_subtracted: bool = True
) -> None:
    """Warn of each merger and note, in a detector that may have no name."""
    prefix = f"{detector}: " if detector else ""
    items: list[Merger | Note] = [*mergers, *notes]
    for item in items:
        if isinstance(item, Note):
            fate = item.fate if is_subtracted or not item.fate else _WEIGHED
            warning = TransientWarning(prefix + item.text + fate)
        else:
            protection = f"protect={item.parameters}"
            warning = MergerWarning(prefix + item.describe(protection, is_subtracted))
            warning.candidate = item
        warning.detector, warning.time = detector, item.time
        warnings.warn(warning, stacklevel=3)
