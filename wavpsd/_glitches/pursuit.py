"""Fit the glitches in one window of whitened strain by matching pursuit.

Wavelets are added where the Q-scan finds power in what is left. After each batch all their
amplitudes are solved for together, with any other part of the model marginalised over, so that
neither absorbs the other. Each wavelet has a prior variance of its own, which shrinks it if it is
faint, and drops it if the data do not need it.

References
----------
Mallat and Zhang, IEEE Trans. Signal Process. 41, 3397 (1993); Tipping, J. Mach. Learn. Res. 1, 211
(2001).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import fft

from wavpsd._core.arrays import Complexes, Floats
from wavpsd._drift.levels import Levels
from wavpsd._drift.sustained import sustained_level
from wavpsd._transforms.fourier import fast_even_length

from .filters import Filters
from .qscan import WIDTH
from .selection import ProximityRule
from .wavelets import Wavelet, as_tiles, best_impulse, best_near, summed

WINDOW, CORE = 8, 3  # seconds that are fitted, and in which wavelets may lie
_GARROTE = 5  # a wavelet on its own keeps 1 - this / SNR^2 of its amplitude
_NEEDLESS = 3  # ridge, over the wavelet's own weight
_MOST_WAVELETS, _FULL, _MOST_BATCHES = 160, 120, 30
_WAVELETS_PER_BATCH = 10  # that take as long to refit as a batch takes to find
_POLISHINGS = 2
# A window does not hold all of a glitch's ringing, so what is left after its power has fallen
# this many times may be the window's own error. The fit stops there, for all to be whitened again.
_DYNAMIC_RANGE = 1e4
_BAD_SAMPLE_SNR = 100  # a fainter bad sample needs only a few sine-Gaussians
_PROGRESS = 4  # in squared SNR
# The wavelets' projection on the other parts is good to a percent or so. Taking this much less of
# it keeps each step short of the solution.
_SLACK, _MOST_SOLVES = 0.03, 10
_NEGLIGIBLE = 0.01  # the SNR of a change for which a part, perhaps minutes long, is not refitted


class GaussianPart(Protocol):
    """Anything but a glitch that is in the data, and is linear in amplitudes with Gaussian priors.

    Its best fit, ``mean``, is whitened and covers the samples ``within``.
    """

    mean: Floats

    @property
    def within(self) -> slice: ...

    def refit(self, residual: Floats) -> None:
        """Add its last fit back to a residual, fit it again and subtract it, in place."""

    def cost(self, residual: Floats) -> float:
        """Return what it adds to -2 ln(evidence), beyond the power of the residual."""

    def projector(self, first: int, size: int) -> Callable[[Complexes], Floats]:
        """Return what projects the real FFTs of whitened shapes in a window on its basis."""


@dataclass
class Budget:
    """The batches of wavelets that a model, and all its copies, may still try."""

    batches: float


class Pursuit:
    """Matching pursuit round the sample `centre`, which updates a whitened residual in place."""

    def __init__(
        self, residual: Floats, filters: Filters, centre: float, parts: Sequence[GaussianPart]
    ) -> None:
        self.second, self.size = filters.second, WINDOW * filters.second
        self.first = round(centre) - self.size // 2
        self.core = centre - CORE * self.second / 2, centre + CORE * self.second / 2
        start, stop = max(self.first, 0), min(self.first + self.size, residual.size)
        self.seen = slice(start - self.first, stop - self.first)
        self.residual, self.local = residual, residual[start:stop]
        self.filters, self.response = filters, filters.response(self.size)
        # A part's samples include its ringing, so one that misses the core overlaps no wavelet.
        low, high = self.core
        self.parts = [p for p in parts if p.within.start < high and p.within.stop > low]
        self._projectors = [part.projector(self.first, self.size) for part in self.parts]
        self._trust = 1 - _SLACK
        self.wavelets: list[Wavelet] = []
        self._gram, self._projections = np.empty((0, 0)), np.empty((0, 0))

    @cached_property
    def _correlation(self) -> Floats:
        return fft.irfft(self.response**2)

    def holds(self, time: float) -> bool:
        """Tell whether a time is in the core, the middle of the window where wavelets may lie."""
        return self.core[0] <= time < self.core[1]

    def fit(
        self, wavelets: list[Wavelet], selection: ProximityRule | None, budget: Budget
    ) -> list[Wavelet]:
        """Refit the core's wavelets, add those that a rule selects, and return them all."""
        # What has filled a window is no sum of a few wavelets, and a second visit would be slow.
        if len(wavelets) >= _FULL:
            return wavelets
        self._add(wavelets)
        self._solve()
        if selection is None:
            return self.wavelets
        level, initial = None, self.local @ self.local
        start, stop = (math.ceil(end) - self.first for end in self.core)
        inside = slice(max(start, self.seen.start), min(stop, self.seen.stop))
        for batch in range(_MOST_BATCHES):
            if len(self.wavelets) >= _MOST_WAVELETS or budget.batches <= 0:
                break
            budget.batches -= 1 + len(self.wavelets) / _WAVELETS_PER_BATCH
            # A long glitch raises the level until it has been taken out.
            if level is None or level.values.max() > 1:
                level = self._level()
            before, known = self.local @ self.local, as_tiles(self.wavelets)
            found = selection.batch(self._padded(self.local), self.first, self.core, known, level)
            if found and found[0].snr > _BAD_SAMPLE_SNR:
                impulse = best_impulse(self._padded(self.local), self.first, inside, self.filters)
                found = [impulse] if impulse.snr > found[0].snr else found
            if found:
                self._add(found, new=True)
                self._solve()
            if not batch and len(self.wavelets) < _FULL:
                self._polish()
            if not initial / _DYNAMIC_RANGE < self.local @ self.local < before - _PROGRESS:
                break
        return self.wavelets

    def _level(self) -> Levels:
        """Measure the sustained level of the residual, and give it to the wavelets."""
        left = fft.rfft(self._padded(self.local), norm="ortho").astype(np.complex64)
        level, tiles = sustained_level(left, self.seen), as_tiles(self.wavelets)
        levels = level.at(tiles.time - self.first, tiles.frequency).tolist()
        for wavelet, own in zip(self.wavelets, levels, strict=True):
            wavelet.level = own
        return level

    def _polish(self) -> None:
        """Refine the shapes again, with the notches and the other parts allowed for."""
        for _ in range(_POLISHINGS if self.wavelets else 0):
            left, better = self._padded(self.local), []
            for old in self.wavelets:
                start = Wavelet(old.time, old.frequency, old.duration, old.power)
                own = summed([old], self.first, self.size)
                new = best_near(start, left + own, self.first, WIDTH * self.second)
                left += own - summed([new], self.first, self.size)
                new.snr, new.level = max(old.snr, new.snr), old.level
                better.append(new)
            if left @ left > self.local @ self.local - _PROGRESS:
                return
            self._move(-summed(self.wavelets, self.first, self.size))
            self.wavelets, self._gram = [], np.empty((0, 0))
            self._add(better, new=True)
            self._solve()

    def _add(self, wavelets: list[Wavelet], *, new: bool = False) -> None:
        """Add wavelets, with their rows of the Gram matrix and their projections on the parts."""
        if not wavelets:
            return
        old, self.wavelets = len(self._gram), self.wavelets + wavelets
        if self.local.size < self.size:
            white = self._filtered(_shapes(wavelets, self.first, self.size))[:, self.seen]
            rows = self._on_wavelets(self._filtered(self._padded(white)), self.first)
        else:
            rows = self._overlaps(wavelets)
        self._gram = np.pad(self._gram, (0, 2 * len(wavelets)))
        self._gram[:, old:], self._gram[old:] = rows, rows.T
        projections = np.empty((2 * len(wavelets), 0))
        if self.parts:
            transforms = fft.rfft(_shapes(wavelets, self.first, self.size)) * self.response
            projections = np.hstack([project(transforms) for project in self._projectors])
        self._projections = np.vstack([self._projections, projections]) if old else projections
        weights = np.diag(self._gram)[old:].reshape(-1, 2).mean(axis=1)
        for wavelet, weight in zip(wavelets if new else (), weights, strict=False):
            wavelet.amplitudes = np.zeros(2)
            wavelet.ridge = max(weight, 1e-9) * min(_GARROTE * wavelet.level / wavelet.snr**2, 1)

    def _overlaps(self, wavelets: list[Wavelet]) -> Floats:
        """Return some wavelets' columns of the Gram matrix, by an FFT only as long as all span."""
        first = max(min(each.start for each in self.wavelets), self.first)
        length = fast_even_length(2 * (max(each.stop for each in self.wavelets) - first))
        if length >= self.size:
            first, length = self.first, self.size
        lags = self._correlation
        kernel = fft.rfft(np.append(lags[: length // 2], lags[-length // 2 :])).real
        return self._on_wavelets(
            fft.irfft(fft.rfft(_shapes(wavelets, first, length)) * kernel), first
        )

    def _solve(self) -> None:
        """Find the amplitudes, in several steps where other parts make the matrix inexact."""
        if not self.wavelets:
            return
        if not self.parts:
            self._step(0.0)
            return
        # Parts that overlap would each claim the same share, which cannot exceed the whole.
        ridges = np.repeat([wavelet.ridge for wavelet in self.wavelets], 2)
        spread = np.linalg.solve(self._gram + np.diag(ridges), self._projections)
        most = np.linalg.eigvalsh(self._projections.T @ spread).max(initial=1)
        last = math.inf
        for _ in range(_MOST_SOLVES):
            moved = self._step(self._trust / most) if self.wavelets else 0
            if moved * (1 - self._trust) < 1:  # about what is left to move
                return
            # Steps that grow show that the share is too great. Under half of it, none overshoots.
            self._trust, last = self._trust / 2 if moved > last else self._trust, moved

    def _step(self, share: float) -> float:
        """Solve for the amplitudes and their priors in turn; return the SNR of the model's change.

        `share` is the fraction of the projections on the other parts that is allowed for.
        """
        gram = self._gram - share * self._projections @ self._projections.T
        before = np.concatenate([wavelet.amplitudes for wavelet in self.wavelets])
        slopes = self._on_wavelets(self._filtered(self._padded(self.local))[None], self.first)[:, 0]
        target = slopes + gram @ before
        ridges, levels = np.array([(each.ridge, each.level) for each in self.wavelets]).T
        weights = np.diag(self._gram).reshape(-1, 2).mean(axis=1) + 1e-9
        kept = np.ones(ridges.size, dtype=bool)
        is_fixed, given = np.array([each.is_fixed for each in self.wavelets]), ridges.copy()
        for rounds_left in (3, 2, 1, 0):
            used, diagonal = np.repeat(kept, 2), np.repeat(ridges[kept], 2)
            covariance = np.linalg.inv(gram[np.ix_(used, used)] + np.diag(diagonal))
            after = np.zeros(used.size)
            after[used] = covariance @ target[used]
            if rounds_left:
                # MacKay's rule: the number of amplitudes that the data determine, over their power.
                determined = (1 - diagonal * np.diag(covariance)).reshape(-1, 2).mean(axis=1)
                power = (after.reshape(-1, 2) ** 2).sum(axis=1)[kept] / levels[kept]
                ridges[kept] = _GARROTE * np.maximum(determined, 0.02) / (power + 1e-30)
                ridges = np.where(is_fixed, given, np.maximum(ridges, 1e-11 * weights))
                kept &= is_fixed | (ridges < _NEEDLESS * weights)
        change = np.zeros(self.size)
        energies = [
            (after * (g @ after)).reshape(-1, 2).sum(axis=1) / 2 for g in (self._gram, gram)
        ]
        for wavelet, amplitudes, *values in zip(
            self.wavelets, after.reshape(-1, 2), ridges, weights, *energies, strict=True
        ):
            where, shapes = wavelet.within(self.first, self.size)
            change[where] += (amplitudes - wavelet.amplitudes) @ shapes
            wavelet.amplitudes = amplitudes
            wavelet.ridge, weight, wavelet.energy, wavelet.evidence = values
            wavelet.snr = math.sqrt(weight * (amplitudes @ amplitudes) + 2 * _GARROTE)
        self._move(change, float(np.linalg.norm((after - before) @ self._projections)))
        self.wavelets = [each for each, keep in zip(self.wavelets, kept, strict=True) if keep]
        self._gram, self._projections = self._gram[np.ix_(used, used)], self._projections[used]
        return float(np.sqrt(np.einsum("i,i", change, change)))

    def _move(self, change: Floats, on_parts: float = math.inf) -> None:
        """Take a change in the sum of the wavelets from the residual, and refit the parts.

        ``on_parts`` is the SNR of its projection on them.
        """
        self.local -= self._filtered(change)[self.seen]
        for part in self.parts if on_parts > _NEGLIGIBLE else ():
            part.refit(self.residual)

    def _filtered(self, series: Floats) -> Floats:
        return fft.irfft(fft.rfft(series) * self.response)

    def _padded(self, seen: Floats) -> Floats:
        padded = np.zeros((*seen.shape[:-1], self.size))
        padded[..., self.seen] = seen
        return padded

    def _on_wavelets(self, series: Floats, first: int) -> Floats:
        """Return the products of the wavelets' shapes with several series from a sample on."""
        parts = (wavelet.within(first, series.shape[1]) for wavelet in self.wavelets)
        return np.vstack([shapes @ series[:, where].T for where, shapes in parts])


def _shapes(wavelets: Sequence[Wavelet], first: int, size: int) -> Floats:
    shapes = np.zeros((2 * len(wavelets), size))
    for index, wavelet in enumerate(wavelets):
        where, values = wavelet.within(first, size)
        shapes[2 * index : 2 * index + 2, where] = values
    return shapes
