"""Rank estimators and Welch's method on tapered segments that none of them has seen.

The segments are dealt into folds in order of time. For each fold, every contestant estimates from
all the other data, glitches included, and predicts the periodogram of the fold's segments.
"""

import itertools
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import stats

from wavpsd._api.stationary import estimate_checked
from wavpsd._core.arrays import Floats, Integers
from wavpsd._core.spectrum import Spectrum
from wavpsd._input.strain import Strain

from ._bands import Occupancy
from ._validation import hold_out_in_turn, whiten_tapered
from ._welch import welch
from ._whittle import excess

CONFIDENCE = 0.95
_MOST_FOLDS = 8
_FEWEST_BINS = 4


class Contestant(NamedTuple):
    """A name, and a function from training data to a spectrum."""

    label: str
    fit: Callable[[Strain], Spectrum]
    is_welch: bool = False

    @classmethod
    def installed(cls, label: str, method: str, options: Mapping[str, Any]) -> "Contestant":
        """Enter an installed estimator."""
        return cls(label, lambda strain: estimate_checked(strain, method, **options))

    @classmethod
    def welch(cls, average: Literal["mean", "median"], window: Floats) -> "Contestant":
        """Enter Welch's method under the test's own window, as bilby_pipe runs it."""
        return cls(f"Welch {average}", lambda strain: welch(strain, window, average), True)


@dataclass(frozen=True, eq=False)
class Score:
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

        def predict(training: Strain) -> Spectrum:
            return expected(contestant.fit(training))

        folds = np.array_split(self.segments, min(len(self.segments), _MOST_FOLDS))
        rows = []
        for whitened in hold_out_in_turn(self.strain, folds, predict, whiten_tapered(self.window)):
            tested = whitened.where(self.occupancy.holds_noise(whitened.frequencies))
            power = tested.between(self.edges[0], self.edges[-1]).power
            bands = [tested.between(*band).power.mean() for band in itertools.pairwise(self.edges)]
            rows.append((excess(power), power.mean(), bands))
            report(len(rows) / (len(folds) + 1))

        # Timed last, when nothing is left to import or to plan.
        begun = time.perf_counter()
        spectrum = contestant.fit(self.strain)
        seconds = time.perf_counter() - begun
        results = map(np.array, zip(*rows, strict=True))
        label, _, is_welch = contestant
        return Score(label, is_welch, spectrum, expected(spectrum), seconds, *results)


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
