"""List what a finished fit leaves in doubt: loud transients still there, and signals at risk."""

import math
from collections.abc import Iterator

import numpy as np

from wavpsd._glitches.short_data import ENOUGH_SECONDS, sign_of_hidden_glitch
from wavpsd._signals.model import Signal

from .findings import Note
from .model import JointModel
from .protection import NEAR
from .separation import Separation

_LOUD = 10.0  # the SNR from which the user is told of a transient that is left in
_OVERWHELMING = 10.0  # times a signal's SNR; an error of 10% in such a glitch is the whole signal
_MOST_NOTES = 100
_SURE_SNRS = 7.0, 20.0  # bounds on the signal's SNR, since a fit under a glitch may be far off
_COVERED, _BESIDE = 0.3, 0.2  # the share of a signal's power, within some seconds of a glitch


def doubts(fit: JointModel, found: Separation) -> Iterator[Note]:
    """Yield a note on each doubt in one stretch, given what is subtracted."""
    yield from _leftovers(fit)
    for signal in fit.signals:
        yield from _under_glitches(fit, signal, found)
    for time in map(fit.time, fit.ambiguous):
        fate = "removed, in whole or in part" if found.covers(time) else "left in"
        yield Note(
            time,
            f"a transient at {time:.2f} s may be a glitch, or the protected signal's precession "
            "or higher modes",
            f". It was {fate}. Check the other detectors, or protect the signal with a posterior",
        )


def _leftovers(fit: JointModel) -> Iterator[Note]:
    """Yield a note on each loud transient that is not subtracted, with the reason."""
    cause = "the fit's budget ran out" if fit.budget.batches <= 0 else "no model fits it"
    least = max(_LOUD, fit.threshold)
    for end in (each.transient for each in fit.glitches(snr=least, at_ends=True)):
        yield _left_in(end.snr, end.time, "it is at an end of the data, like a filter's start-up")
    if (tile := sign_of_hidden_glitch(fit)).time.size:
        sign = fit.as_transient(tile)
        yield Note(
            sign.time,
            f"there is a narrow-band transient near {sign.frequency:.0f} Hz at {sign.time:.2f} s, "
            "and the strain is too short to tell all such from the noise, so some may have been "
            f"left in. Give {ENOUGH_SECONDS} s of good data, or the spectrum of longer data",
        )
    loud = fit.unexplained.where(2 * fit.unexplained.energy > least**2)
    for _ in range(_MOST_NOTES):
        if not loud.time.size:
            return
        tile = loud.where(loud.energy.argmax(0, keepdims=True))
        loud = loud.where(np.abs(loud.time - tile.time) > NEAR * fit.filters.second)
        if (snr := math.sqrt(2 * tile.energy[0])) > least * math.sqrt(fit.level_at(tile)):
            yield _left_in(snr, fit.as_transient(tile).time, cause)


def _left_in(snr: float, time: float, cause: str) -> Note:
    return Note(time, f"a transient of SNR {snr:.0f} at {time:.2f} s was left in, since {cause}")


def _under_glitches(fit: JointModel, signal: Signal, found: Separation) -> Iterator[Note]:
    """Yield a note on each glitch that covers much of a signal and is far louder."""
    power = signal.power()
    times = fit.time() + np.r_[signal.within] / fit.filters.sample_rate
    for glitch in found.transients:
        time = glitch.time
        start, end = np.clip([glitch.start, glitch.end], time - _BESIDE, time + _BESIDE)
        covered = power[(start < times) & (times < end)].sum()
        if glitch.snr > _OVERWHELMING * np.clip(signal.snr, *_SURE_SNRS) and covered > _COVERED:
            yield Note(
                time,
                f"the glitch of SNR {glitch.snr:.0f} at {time:.2f} s lies on a protected signal, "
                "and may have taken part or all of it",
                ". Check that the signal is in the cleaned strain, as the other detectors have it",
            )
