"""The model of one stretch without gaps: whitened strain = noise + wavelets + other parts."""

import copy
import math
from collections.abc import Sequence
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np
from scipy import fft

from wavpsd._core.arrays import Floats, Span, merge_spans
from wavpsd._core.spectrum import Spectrum
from wavpsd._drift.sustained import sustained_level
from wavpsd._input.overloads import OVERLOAD_SNR
from wavpsd._input.protect import Piece
from wavpsd._input.strain import Strain
from wavpsd._transforms.fourier import fast_even_length
from wavpsd._transforms.whitening import usable_stretches

from .filters import Filters
from .grouping import as_transient, at_an_end, groups
from .pursuit import WINDOW, Budget, GaussianPart, Pursuit
from .qscan import CHANNELS, resolutions, search
from .records import Tiles, Transient
from .selection import ON_GRID, REACH, ProximityRule
from .wavelets import Wavelet, as_tiles, coloured, summed

#: A range of a stretch's samples.
Range = tuple[int, int]
Part = TypeVar("Part", bound=GaussianPart)

# A glitch starts at a wavelet just over the loudest that Gaussian noise holds: this SNR in so many
# samples, and more in longer data, since the chance of a peak falls as exp(-SNR^2 / 2).
_THRESHOLD, _USUAL_SIZE = 7.0, 2**17
_EVENT_COST = 25  # in -2 ln(probability), that a glitch or another part is at any one place
_ENDS = 3  # seconds from an end in which a glitch affects the strain's extrapolation
_WELL_INSIDE = 1.2  # seconds from a window's centre in which a tile needs no window of its own
_MOST_ROUNDS = 6
_RINGING = 30  # a glitch's ringing has under this part of its SNR
_FALSE_ALARMS = 0.001  # of each Q-scan, in Gaussian noise
_SHRUNK = 0.85  # of the threshold, which a glitch that only just passed it keeps after the fit
_BATCHES, _BATCHES_PER_SECOND = 500, 10  # the budget of matching pursuit, which bounds its time


class Glitch(NamedTuple):
    """A group of wavelets, and the model of the stretch whose samples their times count."""

    model: "GlitchModel"
    wavelets: list[Wavelet]

    @property
    def transient(self) -> Transient:
        """Its time, band and SNR."""
        return self.model.as_transient(as_tiles(self.wavelets))

    @property
    def loudest(self) -> Wavelet:
        """Its wavelet of highest SNR."""
        return max(self.wavelets, key=lambda each: each.snr)


class GlitchModel(Generic[Part]):
    """The wavelets that explain one stretch of a strain, and any other parts of its model.

    Attributes
    ----------
    stretch : slice
        Its samples in the strain. The times of wavelets and tiles count from the first.
    threshold : float
        The SNR of a wavelet that starts a glitch.
    white, residual : numpy.ndarray
        The whitened stretch, and what the wavelets and the other parts (signals) leave of it.
    """

    def __init__(self, strain: Strain, stretch: slice, filters: Filters, threshold: float) -> None:
        self.strain, self.stretch, self.filters = strain, stretch, filters
        self.samples = samples = strain.samples[stretch]
        self.threshold = threshold
        self.white, self.bad_ends = filters.whiten(samples)
        self.residual = self.white.copy()
        self.wavelets: list[Wavelet] = []
        self.parts: list[Part] = []
        #: The loud tiles that the last fit left.
        self.unexplained = Tiles.joined()
        self.budget = Budget(_BATCHES + _BATCHES_PER_SECOND * samples.size / filters.second)

    @classmethod
    def of_stretches(
        cls,
        strain: Strain,
        spectrum: Spectrum,
        threshold: float | None = None,
        low_frequency: float | None = None,
    ) -> list[Self]:
        """Return an unfitted model of each good stretch of a strain."""
        stretches = [slice(*ends) for ends in usable_stretches(strain).tolist()]
        longest = max((strain.samples[each] for each in stretches), key=len)
        filters = Filters(spectrum, strain.sample_rate, longest, low_frequency)
        more = max(strain.samples.size / _USUAL_SIZE, 1)
        threshold = threshold or math.sqrt(_THRESHOLD**2 + 2 * math.log(more))
        return [cls(strain, each, filters, threshold) for each in stretches]

    def time(self, sample: int = 0) -> float:
        """Return the strain's time at one of the stretch's samples."""
        return self.strain.time(self.stretch.start + sample)

    def as_transient(self, tiles: Tiles) -> Transient:
        """Return the time, band and SNR of a group of tiles."""
        return as_transient(tiles, self.strain, (self.stretch.start, self.stretch.stop))

    def branch(self) -> Self:
        """Return a copy that can be fitted further without changing this one."""
        other = copy.copy(self)
        other.residual = self.residual.copy()
        other.wavelets = [copy.copy(wavelet) for wavelet in self.wavelets]
        other.parts = [copy.copy(part) for part in self.parts]
        return other

    def without(self, wavelets: Sequence[Wavelet]) -> Self:
        """Return a copy without some wavelets, whose power is back in the residual."""
        other, gone = self.branch(), set(wavelets)
        pairs = zip(self.wavelets, other.wavelets, strict=True)
        other.wavelets = [own for wavelet, own in pairs if wavelet not in gone]
        self.restore(wavelets, other.residual)
        other.refit_parts()
        return other

    def restore(self, wavelets: Sequence[Wavelet], white: Floats) -> None:
        """Add some wavelets to a whitened series, in place."""
        margin = WINDOW * self.filters.second // 2
        for start, stop in merge_spans([(w.start - margin, w.stop + margin) for w in wavelets]):
            windows = fft.next_fast_len(math.ceil((stop - start) / (2 * margin)))
            first, size = int(start), 2 * margin * windows
            own = [wavelet for wavelet in wavelets if start <= wavelet.time < stop]
            whole = fft.irfft(fft.rfft(summed(own, first, size)) * self.filters.response(size))
            low, high = max(first, 0), min(first + size, white.size)
            white[low:high] += whole[low - first : high - first]

    def refit_parts(self) -> None:
        """Refit each part but the wavelets to the residual, in turn."""
        for part in self.parts:
            part.refit(self.residual)

    def q_scan(self, snr: float | None = None, span: Range | None = None) -> Tiles:
        """Q-scan the residual for tiles over an SNR, or for all that noise does not explain."""
        second = self.filters.second
        start, stop = np.clip(span or (0, self.residual.size), 0, self.residual.size).tolist()
        if stop <= start:
            return Tiles.joined()
        length = second * fast_even_length((stop - start) // second + 4)
        tiles = search(
            self.filters.high_passed_fft(self.residual[start:stop], length),
            resolutions(second),
            (0, stop - start - 1),
            channels=CHANNELS,
            false_alarms=_FALSE_ALARMS,
            snr=snr,
        )
        # What is just before the start has wrapped round to the end.
        return tiles._replace(time=(tiles.time + second) % length - second + start)

    def fit(self, span: Range | None = None) -> None:
        """Add wavelets by matching pursuit wherever the Q-scan passes the threshold."""
        tried, threshold = np.empty(0), self.threshold
        for rounds_left in range(_MOST_ROUNDS, -1, -1):
            self.unexplained = seeds = self.q_scan(ON_GRID * threshold, span)
            # A place is tried a second time only for what is clearly over the threshold.
            near = np.abs(seeds.time[:, None] - tried).min(axis=1, initial=np.inf)
            seeds = seeds.where((near > self.filters.second) | (2 * seeds.energy > threshold**2))
            if not (seeds.time.size and rounds_left and self.budget.batches > 0):
                break
            loudest, before = seeds.energy.max(), self.cost()
            first = seeds.where(seeds.energy * _RINGING**2 > loudest)
            selection = ProximityRule(self.filters.second, seeds, threshold)
            tried = np.append(tried, self._fit_round(first, selection))
            if first.time.size == seeds.time.size and self.cost() > before - 1:
                break
            # A window does not hold all of a loud glitch's ringing, or of its effect on the ends.
            if 2 * loudest > _RINGING**2:
                self.residual = self.whitened_without(self.series(self.wavelets))
                self.residual -= self.sum_of_parts()
                self.refit_parts()
                self._fit_round(first.where(2 * first.energy > _RINGING**2), None)

    def refit(self, span: Range, *, adding: bool = False) -> None:
        """Fit a span's wavelets again beside a changed part, and perhaps add to them."""
        known = as_tiles(self.within(span))
        rule = ProximityRule(self.filters.second, Tiles.joined(), math.inf) if adding else None
        self._fit_round(known, rule)

    def within(self, span: Range) -> list[Wavelet]:
        """Return the wavelets in a range of samples, loudest first."""
        inside = (wavelet for wavelet in self.wavelets if span[0] <= wavelet.time < span[1])
        return sorted(inside, key=lambda wavelet: -wavelet.snr)

    def _fit_round(self, places: Tiles, selection: ProximityRule | None) -> Floats:
        """Fit a window round each of some tiles, loudest first; return the windows' centres."""
        centres, waiting = [], places.time[np.argsort(-places.energy)]
        while waiting.size and (selection is None or self.budget.batches > 0):
            centres.append(waiting[0])
            window = Pursuit(self.residual, self.filters, waiting[0], self.parts)
            free = [wavelet for wavelet in self.wavelets if window.holds(wavelet.time)]
            self.wavelets = [each for each in self.wavelets if not window.holds(each.time)]
            self.wavelets += window.fit(free, selection, self.budget)
            waiting = waiting[np.abs(waiting - waiting[0]) > _WELL_INSIDE * self.filters.second]
        return np.array(centres)

    def level_at(self, tile: Tiles) -> float:
        """Return the residual's noise power over the PSD's, in the seconds round one tile."""
        size = WINDOW * self.filters.second
        first = round(tile.time[0]) - size // 2
        transform = fft.rfft(Piece(0, self.residual).cut(first, first + size), norm="ortho")
        seen = slice(max(-first, 0), min(size, self.residual.size - first))
        level = sustained_level(transform, seen)
        return float(level.at(tile.time - first, tile.frequency)[0])

    def whitened_without(self, model: Floats) -> Floats:
        """Subtract a model in the strain's units from the strain, and return that whitened."""
        margin = _ENDS * self.filters.second
        # The strain is continued past its ends by prediction, which a glitch there misleads. So
        # does the ringing of an overload anywhere.
        if model[:margin].any() or model[-margin:].any() or np.abs(self.white).max() > OVERLOAD_SNR:
            return self.filters.whiten(self.samples - model, self.bad_ends)[0]
        length = fast_even_length(model.size)
        white = fft.irfft(fft.rfft(model, length) * self.filters.gain(length))[: model.size]
        return self.white - white

    def sum_of_parts(self) -> Floats:
        """Return the sum of the other parts, whitened."""
        total = np.zeros(self.samples.size)
        for part in self.parts:
            total[part.within] += part.mean
        return total

    def cost(self) -> float:
        """Return about -2 ln(evidence): the residual's power, plus each part's Occam penalty."""
        cost = np.einsum("i,i", self.residual, self.residual)
        cost += sum(wavelet.cost for wavelet in self.wavelets)
        cost += _EVENT_COST * (len(groups(as_tiles(self.wavelets), REACH)) + len(self.parts))
        return float(cost + sum(part.cost(self.residual) for part in self.parts))

    def glitches(
        self, times: Span = (-math.inf, math.inf), snr: float | None = None, at_ends: bool = False
    ) -> list[Glitch]:
        """Group the wavelets into glitches, and return those that reach into some times.

        Each must pass `snr`, or else the threshold, with the other parts allowed for. What is at
        the very end of a stretch is a filter's start-up; `at_ends` returns those instead.
        """
        start, stop = ((time - self.time()) * self.filters.sample_rate for time in times)
        least = _SHRUNK * (self.threshold if snr is None else snr)
        tiles, found = as_tiles(self.wavelets), []
        for group in groups(tiles, REACH):
            wavelets = [self.wavelets[index] for index in group]
            level = max(wavelets, key=lambda wavelet: wavelet.energy).level
            if (
                2 * sum(wavelet.evidence for wavelet in wavelets) > level * least**2
                and any(each.stop > start and each.start < stop for each in wavelets)
                and at_ends == at_an_end(tiles.where(group), self.samples.size, self.bad_ends)
            ):
                found.append(Glitch(self, wavelets))
        return found

    def series(self, wavelets: Sequence[Wavelet]) -> Floats:
        """Return some wavelets in the strain's units. Away from them it is exactly zero."""
        return coloured(wavelets, self.filters.colour, self.samples.size)
