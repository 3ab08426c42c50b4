"""Rank estimators and Welch's method on tapered segments that none of them has seen.

The segments are dealt into folds in order of time. For each fold, every contestant estimates from
all the other data, glitches included, and predicts the periodogram of the fold's segments.
"""

import math
import time
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal, stats

from wavpsd._core.arrays import Floats, Integers
from wavpsd._core.bands import nominal_rate
from wavpsd._core.spectrum import Spectrum
from wavpsd._glitches.records import Transient
from wavpsd._input.strain import Strain

from ._bands import Occupancy
from ._held_out import excess

CONFIDENCE = 0.95
USUAL_DURATION = 4
_MOST_FOLDS = 8
_FEWEST_BINS = 4
_FEWEST_SEGMENTS, _SHORTEST_SEGMENT = 4, 128
# Such a transient adds 1% to the power of five segments of 4 s in a band of 350 Hz.
_FAINT_SNR = 12


class Contestant(NamedTuple):
    """A name, and a function from training data to a spectrum."""

    label: str
    fit: Callable[[Strain], Spectrum]
    is_welch: bool = False


class Score(NamedTuple):
    """How one contestant did.

    Attributes
    ----------
    spectrum, expected : Spectrum
        Its estimate from all the data, and the periodogram that this predicts under the window.
    seconds : float
        The time that estimate took.
    excess : numpy.ndarray
        For each fold, the log likelihood lost in each frequency bin: 0 for the true spectrum.
    power : numpy.ndarray
        Mean whitened power in the whole band, for each fold: 1 for the true spectrum.
    band_power : numpy.ndarray
        The same in each octave, laid out ``[fold, octave]``.
    """

    label: str
    is_welch: bool
    spectrum: Spectrum
    expected: Spectrum
    seconds: float
    excess: Floats
    power: Floats
    band_power: Floats


class Trial(NamedTuple):
    """What every contestant faces: a strain, the segments held out of it, and the bands scored."""

    strain: Strain
    segments: Integers
    window: Floats
    occupancy: Occupancy
    edges: Floats

    def score(
        self, contestant: Contestant, report: Callable[[float], None] = lambda share: None
    ) -> Score:
        """Run one contestant through every fold."""

        def expected(spectrum: Spectrum) -> Spectrum:
            return spectrum if contestant.is_welch else spectrum.for_segment(self.window)

        folds = np.array_split(self.segments, min(len(self.segments), _MOST_FOLDS))
        step = self.strain.sample_rate / self.window.size
        # The bins at 0 Hz and at Nyquist follow another law.
        bins = np.arange(1, (self.window.size + 1) // 2)
        bins = bins[self.occupancy.holds_noise(bins * step)]
        bands = np.split(bins, np.searchsorted(bins * step, self.edges))[1:-1]
        rows = []
        for fold in folds:
            spectrum = expected(contestant.fit(self.strain.without(fold[0, 0], fold[-1, 1])))
            ratio = _periodograms(self.strain, fold[:, 0], self.window) / spectrum.values
            power = ratio[:, np.concatenate(bands)]
            rows.append((excess(power), power.mean(), [ratio[:, band].mean() for band in bands]))
            report(len(rows) / (len(folds) + 1))

        # Timed last, when nothing is left to import or to plan.
        begun = time.perf_counter()
        spectrum = contestant.fit(self.strain)
        seconds = time.perf_counter() - begun
        results = map(np.array, zip(*rows, strict=True))
        label, _, is_welch = contestant
        return Score(label, is_welch, spectrum, expected(spectrum), seconds, *results)


class Segments(NamedTuple):
    """One row of indices ``(start, stop)`` for each, and the transients that they keep clear of."""

    rows: Integers
    avoided: tuple[Transient, ...]

    @property
    def size(self) -> int:
        """The samples in each."""
        return int(self.rows[0, 1] - self.rows[0, 0])


def quiet_segments(strain: Strain, transients: Sequence[Transient], size: int | None) -> Segments:
    """Return segments of a given size, or else of the usual one, halved until enough of them fit.

    Where transients leave too little room, the faint ones are let in before segments are shortened.
    """
    loud = [transient for transient in transients if transient.snr > _FAINT_SNR]
    sizes = [size or round(USUAL_DURATION * nominal_rate(strain.sample_rate))]
    while size is None and sizes[-1] >= 2 * _SHORTEST_SEGMENT:
        sizes.append(sizes[-1] // 2)
    tries = [(tried, avoided) for tried in sizes for avoided in (transients, loud)]
    # Only the shortest segments make do with the fewest.
    for spare, choices in (1, tries), (0, tries[-2:]):
        for tried, avoided in choices:
            if len(rows := _clear_of(strain, avoided, tried)) >= _FEWEST_SEGMENTS + spare:
                return Segments(rows, tuple(avoided))
    raise ValueError(
        f"a comparison needs {_FEWEST_SEGMENTS} segments of {tried / strain.sample_rate:g} s to "
        f"hold out, and the strain has room for {len(rows)}"
        f"{' away from its transients' if loud else ''}; give more data or a shorter segment"
    )


def _clear_of(strain: Strain, transients: Sequence[Transient], size: int) -> Integers:
    """Return the segments that fit in the good data, 1/32 of their length from any transient."""
    for each in transients:
        start, end = np.subtract([each.start, each.end], strain.start_time) * strain.sample_rate
        first, stop = math.floor(start - size / 32), math.ceil(end + size / 32)
        strain = strain.without(max(first, 0), min(stop, strain.samples.size))
    rows = [(start, start + size) for a, b in strain.good for start in range(a, b - size + 1, size)]
    return np.array(rows, dtype=np.intp)


def _periodograms(strain: Strain, starts: Integers, window: Floats) -> Floats:
    """Return a row for each segment. They are transformed in batches, to bound the memory."""
    segments = sliding_window_view(strain.samples, window.size)
    batches = (segments[batch] for batch in np.array_split(starts, -(-starts.size // 32)))
    return np.vstack([signal.periodogram(each, strain.sample_rate, window)[1] for each in batches])


def welch(strain: Strain, window: Floats, average: Literal["mean", "median"]) -> Spectrum:
    """Return Welch's estimate from data with gaps, which SciPy's function does not take.

    The segments overlap by half, or by a little more so as to use every sample.
    """
    hop = window.size - window.size // 2
    starts = [
        np.linspace(start, last, 1 + math.ceil((last - start) / hop)).round().astype(int)
        for start, last in strain.good - [0, window.size]
        if last >= start
    ]
    power = _periodograms(strain, np.concatenate(starts), window)
    if average == "mean":
        values = power.mean(axis=0)
    else:
        # The expected median of n exponential variables of unit mean, as in SciPy and PyCBC.
        terms = np.arange(1, (len(power) - 1) // 2 * 2 + 2)
        values = np.median(power, axis=0) / np.sum((-1.0) ** (terms + 1) / terms)
    frequencies = np.fft.rfftfreq(window.size, 1 / strain.sample_rate)
    return Spectrum(frequencies, np.maximum(values, np.finfo(float).tiny))


def scored_octaves(occupancy: Occupancy, band: tuple[float, float] | None, size: int) -> Floats:
    """Split the band asked for, or the default one, for segments of some number of samples."""
    step = occupancy.sample_rate / size
    if band is None:
        band = occupancy.default_band(_FEWEST_BINS * step)
    frequencies = np.arange(1, (size + 1) // 2) * step
    inside = (frequencies >= band[0]) & (frequencies < band[1])
    if np.count_nonzero(inside & occupancy.holds_noise(frequencies)) < _FEWEST_BINS:
        raise ValueError(
            f"the band {band[0]:g} to {band[1]:g} Hz is too narrow for segments of {1 / step:g} s"
        )
    return occupancy.octaves(band, _FEWEST_BINS * step)


def margin(by_fold: Floats) -> Floats:
    """Return the half width of the confidence interval for a mean over folds.

    Folds share most of their training data, so their scatter understates the error. The variance
    has Nadeau and Bengio's correction for that.
    """
    count = len(by_fold)
    variance = np.var(by_fold, axis=0, ddof=1) * (1 / count + 1 / (count - 1))
    return stats.t.ppf((1 + CONFIDENCE) / 2, count - 1) * np.sqrt(variance)


def clearly_beats(first: Floats, second: Floats) -> bool:
    """Tell whether one excess is lower than another, fold by fold, by more than the noise."""
    return bool(np.mean(second - first) > margin(second - first))
