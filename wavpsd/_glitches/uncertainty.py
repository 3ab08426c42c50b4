"""What is known of the glitches once they are fitted: a mean, and a covariance round it."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e
from scipy.signal import oaconvolve

from wavpsd._core.arrays import Floats

from .records import Transient
from .separation import Separator
from .wavelets import Wavelet

_ORDERS = 4
HALO, DECAY, CAP, OWN = 0.05, 0.5, 8.0, 1.0


class GlitchPrior(NamedTuple):
    """The glitches of a segment are ``mean + z @ columns``, with z standard normal."""

    mean: Floats
    columns: Sequence[Floats]
    transients: tuple[Transient, ...]


class Glitches:
    """The fitted glitches of a whole strain.

    Attributes
    ----------
    model : numpy.ndarray
        Their mean, in the strain's units.
    transients : tuple of Transient
    """

    def __init__(self, separator: Separator) -> None:
        glitches = separator.glitches()
        self.model, _, self.transients, *_ = separator.separation(glitches)
        self._colour, self._times = separator.filters.colour, separator.strain.time
        self._wavelets = [
            Wavelet(w.time + start, w.frequency, w.duration, w.power, w.snr, w.level, w.amplitudes)
            for (start, _), own in zip(separator.stretches, glitches, strict=True)
            for glitch in own
            for w in glitch
        ]

    def prior(self, first: int, size: int) -> GlitchPrior:
        """Return the glitches of a range of samples."""
        near = [w for w in self._wavelets if w.stop > first and w.start < first + size]
        columns = [c for wavelet in near for c in self._columns(wavelet, first, size)]
        start, end = self._times(first), self._times(first + size)
        transients = tuple(t for t in self.transients if t.start < end and t.end > start)
        return GlitchPrior(self.model[first : first + size], columns, transients)

    def _columns(self, wavelet: Wavelet, first: int, size: int) -> Iterator[Floats]:
        reach = math.ceil(wavelet.duration * (6 + 2 * math.sqrt(_ORDERS))) + 2
        start = round(wavelet.time) - reach
        lag = start + np.arange(2 * reach + 1) - wavelet.time
        x, power = lag / wavelet.duration, float(wavelet.amplitudes @ wavelet.amplitudes)
        for order in range(_ORDERS + 1):
            envelope = hermite_e.hermeval(x, [0] * order + [1]) * np.exp(-(x**2) / 4)
            variance = min(HALO * power * DECAY ** (order - 1), CAP) if order else OWN * power / 2
            envelope *= math.sqrt(2 * variance / (envelope @ envelope + 1e-200))
            for carrier in (np.cos, np.sin):
                shape = oaconvolve(
                    envelope * carrier(2 * np.pi * wavelet.frequency * lag), self._colour
                )
                offset = start - self._colour.size // 2 - first
                column = np.zeros(size)
                low, high = max(offset, 0), max(min(offset + shape.size, size), 0)
                column[low:high] = shape[low - offset : high - offset]
                yield column
