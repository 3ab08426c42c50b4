"""Small Bilby results, drawn exactly from a grid of the host's own likelihood."""

import bilby
import numpy as np
import pandas as pd
from gwpy.timeseries import TimeSeries
from scipy import fft

RATE, DURATION, SECONDS = 512, 4, 32
START = 1_200_000_000.0  # of the segment, which lies 14 s into the strain
TRUTH = {
    **{"chirp_mass": 30.0, "luminosity_distance": 1500.0, "phase": 1.0, "mass_ratio": 0.8},
    **{"chi_1": 0.0, "chi_2": 0.0, "theta_jn": 0.3, "ra": 1.0, "dec": 0.8, "psi": 0.3},
    "geocent_time": START + 2.5,
}
_MASSES, _DISTANCES = np.linspace(28.5, 31.5, 240), np.linspace(1000, 2400, 120)
_PHASES = np.linspace(0, np.pi, 96, endpoint=False)


def generator(model=bilby.gw.source.lal_binary_black_hole):
    return bilby.gw.WaveformGenerator(
        DURATION,
        RATE,
        START,
        model,
        waveform_arguments={"waveform_approximant": "IMRPhenomD", "minimum_frequency": 20.0},
    )


def density(frequencies):
    """The noise's PSD."""
    return 2e-47 * (1 + (40 / np.maximum(frequencies, 12)) ** 5)


def strain(seed, glitch=0.0, glitch_time=TRUTH["geocent_time"] - 0.1, has_signal=True, source=None):
    """Return H1 and L1 with the signal, and in L1 a blip at 50 Hz with some SNR."""
    random, found = np.random.default_rng(seed), {}
    times = START - 14 + np.arange(SECONDS * RATE) / RATE
    psd = density(fft.rfftfreq(times.size, 1 / RATE))
    for ifo in bilby.gw.detector.InterferometerList(["H1", "L1"]):
        samples = fft.irfft(fft.rfft(random.normal(size=times.size)) * np.sqrt(psd * RATE / 2))
        ifo.set_strain_data_from_zero_noise(RATE, DURATION, START)
        waves = (source or generator()).frequency_domain_strain(TRUTH)
        signal = ifo.get_detector_response(waves, TRUTH)
        samples[14 * RATE : (14 + DURATION) * RATE] += has_signal * RATE * fft.irfft(signal)
        lag = times - glitch_time
        blip = np.exp(-((lag / 0.03) ** 2)) * np.cos(2 * np.pi * 50 * lag)
        snr = np.sqrt(4 / SECONDS * np.sum(np.abs(fft.rfft(blip) / RATE) ** 2 / psd))
        samples += (ifo.name == "L1") * glitch / snr * blip
        found[ifo.name] = TimeSeries(
            samples, t0=times[0], sample_rate=RATE, name=f"{ifo.name}:STRAIN"
        )
    return found


def interferometers(strains):
    """Return detectors that hold the segment and the true PSD."""
    found = bilby.gw.detector.InterferometerList(list(strains))
    for ifo in found:
        ifo.set_strain_data_from_gwpy_timeseries(strains[ifo.name].crop(START, START + DURATION))
        ifo.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
            frequency_array=ifo.frequency_array, psd_array=density(ifo.frequency_array)
        )
    return found


def result(likelihood, count=2000, seed=0):
    """Return samples of the chirp mass, the distance and the phase, with flat priors."""
    if isinstance(likelihood, list):
        likelihood = bilby.gw.GravitationalWaveTransient(likelihood, generator())
    matched, norms = np.zeros(_MASSES.size, complex), np.zeros(_MASSES.size)
    for index, mass in enumerate(_MASSES):
        point = TRUTH | {"chirp_mass": mass, "phase": 0.0, "luminosity_distance": 1.0}
        waves = likelihood.waveform_generator.frequency_domain_strain(point)
        for ifo in likelihood.interferometers:
            snrs = likelihood.calculate_snrs(waves, ifo, parameters=point)
            matched[index] += snrs.d_inner_h
            norms[index] += snrs.optimal_snr_squared.real
    turned = (matched[:, None] * np.exp(-2j * _PHASES)).real
    logs = turned[..., None] / _DISTANCES - norms[:, None, None] / _DISTANCES**2 / 2
    weights = np.exp(logs - logs.max()).ravel()
    drawn = np.random.default_rng(seed).choice(logs.size, count, p=weights / weights.sum())
    mass, phase, distance = np.unravel_index(drawn, logs.shape)
    free = {
        "chirp_mass": _MASSES[mass],
        "phase": _PHASES[phase],
        "luminosity_distance": _DISTANCES[distance],
    }
    return bilby.core.result.Result(
        label="test",
        search_parameter_keys=list(free),
        priors=bilby.prior.PriorDict({name: bilby.prior.Uniform(0, 5000) for name in free}),
        posterior=pd.DataFrame(TRUTH | free | {"log_likelihood": logs.ravel()[drawn]}),
        meta_data={"likelihood": likelihood.meta_data},
    )
