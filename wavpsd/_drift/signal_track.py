"""Tell which tiles a compact binary's signal has touched, so that they do not count as noise.

Such a signal crosses each band once, at a time before the merger that goes as f^(-8/3). The power
it leaves there goes as f^(-7/3) over the PSD, until the ringdown cuts it off. A band with far more
power than the largest such signal that fits under the data holds a glitch, and is not flagged.

Frequencies and times here are the nominal ones of the tiles. The chirp mass takes up the rest.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wavpsd._core.arrays import Flags, Floats, Integers

from .band_power import BIN, CHANNEL, BandPower

_CHIRP_MASSES = np.append([200, 140, 100, 72, 52, 39, 30], 24 / 1.17 ** np.arange(22))
# Time bins from 100 Hz to the merger, and the ringdown's frequency for some mass ratios and spins.
_CHIRP_TIMES = 2.18 * (1.21 / _CHIRP_MASSES) ** (5 / 3) / BIN
_RINGDOWNS = np.outer(8000 / _CHIRP_MASSES, [0.3, 0.5, 0.75, 1.0, 1.4]).clip(36)
_TOLERANCE = 1.25  # in the time to the merger, for the grid's step and the higher orders
_UNRESOLVED = 1.5  # time bins of chirp that the tiles cannot tell from none
_LONGEST = 4096  # time bins that a track is followed for
_NEAR = 16  # time bins round the mergers that the usual level is taken from

_LOWEST, _HIGHEST = 18.0, 512.0
_BUCKET = 120.0  # Hz
_FILTERED = 0.1  # of the usual floor
_THRESHOLD = 4.0
_MOST_CANDIDATES = 4
_SAME_EVENT = 3  # time bins
_NEARLY_BEST = 0.85
_SHARE_ABOVE_DATA = 0.35  # of a fitted signal's power may lie in bands where the data have less
_LEAST_EXPLAINED = 10.0  # half the squared SNR
# Past SNR 90 glitches far outnumber signals, so what is too brief to show a chirp must fit closely.
_LOUD, _BRIEF_MASS, _CLOSE_SHARE = 4000.0, 25.0, 0.75
_SCATTERING = 60.0  # Hz; a surplus below this is scattered light, and not a higher mode
_MOST_UNEXPLAINED = 1.0  # past the ringdown, as a multiple of the signal's power
_SURPLUS = 3.5  # times the fitted power, past which a band holds a glitch
_HIGHER_MODES = 0.02  # of a signal's power may fall in any band beyond its ringdown


class _Signal(NamedTuple):
    merit: float
    chirp: int
    merger: int
    energy: Floats
    glitched: Flags


def flag_signal(flags: Flags, bands: BandPower, first: int, stop: int) -> None:
    """Flag the tiles of the likeliest signal that merges in a range of time bins, if any does."""
    centres = CHANNEL * (bands.edges[:-1] + bands.edges[1:] - 1) / 2
    rows = np.flatnonzero((centres > _LOWEST) & (centres < _HIGHEST) & (bands.weight > 0))
    best, merit = None, 0.0
    for floor in _plausible_floors(centres[rows], bands.floor[rows]) if rows.size else ():
        search = _Search(bands, rows, floor, first, stop)
        peaks = search.scores.max(axis=0)
        for _ in range(_MOST_CANDIDATES):
            merger = int(peaks.argmax())
            if peaks[merger] < max(_THRESHOLD, merit):  # no merit exceeds its score
                break
            signal = search.fit(merger)
            if signal.merit > merit:
                best, merit = (search, signal), signal.merit
            peaks[max(merger - _SAME_EVENT, 0) : merger + _SAME_EVENT + 1] = 0
    if best is not None:
        best[0].flag(flags, best[1])


def _plausible_floors(centres: Floats, floor: Floats) -> list[Floats]:
    """Return the floor, and a detector's usual one too if a filter may have lowered this.

    A filter lowers the signal with the noise, so what it has lowered is no more sensitive.
    """
    bucket = floor[np.argsort(np.abs(np.log(centres / _BUCKET)))[:9]]
    usual = np.median(bucket) * (1 + (55 / centres) ** 5)
    return [floor] if (floor > _FILTERED * usual).all() else [floor, np.maximum(floor, usual)]


class _Search:
    """Sums of excess power along every chirp that merges in a range of time bins."""

    def __init__(
        self, bands: BandPower, rows: Integers, floor: Floats, first: int, stop: int
    ) -> None:
        self._edges, self._first = CHANNEL * (bands.edges - 0.5), first
        centres = (self._edges[:-1] + self._edges[1:]) / 2
        self.rows, count = rows, stop - first
        self._centres, self._weight = centres[rows], bands.weight[rows]
        self._inspiral = self._weight * self._centres ** (-7 / 3) / floor

        start = max(first - _LONGEST, 0)
        usual = _usual_level(bands, max(first - _NEAR, 0), stop + _NEAR)[rows]
        excess = bands.power[rows, start:stop] - usual[:, None]
        excess *= bands.valid[start:stop]
        # The zeros in front let a track run out of the data.
        totals = np.zeros((rows.size + 1, count + 1 + stop - start))
        np.cumsum(excess, axis=1, out=totals[:-1, count + 1 :])
        np.cumsum(bands.valid[start:stop], out=totals[-1, count + 1 :])
        windows = sliding_window_view(totals, count, axis=1)
        leads, origin = _lead(self._edges), count + first - start
        enter = np.maximum(origin - np.round(leads[:, rows] + 0.5), 0).astype(np.intp)
        leave = np.maximum(origin + 1 - np.round(leads[:, rows + 1]), 0).astype(np.intp)
        index = np.arange(rows.size)
        self._sums = (windows[index, leave] - windows[index, enter]).astype(np.float32)

        length = windows[-1, leave, -1] - windows[-1, enter, -1]
        length = np.maximum(length, windows[-1, leave, 0] - windows[-1, enter, 0])
        self._seen = np.minimum(length / (leads[:, rows] - leads[:, rows + 1] + 1), 1)
        self._scatter = usual * np.sqrt((length + 1) / np.maximum(self._weight, 0.7) / 1.2)
        usual_shape = self._inspiral * _merger_gain(self._centres / _RINGDOWNS[:, -2, None])
        weights = np.sqrt(self._seen * usual_shape / self._weight / self._scatter)
        weights /= np.sqrt(np.sum(weights**2, axis=1, keepdims=True)) + 1e-300
        # Compression lets a signal in many bands outscore a far louder glitch in a few.
        compressed = np.arcsinh(self._sums / (2 * self._scatter[..., None]).astype(np.float32))
        self.scores = 2 * (weights[:, None].astype(np.float32) @ compressed)[:, 0]

    def fit(self, merger: int) -> _Signal:
        """Fit the largest signal that lies under the power of the tracks that score best."""
        near = slice(max(merger - 1, 0), merger + 2)
        score = self.scores[:, merger].max()
        chirps, times = np.nonzero(self.scores[:, near] >= _NEARLY_BEST * score)
        times += near.start
        energy = (self._sums[chirps, :, times] * self._weight)[:, None]
        scatter = (self._scatter[chirps] * self._weight)[:, None]
        shape = _merger_gain(self._centres / _RINGDOWNS[chirps, :, None]) * self._inspiral
        shape = shape * self._seen[chirps, None] + 1e-300
        fitted = shape * _low_quantile(np.maximum(energy + scatter / 2, 0) / shape, shape)
        explained = np.minimum(energy, fitted + scatter).sum(axis=-1)
        best = np.unravel_index(explained.argmax(), explained.shape)

        energy, scatter, fitted = energy[best[0], 0], scatter[best[0], 0], fitted[best]
        total, high = max(float(explained[best]), 1e-9), self._centres > _SCATTERING
        allowed = _SURPLUS * (fitted + scatter) + _HIGHER_MODES * total * high
        surplus = np.maximum(energy - fitted - 2 * scatter, 0)
        # A blip fits a heavy merger at low frequencies, but carries on past its ringdown.
        beyond = self._centres > _RINGDOWNS[chirps[best[0]], best[1]]
        is_signal = surplus[beyond].sum() < _MOST_UNEXPLAINED * total
        share = total / (total + surplus.sum())
        is_suspect = total > _LOUD and _CHIRP_MASSES[chirps[best[0]]] > _BRIEF_MASS
        is_signal &= total > _LEAST_EXPLAINED and (share > _CLOSE_SHARE or not is_suspect)
        merit = score * share**2 * is_signal
        chirp, merger = int(chirps[best[0]]), self._first + int(times[best[0]])
        return _Signal(merit, chirp, merger, np.maximum(energy, 0), energy > allowed)

    def flag(self, flags: Flags, signal: _Signal) -> None:
        """Flag the tiles that a signal has touched."""
        # A tile's response falls as the fourth power of time, so its tails as the third.
        reach = np.full(len(flags), 1.6)
        reach[self.rows] += np.cbrt(signal.energy / self._weight / 100)
        enter = _lead(self._edges[:-1] - CHANNEL / 2)[signal.chirp] * _TOLERANCE + reach
        leave = _lead(self._edges[1:] + CHANNEL / 2)[signal.chirp] / _TOLERANCE
        leave = np.maximum(leave - _UNRESOLVED, 0) - reach
        enter[self.rows[signal.glitched]] = -np.inf
        start = max(signal.merger - _LONGEST, 0)
        stop = min(signal.merger + int(reach.max()) + 1, flags.shape[1])
        # The shortest track has two bins, and its merger is the later.
        before = signal.merger - 0.4 - np.arange(start, stop)
        flags[:, start:stop] |= (before < enter[:, None]) & (before > leave[:, None])


def _usual_level(bands: BandPower, start: int, stop: int) -> Floats:
    """Return each band's level by its median, where that is over 1."""
    seen = bands.power[:, start:stop][:, bands.valid[start:stop]]
    if not seen.size:
        return np.ones(len(seen))
    median = np.sort(seen)[:, seen.shape[1] // 2]
    return np.maximum(median / (1 - 0.25 / np.maximum(bands.weight, 0.8)), 1)


def _lead(frequencies: Floats) -> Floats:
    """Return the time bins from some frequencies to the merger, for each chirp."""
    return _CHIRP_TIMES[:, None] * (frequencies / 100) ** (-8 / 3)


def _merger_gain(frequency: Floats) -> Floats:
    """Return a merger's power over an inspiral's, against frequency over the ringdown's."""
    return np.clip(2 * frequency, 1, 2) / (1 + (np.maximum(frequency - 1, 0) / 0.17) ** 2) ** 2


def _low_quantile(values: Floats, weights: Floats) -> Floats:
    order = np.argsort(values)
    totals = np.cumsum(np.take_along_axis(weights, order, -1), axis=-1)
    index = np.argmax(totals >= _SHARE_ABOVE_DATA * totals[..., -1:], axis=-1, keepdims=True)
    return np.take_along_axis(values, np.take_along_axis(order, index, -1), -1)
