"""Judge whether the stationary spectrum will do for an analysis of one span."""

from typing import NamedTuple

import numpy as np

from wavpsd._core.bands import usual_band
from wavpsd._core.spectrum import Spectrum
from wavpsd._input.binaries import ENERGY_SLOPE

_MOST_VARIANCE = 1.25  # error bars that are 12% out, either way
_MOST_LOSS = 0.01
# The weights that an inspiral gives to its amplitude, and to its chirp mass and spin.
_AMPLITUDE_SLOPE, _CHIRP_SLOPE = ENERGY_SLOPE, ENERGY_SLOPE - 10 / 3


class Misfit(NamedTuple):
    """What using the stationary spectrum in a span does to the analysis of an inspiral.

    Attributes
    ----------
    snr_variance, chirp_variance : float
        The true variance over the claimed one, of the SNR and of chirp-mass-like parameters.
    snr_loss : float
        The share of the SNR that is lost.
    frequency, level : float
        Where in the band the span's spectrum is furthest from the stationary one, and their ratio.
    """

    snr_variance: float
    chirp_variance: float
    snr_loss: float
    frequency: float
    level: float

    @property
    def trusted(self) -> bool:
        """Whether error bars are right to about 12%, and under 1% of the SNR is lost."""
        variances = np.abs(np.log([self.snr_variance, self.chirp_variance]))
        return bool(variances.max() < np.log(_MOST_VARIANCE) and self.snr_loss < _MOST_LOSS)


def misfit(
    stationary: Spectrum, local: Spectrum, band: tuple[float, float] | None = None
) -> Misfit:
    """Compare a model's stationary spectrum with the one that it gives for a span."""
    low, high = usual_band(stationary.sample_rate) if band is None else band
    inside = (stationary.frequencies > low) & (stationary.frequencies <= high)
    if not inside.any():
        raise ValueError(f"the spectrum has no frequency from {low:g} to {high:g} Hz")
    frequencies, density = stationary.frequencies[inside], stationary.values[inside]
    level = local.values[inside] / density
    amplitude, chirp = (
        frequencies**slope * (density.min() / density) for slope in (_AMPLITUDE_SLOPE, _CHIRP_SLOPE)
    )
    variance = float(np.average(level, weights=amplitude))
    loss = 1 - (variance * float(np.average(1 / level, weights=amplitude))) ** -0.5
    worst = np.abs(np.log(level)).argmax()
    chirp_variance = float(np.average(level, weights=chirp))
    return Misfit(variance, chirp_variance, loss, float(frequencies[worst]), float(level[worst]))
