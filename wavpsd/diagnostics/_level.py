"""How the noise level moves, and whether a stationary spectrum describes one moment."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import signal

from wavpsd._api.evolution import EvolutionarySpectrum, evolutionary_spectrum
from wavpsd._api.model import NoiseModel
from wavpsd._core.arrays import Floats, Span, noise_level
from wavpsd._core.spectrum import Spectrum
from wavpsd._drift.band_power import FEWEST_BINS, bin_length
from wavpsd._input.binaries import ENERGY_SLOPE
from wavpsd._input.strain import Strain
from wavpsd._transforms.whitening import whiten_checked

from ._bands import Occupancy
from ._ranking import USUAL_DURATION

_MOST_SPANS = 128


class Level(NamedTuple):
    """The noise level in one span, and what ignoring it does to the analysis of an inspiral.

    Attributes
    ----------
    ratios : numpy.ndarray
        The span's spectrum over the stationary one, in each band.
    snr_variance, chirp_variance : float
        The true variance over the claimed one, of the SNR and of chirp-mass-like parameters.
    snr_loss : float
        The share of the SNR that is lost.
    """

    span: Span
    ratios: Floats
    snr_variance: float
    chirp_variance: float
    snr_loss: float

    @property
    def worst_band(self) -> int:
        """The band that is furthest from the stationary spectrum."""
        return int(np.argmax(np.abs(np.log(self.ratios))))

    @property
    def departure(self) -> float:
        """The factor, at least 1, by which the variance of some measurement is misjudged."""
        return float(np.exp(np.abs(np.log([self.snr_variance, self.chirp_variance])).max()))

    @property
    def trusted(self) -> bool:
        """Whether error bars are right to about 12%, and under 1% of the SNR is lost."""
        return self.departure < 1.25 and self.snr_loss < 0.01


def level_in(model: NoiseModel, span: Span, edges: Floats) -> Level:
    """Compare a model's spectrum in a span with its stationary one, between some bands' edges."""
    frequencies, density = model.stationary.frequencies, model.stationary.values
    ratio = model.at(*span).values / density
    tested = Occupancy.of(model.stationary).holds_noise(frequencies)
    # Steps that are equal in log frequency, because signals spend their cycles at the bottom.
    probes = np.geomspace(edges[:-1], edges[1:], 32)
    ratios = np.interp(probes, frequencies[tested], ratio[tested]).mean(axis=0)

    inside = (frequencies > edges[0]) & (frequencies <= edges[-1])
    frequencies, density, ratio = frequencies[inside], density[inside], ratio[inside]
    weights = frequencies**ENERGY_SLOPE * (density.min() / density)
    variance, inverse = np.average([ratio, 1 / ratio], axis=1, weights=weights).tolist()
    # The phase's derivative by the chirp mass goes as f^(-5/3).
    chirp_variance = float(np.average(ratio, weights=weights * frequencies ** (-10 / 3)))
    return Level(span, ratios, variance, chirp_variance, 1 - (variance * inverse) ** -0.5)


def level_history(model: NoiseModel, strain: Strain, size: int, edges: Floats) -> list[Level]:
    """Cover the good data with spans of about a segment, or of more if there would be too many.

    Stretches that are too short for the model to measure are passed over.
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
    roomy = int(np.diff(strain.good).max()) // 5  # five segments to the picture
    size = max(size, min(round(USUAL_DURATION * strain.sample_rate), roomy))
    # A blunt spectrum makes a short filter, so a loud glitch does not ring for seconds.
    white = whiten_checked(strain, spectrum.for_segment(signal.get_window("hann", size // 4)))
    step = strain.sample_rate / (2 * max(size // 64, 4))  # 64 time bins to a segment
    holes = np.subtract(strain.spans_outside(strain.good), strain.start_time)
    evolution = evolutionary_spectrum(white, strain.sample_rate, band_width=step, exclude=holes)
    rows = (evolution.frequencies > band[0] - step) & (evolution.frequencies < band[1] + step)
    power = evolution.values[:, rows]
    power /= noise_level(power[np.isfinite(power[:, 0])].T)
    times = evolution.times + strain.start_time
    return EvolutionarySpectrum(times, evolution.frequencies[rows], power)
