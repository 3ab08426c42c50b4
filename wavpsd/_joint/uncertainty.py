"""What is known of the glitches once they are fitted: a mean, and a covariance round it."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve

from wavpsd._core.arrays import Floats
from wavpsd._drift.levels import Levels
from wavpsd._glitches.halo import halo, halo_level
from wavpsd._glitches.qscan import WIDTH
from wavpsd._glitches.records import Transient
from wavpsd._glitches.wavelets import Wavelet
from wavpsd._input.protect import Piece, Protected

from .separation import Separator

# Noise has a wavelet over this SNR about once in 20 segments of 4 s. One that is no glitch does no
# harm, since it is integrated out and not subtracted, so less is asked of it beside a signal.
_DOUBTFUL = 5.5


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
        Those that are beyond doubt.
    """

    def __init__(self, separator: Separator, signals: Sequence[Protected]) -> None:
        separator.protect(signals, _DOUBTFUL)
        separator.fit()
        glitches, strain = separator.glitches(_DOUBTFUL), separator.strain
        self.model = separator.separation(glitches).model
        self.transients = separator.separation(separator.glitches()).transients
        self._colour = separator.filters.colour
        self._origin, self._rate = strain.start_time, strain.sample_rate
        self._wavelets = [
            dataclasses.replace(wavelet, time=wavelet.time + start)
            for (start, _), own in zip(separator.stretches, glitches, strict=True)
            for glitch in own
            for wavelet in glitch
        ]

    def prior(self, first: int, size: int) -> GlitchPrior:
        """Return the glitches of a range of samples."""
        near = (each for each in self._wavelets if each.stop > first and each.start < first + size)
        pieces = [piece for wavelet in near for piece in self._pieces(wavelet)]
        start, end = self._origin + np.array([first, first + size]) / self._rate
        transients = tuple(t for t in self.transients if t.start < end and t.end > start)
        return GlitchPrior(
            self.model[first : first + size], _Columns(pieces, first, size), transients
        )

    def raised(self, levels: Levels) -> Levels:
        """Return some levels with the glitches' halos added."""
        times = (levels.times - self._origin) * self._rate
        duration = WIDTH * float(times[1] - times[0])
        rise = halo_level(self._wavelets, times, levels.frequencies / self._rate, duration)
        return dataclasses.replace(levels, values=levels.values + rise)

    def _pieces(self, wavelet: Wavelet) -> Iterator[Piece]:
        # Its amplitude is as uncertain as it is large, since a signal may have lent it some.
        own = wavelet, float(wavelet.amplitudes @ wavelet.amplitudes) / 2
        for each, variance in (own, *((other, 1 / other.ridge) for other in halo(wavelet))):
            for shape in fftconvolve(each.shapes * math.sqrt(variance), self._colour[None]):
                yield Piece(each.start - self._colour.size // 2, shape)


@dataclasses.dataclass(frozen=True)
class _Columns(Sequence[Floats]):
    """Brief shapes, each of which is padded to the segment's length only when it is read."""

    pieces: list[Piece]
    first: int
    size: int

    def __len__(self) -> int:
        return len(self.pieces)

    def __getitem__(self, index: int) -> Floats:  # type: ignore[override]
        return self.pieces[index].cut(self.first, self.first + self.size)
