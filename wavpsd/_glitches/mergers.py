"""Warn when what is being subtracted is part of a compact-binary merger.

One detector cannot be sure, so nothing is decided here: the user is told, with parameters that
protect the signal. Mergers are sought in the strain, not in the model, which may hold only scraps
of one. A merger is reported if it explains the strain along its track, and the model takes from it.
"""

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from wavpsd._core.arrays import Floats
from wavpsd._core.spectrum import Spectrum
from wavpsd._input.strain import Strain
from wavpsd._signals.binaries import seconds_before
from wavpsd._transforms.whitening import Whitener, whiten_checked

from .merger_bank import PERIOD, Bank
from .merger_fit import LOWEST, RATE, Merger, Window
from .merger_strain import LONGEST, Whitened
from .records import Transient

_LEAST_RATE = 128  # Hz; slower data hold too little of any merger
_FOLLOWED_TO = 30.0  # Hz
_LEAST_LOSS = 0.03
_SAME = 0.1  # seconds within which two mergers are one


@dataclass(frozen=True)
class Suspect:
    """A merger that a model takes from.

    Attributes
    ----------
    parameters : dict
        A trigger that protects it.
    snr, loss : float
        Its SNR, and the share of that in the model.
    convincing : bool
        Whether it chirps so clearly that it is to be left in the strain.
    transients : tuple of Transient
        Those that it accounts for.
    """

    parameters: dict[str, float]
    snr: float
    loss: float
    convincing: bool
    transients: tuple[Transient, ...]

    @property
    def time(self) -> float:
        """When it merges."""
        return self.parameters["time"]

    def describe(self, protection: str) -> str:
        """Tell the user, given the way to pass the parameters back."""
        fit = f"at {self.time:.2f} s fits a compact-binary merger of SNR {self.snr:.0f}"
        if self.convincing:
            return f"the transient {fit}, and was left in. To confirm that, give {protection}"
        return (
            f"what was removed {fit}, and took {min(self.loss, 1):.0%} of that. "
            f"If it may be a signal, keep it with {protection}"
        )


class MergerWarning(UserWarning):
    """A transient may be a signal."""

    suspect: Suspect


def warn_of(suspects: Iterable[Suspect]) -> None:
    """Warn the caller's caller of each merger."""
    for suspect in suspects:
        warning = MergerWarning(suspect.describe(f"protect={suspect.parameters}"))
        warning.suspect = suspect
        warnings.warn(warning, stacklevel=3)


def find_mergers(
    strain: Strain,
    spectrum: Spectrum,
    model: Floats,
    transients: Sequence[Transient],
    white: Floats | None = None,
) -> list[Suspect]:
    """Return the mergers that a model takes from, in order of time.

    ``white`` is ``whiten_checked(strain, spectrum)``, if the caller has that already.
    """
    if not transients or strain.sample_rate < _LEAST_RATE:
        return []
    white = whiten_checked(strain, spectrum) if white is None else white
    data, origin = Whitened(white, Whitener(spectrum, strain.sample_rate)), strain.start_time
    if not data.gain(PERIOD).any():
        return []
    bank = Bank(data.gain(PERIOD))
    suspects: list[Suspect] = []
    found: list[tuple[Merger, float]] = []
    for rough in bank.propose(data.white, transients, origin):
        if any(abs(rough.time - merger.time) < _SAME for merger, _ in found):
            continue
        fit = _fitted(
            data, bank, rough, lambda w: any(_accounts_for(w, t, origin) for t in transients)
        )
        if fit is None or _is_echo(fit[0].merger, fit[0].verdict().snr, found):
            continue
        window, convincing = _followed_back(data, fit[0]), fit[1]
        waveform, snr = window.waveform, window.verdict().snr
        found.append((window.merger, snr))
        data.subtract(waveform, window.start)
        loss = float(data.whitened_part(model, window) @ waveform) / snr**2
        own = tuple(t for t in transients if _accounts_for(window, t, origin))
        # A loud glitch across the track overlaps the waveform by chance, with either sign.
        if own and loss < _LEAST_LOSS:
            loss = sum(transient.snr**2 for transient in own) / snr**2
        if own or loss > _LEAST_LOSS:
            parameters = _parameters(window.merger, origin)
            suspects.append(Suspect(parameters, snr, loss, convincing, own))
    return sorted(suspects, key=lambda suspect: suspect.time)


def _fitted(
    data: Whitened, bank: Bank, rough: Merger, is_alone: Callable[[Window], bool]
) -> tuple[Window, bool] | None:
    """Return the fit of a proposal and whether it is convincing, unless it is no merger."""
    window = Window(data.white, data.gain(_first_period(rough)), rough)
    if not window.verdict().is_promising():
        return None
    window.refine()
    if not window.verdict().is_merger(is_alone(window)):
        return None
    for rival in bank.rivals(window):
        if rival[:3] != rough[:3]:
            window = window.better_from(rival)
    verdict, alone = window.verdict(), is_alone(window)
    return window, verdict.is_merger(alone) and verdict.is_convincing(alone)


def _is_echo(merger: Merger, snr: float, found: list[tuple[Merger, float]]) -> bool:
    """Tell a fit to what a louder merger's imperfect waveform has left along its track."""
    return any(
        snr < louder / 3 and -_SAME < other.time - merger.time < _duration(other, LOWEST)
        for other, louder in found
    )


def _duration(merger: Merger, low: float) -> float:
    return float(seconds_before(math.exp(merger.log_chirp_mass), low))


def _first_period(merger: Merger) -> int:
    return 1 if _duration(merger, _FOLLOWED_TO) < 0.5 else PERIOD


def _accounts_for(window: Window, transient: Transient, origin: float) -> bool:
    first, stop = (
        round((t - origin) * RATE) - window.start for t in (transient.start, transient.end)
    )
    part = window.waveform[max(first, 0) : max(stop, 0)]
    return bool(part @ part > transient.snr**2 / 3)


def _followed_back(data: Whitened, window: Window) -> Window:
    """Fit ever more of an inspiral, for as long as that finds more of it."""
    lasts = min(_duration(window.merger, _FOLLOWED_TO), window.merger.time)
    while window.period - 0.5 < lasts and window.period < LONGEST:
        longer = Window(data.white, data.gain(2 * window.period), window.merger)
        longer.refine()
        if longer.verdict().snr < 0.9 * window.verdict().snr:
            break
        window = longer
    return window


def _parameters(merger: Merger, origin: float) -> dict[str, float]:
    """Return a trigger, with as many digits as its waveform needs."""
    binary = merger.binary
    digits = 4 if binary.chirp_mass < 5 else 2
    numbers = binary.mass1, binary.mass2, merger.spin, merger.spin
    names = "mass1", "mass2", "spin1z", "spin2z"
    rounded = {name: round(float(n), digits) for name, n in zip(names, numbers, strict=True)}
    return rounded | {"time": round(float(origin + merger.time), 4)}
