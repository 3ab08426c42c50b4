"""Choose the next atoms of a glitch model from what its fit has left.

An atom on its own must be louder than noise ever is. Beside the atoms of a glitch there are few
places for noise to try, so far less is asked there.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from wavpsd._core.arrays import Flags, Floats

from .filters import Filters
from .qscan import WIDTH, peaks, resolutions
from .records import Tiles
from .scraps import on_a_track
from .wavelets import Atom, as_tiles, best_near, from_tile, summed

#: A tile on the search's grid has at least this part of the SNR of the best atom near it.
ON_GRID = 0.78
_LIKELY_ON_GRID = 0.85
# The SNRs needed beside an atom, over an arch and under a blip. A protected signal is fitted too,
# and so is harmed less by the removal of noise than by what is left of a glitch.
_FRINGES, _FRINGES_BY_A_SIGNAL = (4.2, 4.8, 5.0), (3.6, 3.8, 5.0)
_REACH, _LONGER = 3.5, 3  # widths from an atom, and times its duration, that its fringe may be
_BATCH, _BATCH_DEPTH = 12, 10  # atoms, and the ratio of their energies
_BLIP, _LONGEST_IN_SHADOW = 0.02, 0.1  # seconds
_SHADOW, _ARCH_SHADOW = 50, 5  # ratios of energies
_HIGHEST_ARCH_HZ, _LOWEST_TRACK_HZ, _LOWEST_FRINGE_HZ = 80, 40, 20


@dataclass(frozen=True, eq=False)
class Selection:
    """The rule for new atoms.

    Attributes
    ----------
    seeds : Tiles
        Where an atom may start a glitch.
    threshold : float
        The SNR that it needs there.
    fringes : bool
        Whether fainter atoms may join a glitch.
    by_a_signal : bool
        Whether a protected signal is being fitted as well.
    """

    filters: Filters
    seeds: Tiles
    threshold: float
    fringes: bool = True
    by_a_signal: bool = False

    def batch(
        self, left: Floats, first: int, core: tuple[float, float], known: Tiles, *, wary: bool
    ) -> tuple[list[Atom], bool]:
        """Return new atoms for a whitened window, and whether any candidates were passed over.

        A wary batch passes over what may be the echo of something louder. ``left`` is spoilt.
        """
        second = self.filters.second
        least = min(*self._fringes, self.threshold) if self.fringes else self.threshold
        white = fft.rfft(left, norm="ortho").astype(np.complex64)
        tiles = peaks(white, resolutions(second), (ON_GRID * least) ** 2 / 2)
        tiles = tiles._replace(time=tiles.time + first)
        tiles = tiles.where((core[0] <= tiles.time) & (tiles.time < core[1]))
        needed = self._needed(tiles, known)
        needed *= np.where(needed < self.threshold, _LIKELY_ON_GRID, ON_GRID)
        tiles = tiles.where(2 * (tiles.energy + 1) > needed**2)

        shadowed = self._under_a_blip(tiles, known)
        doubtful = shadowed & (tiles.duration > _LONGEST_IN_SHADOW * second)
        doubtful |= tiles.energy * _BATCH_DEPTH < tiles.energy[~doubtful].max(initial=0)
        order, found = np.argsort(-tiles.energy), []
        for index in (order[~doubtful[order]] if wary else order)[:_BATCH]:
            longest = (_LONGEST_IN_SHADOW if wary and shadowed[index] else WIDTH) * second
            time, frequency, duration, *_ = (values[index] for values in tiles)
            atom = best_near(from_tile(time, frequency, duration, second), left, first, longest)
            if self._accepts(atom, left, first, known):
                left -= summed([atom], first, left.size)
                found.append(atom)
        return found, bool(doubtful.any())

    @property
    def _fringes(self) -> tuple[float, float, float]:
        return _FRINGES_BY_A_SIGNAL if self.by_a_signal else _FRINGES

    def _accepts(self, atom: Atom, left: Floats, first: int, known: Tiles) -> bool:
        tile = as_tiles([atom])._replace(energy=np.array([atom.snr**2 / 2]))
        if atom.snr < min(self._needed(tile, known)[0], self.threshold):
            return False
        # Scattered light rises too, but at low frequencies or above a louder arch.
        rate = self.filters.sample_rate
        if atom.frequency * rate < _LOWEST_TRACK_HZ:
            return True
        return self._over_an_arch(tile, known)[0] or not on_a_track(atom, left, first, rate)

    def _needed(self, tiles: Tiles, known: Tiles) -> Floats:
        """Return the SNR that an atom needs in the place of each tile."""
        beside = _beside(tiles, known)
        needed = np.where(beside | _beside(tiles, self.seeds), self.threshold, np.inf)
        if self.fringes:
            plain, harmonic, dazzled = self._fringes
            shadowed = self._under_a_blip(tiles, known)
            # A long atom through a blip would reach out of it, and take from a passing signal.
            beside &= ~shadowed | (tiles.duration < _LONGEST_IN_SHADOW * self.filters.second / 2)
            beside &= ~shadowed | (tiles.frequency * self.filters.sample_rate > _LOWEST_FRINGE_HZ)
            fringe = np.where(self._over_an_arch(tiles, known), harmonic, np.inf)
            fringe = np.where(beside, np.where(shadowed, dazzled, plain), fringe)
            needed = np.minimum(needed, fringe)
        return needed

    def _under_a_blip(self, tiles: Tiles, known: Tiles) -> Flags:
        """Flag the tiles at the time of a brief and far louder one."""
        brief = _BLIP * self.filters.second
        blips = known.where(known.duration < brief)
        near = np.abs(tiles.time[:, None] - blips.time) < 2 * tiles.duration[:, None] + brief
        return np.any(near & (blips.energy > _SHADOW * tiles.energy[:, None]), axis=1)

    def _over_an_arch(self, tiles: Tiles, known: Tiles) -> Flags:
        """Flag the tiles that may be harmonics of scattered light, whose arches come in stacks."""
        brief, top = _BLIP * self.filters.second, _HIGHEST_ARCH_HZ / self.filters.sample_rate
        arches = known.where((known.duration > 4 * brief) & (known.frequency < top / 2))
        near = np.abs(tiles.time[:, None] - arches.time) < _REACH * arches.duration
        near &= arches.energy > _ARCH_SHADOW * tiles.energy[:, None]
        return near.any(axis=1) & (tiles.duration > brief) & (tiles.frequency < top)


def _beside(tiles: Tiles, others: Tiles) -> Flags:
    """Flag the tiles that adjoin one of the others, and last about as long as it."""
    time, frequency, duration, bandwidth, _ = (values[:, None] for values in tiles)
    distance = (time - others.time) ** 2 / (duration**2 + others.duration**2)
    distance += (frequency - others.frequency) ** 2 / (bandwidth**2 + others.bandwidth**2)
    alike = np.abs(np.log(duration / others.duration)) < math.log(_LONGER)
    return np.any((distance < _REACH**2) & alike, axis=1)
