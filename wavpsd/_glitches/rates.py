"""The prior odds of a glitch, from how often the same detector's other data hold one like it.

Two wavelets are alike if they are within half an octave in frequency, and a factor of e in
duration. A faint one may be noise, so it counts only by its own probability. That depends on the
rate in turn, and the two are found together, as in Efron's empirical Bayes method.

References
----------
Efron, Tibshirani, Storey and Tusher, J. Am. Stat. Assoc. 96, 1151 (2001).
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from wavpsd._core.arrays import Flags, Floats

from .records import Tiles
from .wavelets import Wavelet, as_tiles

_FREQUENCY_REACH, _DURATION_REACH = math.log(2) / 2, 1.0  # in their logarithms
# Where the data show none: about one glitch a minute, shared among 6 octaves and 3 durations.
_LEAST_RATE = 1 / (60 * 18)  # per second
_APART = 2.0  # seconds; what is nearer may be another part of the same glitch or signal
_ROUNDS, _BLOCK = 4, 1000  # iterations of the rates, and tiles at a time to bound the memory
# A wavelet of SNR s is located to this / s^3, in seconds times Hz times the log of its duration.
# That is Laplace's approximation to the integral over the three.
_RESOLUTION = (2 * math.pi) ** 1.5 * math.sqrt(2) / math.pi


class GlitchRates:
    """The rates in some samples of data, given the glitches found there and the faint wavelets."""

    def __init__(
        self,
        glitches: Sequence[Sequence[Wavelet]],
        faint: Sequence[Wavelet],
        size: int,
        second: int,
    ) -> None:
        self._size, self._second = size, second
        self._tiles = as_tiles([*(each for glitch in glitches for each in glitch), *faint])
        sizes = [*map(len, glitches), *[1] * len(faint)]
        self._starts = np.cumsum([0, *sizes])[:-1]
        self._weights = np.append(np.ones(len(glitches)), np.zeros(len(faint)))
        for _ in range(_ROUNDS):
            self._weights[len(glitches) :] = special.expit(
                self.posterior_log_odds(normalised_tiles(faint))
            )

    def log_odds(self, tiles: Tiles) -> Floats:
        """Return the log of the prior odds of a glitch where each tile is, and nowhere else."""
        counts = np.zeros(tiles.time.size)
        for first in range(0, counts.size if self._weights.size else 0, _BLOCK):
            alike = self._are_like(Tiles(*(each[first : first + _BLOCK, None] for each in tiles)))
            counts[first:][:_BLOCK] = np.logical_or.reduceat(alike, self._starts, 1) @ self._weights
        rates = counts / self._size + _LEAST_RATE / self._second
        volumes = 2 * math.sinh(_FREQUENCY_REACH) * _pitch(tiles) * 2 * _DURATION_REACH
        return np.log(rates / volumes * _RESOLUTION / np.maximum(2 * tiles.energy, 1) ** 1.5)

    def posterior_log_odds(self, tiles: Tiles) -> Floats:
        """Return the log odds that each lone tile is a glitch, given its energy."""
        return self.log_odds(tiles) + tiles.energy - np.log1p(tiles.energy)

    def _are_like(self, tiles: Tiles) -> Flags:
        return (
            (np.abs(np.log(_pitch(self._tiles)) - np.log(_pitch(tiles))) < _FREQUENCY_REACH)
            & (np.abs(np.log(self._tiles.duration) - np.log(tiles.duration)) < _DURATION_REACH)
            & (np.abs(self._tiles.time - tiles.time) > _APART * self._second)
        )


def normalised_tiles(wavelets: Sequence[Wavelet]) -> Tiles:
    """Return wavelets as tiles, each with half its squared SNR against the local noise level."""
    energies = np.array([each.snr**2 / (2 * each.level) for each in wavelets])
    return as_tiles(wavelets)._replace(energy=energies)


def _pitch(tiles: Tiles) -> Floats:
    """Return the root mean square frequency, which is not 0 even for a single pulse."""
    return np.hypot(tiles.frequency, tiles.bandwidth)
