"""Decide from a fit whether a transient is a merger.

A missed merger costs far more than a needless warning, so the rules for a warning are generous.
Those for leaving a transient in are strict. ``benchmarks/glitches.py`` measures both.
"""

from typing import NamedTuple

_SCATTERING = 42.0  # Hz; the rising side of an arch is a fair chirp below this
_LOUD = 25.0  # SNR above which higher modes can throw the end of a fit out of step
_CHANCE_SNR = 8.0  # noise beside a glitch can match some template up to this


class Verdict(NamedTuple):
    """How well a merger fits.

    Attributes
    ----------
    snr : float
        Of the fitted waveform.
    share : float
        The part of its power that lies where it leaves only noise.
    chirp : float
        How much more SNR squared it finds than a burst with the same spectrum that is symmetric
        in time, as most short glitches are; less a penalty for unusual parameters.
    frequency : float
        The median of its power, in Hz.
    ending : float
        How much of the highest third of its power the strain holds. An arch has no such end.
    """

    snr: float
    share: float
    chirp: float
    frequency: float
    ending: float

    def is_promising(self) -> bool:
        """Tell whether a template from the bank is worth the cost of a fit."""
        if self.ending < 0.3 and self.snr < _LOUD:
            return False
        fits = self.share > 0.4 and self.chirp > -15
        return self.snr > 5 and self.frequency > 30 and (fits or self.chirp > 40)

    def is_merger(self, alone: bool) -> bool:
        """Tell whether to warn. ``alone`` says that the waveform makes up much of a transient."""
        if self.snr < (6 if alone else _CHANCE_SNR) or self.frequency < 33:
            return False
        if self.ending < (0 if self.snr > _LOUD else 0.52):
            return False
        if self.share > 0.8:
            # A very heavy or faint merger hardly chirps, and can only be asked to fit.
            return self.chirp > (-6 if alone else 12)
        if self.share > 0.5:
            return self.chirp > 25
        # Higher modes, or a glitch on top, leave a residual; a strong chirp then speaks for itself.
        strong = self.snr > 12 and self.chirp > 80 and self.frequency > _SCATTERING
        return strong and (self.share > 0.05 or self._mostly_chirp())

    def is_convincing(self, alone: bool) -> bool:
        """Tell whether real glitches almost never fit so well."""
        if self.frequency < _SCATTERING or self.snr < _CHANCE_SNR + (0 if alone else 2):
            return False
        if self.ending < 0.65:
            return False
        return self.chirp > 25 if self.share > 0.8 else self.chirp > 200 and self._mostly_chirp()

    def _mostly_chirp(self) -> bool:
        return self.chirp > self.snr**2 / 2
