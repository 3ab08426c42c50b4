"""The waveform, priors and segment that every method shares.

The rivals' environments import this too, so it needs only Bilby.
"""

from collections.abc import Callable

import bilby
import numpy as np

START, DURATION, RATE, ROLL_OFF = 1_000_000_000, 4, 512, 0.4
MERGER = START + 2
LOWEST = 20.0  # Hz. The band ends at Nyquist, since gpbilby takes whitened strain to be white.
APPROXIMANT = "IMRPhenomXAS"
REFERENCE = 80.0  # Hz, where the phase is least correlated with the other parameters
SCORED = ("chirp_mass", "chi_1", "luminosity_distance", "geocent_time")
FIXED = {"mass_ratio": 0.8, "chi_2": 0.0, "theta_jn": 0.5, "ra": 0.5, "dec": 0.8, "psi": 0.3}

#: A log likelihood, as a function of the parameters, and their priors.
Setup = tuple[Callable[[dict[str, float]], float], bilby.prior.PriorDict]


def priors(farthest: float) -> bilby.prior.PriorDict:
    """Return the signal's priors, from which the injections are drawn too."""
    uniform = bilby.prior.Uniform
    sampled = {
        "chirp_mass": uniform(22, 38),
        "chi_1": uniform(-0.8, 0.8),
        "luminosity_distance": bilby.prior.PowerLaw(2, farthest / 3, farthest),
        "geocent_time": uniform(MERGER - 0.01, MERGER + 0.01),
        # This waveform repeats after half an orbit.
        "phase": uniform(0, np.pi, boundary="periodic"),
    }
    return bilby.prior.PriorDict(sampled | FIXED)


def generator(seconds: int = DURATION, lowest: float = LOWEST) -> bilby.gw.WaveformGenerator:
    """Return Bilby's source of waveforms."""
    return bilby.gw.WaveformGenerator(
        seconds,
        RATE,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={
            "waveform_approximant": APPROXIMANT,
            "reference_frequency": REFERENCE,
            "minimum_frequency": lowest,
        },
    )


def detector(
    segment: np.ndarray, psd: np.ndarray | None = None
) -> bilby.gw.detector.Interferometer:
    """Return a detector with the segment's strain, and a PSD that is given on its frequencies."""
    found = bilby.gw.detector.get_empty_interferometer("H1")
    found.strain_data.roll_off = ROLL_OFF
    found.strain_data.set_from_time_domain_strain(segment, RATE, DURATION, START)
    found.minimum_frequency, found.maximum_frequency = LOWEST, RATE / 2
    if psd is not None:
        # Bilby's PSD is infinite outside its table, which is how gpbilby learns of the band.
        band = found.frequency_mask
        found.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
            frequency_array=found.frequency_array[band], psd_array=psd[band]
        )
    return found
