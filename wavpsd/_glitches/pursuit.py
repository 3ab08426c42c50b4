"""Fit the glitches in one window of whitened strain as a sparse sum of atoms.

Atoms are added where the search finds power in what is left. After each batch all their amplitudes
are solved for together, along with those of any protected signal, so that neither takes from the
other. Each atom has a prior variance of its own, which shrinks it if faint and drops it if idle.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy import fft, linalg

from wavpsd._core.arrays import Floats

from .filters import Filters
from .qscan import WIDTH
from .selection import Selection
from .signals import Signal
from .wavelets import Atom, as_tiles, best_near, summed

WINDOW, CORE = 8, 3  # seconds that are fitted, and in which atoms may lie
_GARROTE, _GARROTE_BY_A_SIGNAL = 9, 5  # an atom on its own keeps 1 - this / SNR^2 of its amplitude
_NEEDLESS = 3  # ridge, over the atom's own weight
_MOST_ATOMS, _MOST_BATCHES = 250, 40
_POLISHINGS, _LOUD = 2, 50
_PROGRESS = 4  # in squared SNR


class Pursuit:
    """The fit of the atoms round one time, which updates a stretch's residual in place."""

    def __init__(
        self, residual: Floats, filters: Filters, centre: float, signals: Sequence[Signal]
    ) -> None:
        self.second, self.size = filters.second, WINDOW * filters.second
        self.first = round(centre) - self.size // 2
        self.core = centre - CORE * self.second / 2, centre + CORE * self.second / 2
        start, stop = max(self.first, 0), min(self.first + self.size, residual.size)
        self.seen = slice(start - self.first, stop - self.first)
        self.residual, self.local = residual, residual[start:stop]
        self.response = filters.response(self.size)
        self.signals = [s for s in signals if s.first < stop and s.stop > start]
        self.garrote = _GARROTE_BY_A_SIGNAL if self.signals else _GARROTE
        self.atoms: list[Atom] = []
        # The signals' amplitudes come first among the unknowns.
        self.columns = np.vstack(
            [np.empty((0, self.size)), *(s.cut(self.first, self.size) for s in self.signals)]
        )
        self.gram = linalg.block_diag(np.empty((0, 0)), *(s.gram for s in self.signals))

    def holds(self, time: float) -> bool:
        """Tell whether a time is in the core."""
        return self.core[0] <= time < self.core[1]

    def fit(self, atoms: list[Atom], selection: Selection | None) -> list[Atom]:
        """Return the core's atoms, refitted and, given a rule, added to."""
        self._add(atoms)
        self._solve()
        if selection is None:
            return self.atoms
        selection, wary = dataclasses.replace(selection, by_a_signal=bool(self.signals)), True
        for _ in range(_MOST_BATCHES):
            if len(self.atoms) >= _MOST_ATOMS:
                break
            left, before = self._padded(self.local), self.local @ self.local
            known = as_tiles(self.atoms)
            found, passed_over = selection.batch(left, self.first, self.core, known, wary=wary)
            if found:
                self._add(found, new=True)
                self._solve()
            if not known.time.size:
                self._polish()
            if self.local @ self.local > before - _PROGRESS:
                if not (wary and passed_over):
                    break
                wary = False
        return self.atoms

    def _polish(self) -> None:
        """Refine the first, loud atoms again, with the notches that misled them filled in."""
        for _ in range(_POLISHINGS):
            if not any(atom.snr > _LOUD for atom in self.atoms):
                return
            left, better = self._padded(self.local), []
            for atom in self.atoms:
                whole = left + summed([atom], self.first, self.size)
                start = Atom(atom.time, atom.frequency, atom.duration, atom.power)
                better.append(best_near(start, whole, self.first, WIDTH * self.second))
                better[-1].snr = atom.snr
            self.local += self._filtered(summed(self.atoms, self.first, self.size))[self.seen]
            fixed = len(self.columns)
            self.atoms, self.gram = [], self.gram[:fixed, :fixed]
            self._add(better, new=True)
            self._solve()

    def _add(self, atoms: list[Atom], *, new: bool = False) -> None:
        """Extend the matrix of overlaps."""
        if not atoms:
            return
        shapes = np.zeros((2 * len(atoms), self.size))
        for index, atom in enumerate(atoms):
            where, values = atom.within(self.first, self.size)
            shapes[2 * index : 2 * index + 2, where] = values
        self.atoms += atoms
        if self.local.size == self.size and not self.signals:
            rows = self._on_atoms(self._filtered(shapes, self.response**2))
        else:
            white = self._padded(self._filtered(shapes, self.response)[:, self.seen])
            rows = np.vstack([self.columns @ white.T, self._on_atoms(self._filtered(white))])
        old = len(self.gram)
        self.gram = np.pad(self.gram, (0, len(shapes)))
        self.gram[:, old:], self.gram[old:] = rows, rows.T
        weights = np.diag(self.gram)[old:].reshape(-1, 2).mean(axis=1)
        for atom, weight in zip(atoms if new else (), weights, strict=False):
            atom.amplitudes = np.zeros(2)
            atom.ridge = max(weight, 1e-9) * min(self.garrote / atom.snr**2, 1)

    def _solve(self) -> None:
        """Find the amplitudes and the atoms' ridges in turn, and update the residual."""
        fixed = len(self.columns)
        if not len(self.gram):
            return
        parts: list[Signal | Atom] = [*self.signals, *self.atoms]
        before = np.concatenate([part.amplitudes for part in parts])
        slopes = [signal.projected(self.residual) for signal in self.signals]
        slopes.append(self._on_atoms(self._filtered(self._padded(self.local))[None])[:, 0])
        target = np.concatenate(slopes) + self.gram @ before
        priors = np.concatenate([np.empty(0), *(signal.ridges for signal in self.signals)])
        ridges = np.array([atom.ridge for atom in self.atoms])
        weights = np.diag(self.gram)[fixed:].reshape(-1, 2).mean(axis=1) + 1e-9
        kept = np.ones(ridges.size, dtype=bool)
        for rounds_left in (3, 2, 1, 0):
            used = np.append(np.ones(fixed, dtype=bool), np.repeat(kept, 2))
            diagonal = np.append(priors, np.repeat(ridges, 2))[used]
            covariance = np.linalg.inv(self.gram[np.ix_(used, used)] + np.diag(diagonal))
            after = np.zeros(used.size)
            after[used] = covariance @ target[used]
            if rounds_left:
                # MacKay's rule: the number of amplitudes that the data determine, over their power.
                determined = (1 - diagonal * np.diag(covariance))[fixed:].reshape(-1, 2).mean(1)
                power = (after[fixed:].reshape(-1, 2) ** 2).sum(axis=1)[kept]
                ridges[kept] = self.garrote * np.maximum(determined, 0.02) / (power + 1e-30)
                ridges = np.maximum(ridges, 1e-11 * weights)
                kept &= ridges < _NEEDLESS * weights
        self._move(before, after)
        shares = (after[fixed:] * (self.gram[fixed:, fixed:] @ after[fixed:])).reshape(-1, 2)
        for atom, ridge, share in zip(self.atoms, ridges, shares.sum(axis=1), strict=True):
            atom.ridge, atom.energy = ridge, share / 2
        self.atoms = [atom for atom, keep in zip(self.atoms, kept, strict=True) if keep]
        self.gram = self.gram[np.ix_(used, used)]

    def _move(self, before: Floats, after: Floats) -> None:
        """Change the amplitudes, and the residual with them."""
        change, done = np.zeros(self.size), 0
        for signal in self.signals:
            signal.move(after[done : done + signal.amplitudes.size], self.residual)
            done += signal.amplitudes.size
        for index, atom in zip(range(done, after.size, 2), self.atoms, strict=True):
            where, shapes = atom.within(self.first, self.size)
            atom.amplitudes = after[index : index + 2]
            change[where] += (atom.amplitudes - before[index : index + 2]) @ shapes
        self.local -= self._filtered(change)[self.seen]

    def _filtered(self, series: Floats, gain: Floats | None = None) -> Floats:
        return fft.irfft(fft.rfft(series) * (self.response if gain is None else gain))

    def _padded(self, seen: Floats) -> Floats:
        padded = np.zeros((*seen.shape[:-1], self.size))
        padded[..., self.seen] = seen
        return padded

    def _on_atoms(self, series: Floats) -> Floats:
        """Return the product of each atom's shapes with each of several series."""
        parts = (atom.within(self.first, self.size) for atom in self.atoms)
        products = [shapes @ series[:, where].T for where, shapes in parts]
        return np.vstack([np.empty((0, len(series))), *products])
