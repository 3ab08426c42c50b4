"""The glitch model of one stretch without gaps: seek, fit, and look again at what is left."""

import copy
import math
from collections.abc import Sequence

import numpy as np
from scipy import fft
from scipy.signal import oaconvolve

from wavpsd._core.arrays import Floats, merge_spans
from wavpsd._transforms.fourier import fast_even_length

from .filters import Filters
from .grouping import at_an_end, groups
from .pursuit import Pursuit
from .qscan import CHANNELS, resolutions, search
from .records import Tiles
from .selection import ON_GRID, Selection
from .signals import Signal
from .wavelets import Atom, as_tiles, summed

_ENDS = 3  # seconds
_WELL_INSIDE = 1.2  # seconds from a window's centre
_MOST_ROUNDS = 6
_RINGING = 30  # a glitch's ringing has under this part of its SNR
_FALSE_ALARMS = 0.001
_ATOM_COST = 12  # of its time, frequency and duration


class GlitchModel:
    """The atoms and the protected signals that explain a stretch, and the whitened rest of it."""

    def __init__(self, samples: Floats, filters: Filters) -> None:
        self.samples, self.filters = samples, filters
        self.white, self.spoiled = filters.whiten(samples)
        self.residual = self.white.copy()
        self.atoms: list[Atom] = []
        self.signals: list[Signal] = []

    def branch(self) -> "GlitchModel":
        """Return a copy that can be fitted further without changing this one."""
        other = copy.copy(self)
        other.residual = self.residual.copy()
        other.atoms = [copy.copy(atom) for atom in self.atoms]
        other.signals = [copy.copy(signal) for signal in self.signals]
        return other

    def look(self, snr: float | None = None, span: tuple[int, int] | None = None) -> Tiles:
        """Search the residual for tiles over an SNR, or for all that noise does not explain."""
        second = self.filters.second
        start, stop = span or (0, self.residual.size)
        length = second * fast_even_length((stop - start) // second + 4)
        tiles = search(
            self.filters.sought(self.residual[start:stop], length),
            resolutions(second),
            (0, stop - start - 1),
            channels=CHANNELS,
            false_alarms=_FALSE_ALARMS,
            snr=snr,
        )
        # What is just before the start has wrapped round to the end.
        return tiles._replace(time=(tiles.time + second) % length - second + start)

    def fit(
        self, threshold: float, span: tuple[int, int] | None = None, *, fringes: bool = True
    ) -> None:
        """Model the glitches that have an atom over a threshold of SNR."""
        tried = np.empty(0)
        for _ in range(_MOST_ROUNDS):
            seeds = self.look(ON_GRID * threshold, span)
            # A place is tried a second time only for what is clearly over the threshold.
            near = np.abs(seeds.time[:, None] - tried).min(axis=1, initial=np.inf)
            seeds = seeds.where((near > self.filters.second) | (2 * seeds.energy > threshold**2))
            loudest, before = seeds.energy.max(initial=0), self.cost()
            first = seeds.where(seeds.energy * _RINGING**2 > loudest)
            selection = Selection(self.filters, seeds, threshold, fringes)
            tried = np.append(tried, self._fit_round(first, selection))
            if first.time.size == seeds.time.size and self.cost() > before - 1:
                break
            # A window does not hold all of a loud glitch's ringing, or of its effect on the ends.
            if 2 * loudest > _RINGING**2:
                self.renew()
                self._fit_round(first.where(2 * first.energy > _RINGING**2), None)

    def refit(self, span: tuple[int, int], threshold: float) -> None:
        """Fit the atoms in a span of samples again, after a signal there has changed."""
        known = as_tiles(self.atoms)
        known = known.where((span[0] <= known.time) & (known.time < span[1]))
        self._fit_round(known, Selection(self.filters, Tiles.joined(), threshold))

    def _fit_round(self, places: Tiles, selection: Selection | None) -> Floats:
        """Fit a window round each of some tiles, loudest first; return the windows' centres."""
        centres, waiting = [], places.time[np.argsort(-places.energy)]
        while waiting.size:
            centres.append(waiting[0])
            window = Pursuit(self.residual, self.filters, waiting[0], self.signals)
            free = [atom for atom in self.atoms if window.holds(atom.time)]
            self.atoms = [atom for atom in self.atoms if not window.holds(atom.time)]
            self.atoms += window.fit(free, selection)
            waiting = waiting[np.abs(waiting - waiting[0]) > _WELL_INSIDE * self.filters.second]
        return np.array(centres)

    def renew(self) -> None:
        """Work out the residual afresh, from the strain less the model."""
        self.residual = self.left_by(self.series(self.atoms))

    def left_by(self, model: Floats) -> Floats:
        """Return the whitened strain less the signals and a model in the strain's units."""
        margin = _ENDS * self.filters.second
        if model[:margin].any() or model[-margin:].any():
            # The strain is continued past its ends by prediction, which a glitch there misleads.
            return self.filters.whiten(self.samples - model, self.spoiled)[0] - self.signal()
        length = fast_even_length(model.size)
        white = fft.irfft(fft.rfft(model, length) * self.filters.gain(length))[: model.size]
        return self.white - white - self.signal()

    def signal(self) -> Floats:
        """Return the sum of the protected signals, whitened."""
        total = np.zeros(self.samples.size)
        for fitted in self.signals:
            total[fitted.first : fitted.stop] += fitted.amplitudes @ fitted.columns
        return total

    def cost(self) -> float:
        """Return about -2 ln(evidence): the power that is left, and a price for each amplitude."""
        cost = np.einsum("i,i", self.residual, self.residual)
        cost += sum(_ATOM_COST + 2 * math.log1p(atom.snr**2) for atom in self.atoms)
        for fitted in self.signals:
            cost += fitted.ridges @ (fitted.amplitudes - fitted.means) ** 2
            cost += np.log1p(1 / fitted.ridges).sum()
        return float(cost)

    def glitches(self, threshold: float) -> list[list[Atom]]:
        """Return the atoms of each glitch, without scraps and without a filter's start-up."""
        tiles, found = as_tiles(self.atoms), []
        for group in groups(tiles):
            atoms, own = [self.atoms[index] for index in group], tiles.where(group)
            snr = math.sqrt(2 * max(own.energy.sum(), 0))
            loud = max(atom.snr for atom in atoms) >= threshold and snr > 0.6 * threshold
            if loud and not at_an_end(own, self.samples.size, self.spoiled):
                found.append(atoms)
        return found

    def series(self, atoms: Sequence[Atom]) -> Floats:
        """Return some atoms in the strain's units. Away from them it is exactly zero."""
        size, reach = self.samples.size, self.filters.reach
        model = np.zeros(size)
        ordered = sorted(atoms, key=lambda atom: atom.start)
        starts = [atom.start for atom in ordered]
        for start, stop in np.array(merge_spans([(a.start, a.stop) for a in atoms]), dtype=int):
            own = ordered[slice(*np.searchsorted(starts, [start, stop]))]
            coloured = oaconvolve(summed(own, start, stop - start), self.filters.colour)
            first, last = np.clip([start - reach, stop + reach], 0, size)
            model[first:last] += coloured[first - start + reach : last - start + reach]
        return model
