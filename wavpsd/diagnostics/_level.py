"""How the noise level moves, and whether a stationary spectrum describes one moment."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import signal

from wavpsd._api.evolution import EvolutionarySpectrum, evolutionary_spectrum
from wavpsd._api.model import NoiseModel
from wavpsd._core.arrays import Floats, Span
from wavpsd._core.spectrum import Spectrum
from wavpsd._drift.band_power import FEWEST_BINS, bin_length
from wavpsd._drift.trust import Misfit, misfit
from wavpsd._input.strain import Strain
from wavpsd._transforms.whitening import whiten_checked

from ._bands import Occupancy
from ._segments import USUAL_DURATION

_MOST_SPANS = 128
_BINS_PER_SEGMENT = 64
_FEWEST_BANDS = 4
_SEGMENTS_IN_PICTURE = 5


class Level(NamedTuple):
    """The noise in one span over the stationary spectrum in each band, and the harm in that."""

    span: Span
    ratios: Floats
    misfit: Misfit

    @property
    def worst_band(self) -> int:
        """The band that is furthest from the stationary spectrum."""
        return int(np.argmax(np.abs(np.log(self.ratios))))

    @property
    def departure(self) -> float:
        """The factor, at least 1, by which the variance of some measurement is misjudged."""
        variances = [self.misfit.snr_variance, self.misfit.chirp_variance]
        return float(np.exp(np.abs(np.log(variances)).max()))


def level_in(model: NoiseModel, span: Span, edges: Floats) -> Level:
    """Average the model's level over each band."""
    stationary, local = model.stationary, model.at(*span)
    ratio = local.values / stationary.values
    tested = Occupancy.of(stationary).holds_noise(stationary.frequencies)
    ratios = []
    for low, high in itertools.pairwise(edges):
        # Steps that are equal in log frequency, because signals spend their cycles at the bottom.
        probes = np.geomspace(low, high, 32)
        ratios.append(np.interp(probes, stationary.frequencies[tested], ratio[tested]).mean())
    return Level(span, np.array(ratios), misfit(stationary, local, (edges[0], edges[-1])))


def level_history(model: NoiseModel, strain: Strain, size: int, edges: Floats) -> list[Level]:
    """Cover the good data with spans of about a segment, or of more if there would be too many.

    Scraps that are too short for the model to measure are passed over.
    """
    size = max(size, int(np.diff(strain.good).sum()) // _MOST_SPANS)
    shortest = FEWEST_BINS * bin_length(strain.sample_rate)
    return [
        level_in(model, (strain.time(first), strain.time(last)), edges)
        for start, stop in strain.good
        if stop - start >= shortest
        for first, last in itertools.pairwise(
            np.linspace(start, stop, 1 + max(round((stop - start) / size), 1))
        )
    ]


def whitened_power(
    strain: Strain, spectrum: Spectrum, size: int, band: tuple[float, float]
) -> EvolutionarySpectrum:
    """Return the power against time and frequency, over each band's usual power."""
    # Segments that transients have shortened would make the bands too coarse to show them.
    roomy = int(np.diff(strain.good).max()) // _SEGMENTS_IN_PICTURE
    size = max(size, min(round(USUAL_DURATION * strain.sample_rate), roomy))
    # A blunt spectrum makes a short filter, so a loud glitch does not ring for seconds.
    white = whiten_checked(strain, spectrum.for_segment(signal.get_window("hann", size // 4)))
    step = strain.sample_rate / (2 * max(size // _BINS_PER_SEGMENT, _FEWEST_BANDS))
    holes = np.subtract(strain.spans_outside(strain.good), strain.start_time)
    evolution = evolutionary_spectrum(white, strain.sample_rate, band_width=step, exclude=holes)
    rows = (evolution.frequencies > band[0] - step) & (evolution.frequencies < band[1] + step)
    power = evolution.values[:, rows]
    power *= math.log(2) / np.nanmedian(power, axis=0)
    times = evolution.times + strain.start_time
    return EvolutionarySpectrum(times, evolution.frequencies[rows], power)
