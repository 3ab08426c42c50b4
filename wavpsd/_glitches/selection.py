"""Choose the next wavelets of matching pursuit from the residual.

A wavelet on its own must be louder than noise ever is. Beside a glitch there are few places for
noise to try, so less is asked: at a distance of d widths from the nearest wavelet, noise passes
with a chance of 0.015 / (1 + d^2)^2 in each place. That adds under one false wavelet for each true
one.

References
----------
Cornish and Littenberg, Class. Quantum Grav. 32, 135012 (2015), whose proximity prior this follows.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from wavpsd._core.arrays import Floats
from wavpsd._drift.levels import Levels

from .grouping import squared_distance
from .qscan import WIDTH, peaks, resolutions
from .records import Tiles
from .wavelets import Wavelet, as_tiles, best_near, from_tile, summed

#: A tile on the Q-scan's grid has at least this part of the SNR of the best wavelet near it.
ON_GRID = 0.78
#: The most widths between a wavelet and the rest of its glitch.
REACH = 5.0
_CHANCE, _LONGER = 0.015, 5
_USUALLY_ON_GRID = 0.85
# A batch's size, and the range of its energies: fainter tiles may be the ringing of the loudest.
_BATCH, _BATCH_DEPTH, _SCANNED_DEPTH = 12, 10, 100


@dataclass(frozen=True, eq=False)
class ProximityRule:
    """The SNR that a new wavelet needs, which is lower near those already found.

    Attributes
    ----------
    second : int
        The samples of the longest tile.
    seeds : Tiles
        Where a wavelet may start a glitch.
    threshold : float
        The SNR that it needs there, against the sustained level.
    """

    second: int
    seeds: Tiles
    threshold: float

    def batch(
        self, left: Floats, first: int, core: tuple[float, float], known: Tiles, level: Levels
    ) -> list[Wavelet]:
        """Return new wavelets, loudest first, for the `core` of a residual that starts at `first`.

        Overwrites `left`, the residual. `known` are the wavelets already in the model.
        """
        white = fft.rfft(left, norm="ortho").astype(np.complex64)
        least = math.sqrt(-2 * math.log(_CHANCE) + 4) if known.time.size else self.threshold
        least = (ON_GRID * min(least, self.threshold)) ** 2 / 2
        span = core[0] - first, core[1] - first
        tiles = peaks(white, resolutions(self.second), span, least, _SCANNED_DEPTH)
        levels = level.at(tiles.time, tiles.frequency)
        tiles = tiles._replace(time=tiles.time + first)
        needed = self._needed(tiles, known)
        needed *= np.where(needed < self.threshold, _USUALLY_ON_GRID, ON_GRID)
        energies = tiles.energy * (2 * (tiles.energy + 1) > levels * needed**2)
        found: list[Wavelet] = []
        for index in np.argsort(-energies)[: min(np.count_nonzero(energies), _BATCH)]:
            if found and energies[index] * _BATCH_DEPTH < found[0].snr ** 2 / 2:
                break
            time, frequency, duration, *_ = (values[index] for values in tiles)
            start = from_tile(time, frequency, duration, self.second)
            wavelet = best_near(start, left, first, WIDTH * self.second)
            wavelet.level = float(levels[index])
            (least,) = self._needed(as_tiles([wavelet]), known)
            if wavelet.snr >= math.sqrt(wavelet.level) * least:
                left -= summed([wavelet], first, left.size)
                found.append(wavelet)
        return found

    def _needed(self, tiles: Tiles, known: Tiles) -> Floats:
        """Return the SNR that a wavelet needs in the place of each tile."""
        column = Tiles(*(values[:, None] for values in tiles))
        # One that outlasts its neighbour reaches far from the glitch, and may take from a signal.
        longer = np.log(np.maximum(column.duration / known.duration, 1))
        from_glitch = (squared_distance(column, known) + _LONGER * longer**2).min(1, initial=np.inf)
        needed = np.sqrt(2 * np.log((1 + from_glitch) ** 2 / _CHANCE)).clip(max=self.threshold)
        alone = from_glitch >= REACH**2
        from_seed = squared_distance(column.where(alone), self.seeds).min(axis=1, initial=np.inf)
        needed[alone] = np.where(from_seed < REACH**2, self.threshold, np.inf)
        return needed
