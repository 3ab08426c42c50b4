"""A P-P test of precessing mergers with higher modes, beside the corpus's real glitches."""

import functools
import itertools
import logging
from typing import NamedTuple

import bilby
import numpy as np
from gwpy.timeseries import TimeSeries
from scipy import fft, signal

import bilby_wavpsd
import wavpsd
from benchmarks.common import corpus_data, simulated_noise
from benchmarks.common.corpus_data import Stretch
from benchmarks.common.runs import Arrays, Run, Table
from benchmarks.posteriors import pp, pp_posterior
from benchmarks.posteriors.pp_posterior import DURATION, MERGER, PARAMETERS, RANGES, START
from wavpsd import testing

FULL_COUNT, SMALL_COUNT = 200, 3
ARMS = (
    "Untreated",
    "Subtracted",
    "Cleaned frame and its PSD",
    "Marginalised",
    "Gaussian noise, no glitch",
)
LAGS = (-0.1, 0.5)  # seconds from the glitch's peak to the merger
_LOUD = 7  # an SNR that no tile of Gaussian noise has
_MOST_EACH = 8  # glitches from one stretch
_EACH_SIDE, _SIGNAL_SECONDS = 18, 8
_IN_PLANE_SPIN = 0.5


class Glitch(NamedTuple):
    """The loudest tile of a glitch."""

    stretch: Stretch
    time: float
    snr: float


def _precessing(point: dict[str, float]) -> dict[str, float]:
    """Complete a point with the same tilted spin for both bodies."""
    spin, tilt = (
        np.hypot(_IN_PLANE_SPIN, point["chi_eff"]),
        np.arctan2(_IN_PLANE_SPIN, point["chi_eff"]),
    )
    spins = {"a_1": spin, "a_2": spin, "tilt_1": tilt, "tilt_2": tilt, "phi_12": 1.0, "phi_jl": 0.5}
    fixed = pp_posterior.FIXED | {"mass_ratio": 0.5, "theta_jn": 0.8, "phase": 0.0}
    return point | fixed | spins | {"geocent_time": MERGER + point["geocent_time"]}


FAMILY = pp_posterior.Family("IMRPhenomXPHM", _precessing)
grid = functools.cache(functools.partial(pp_posterior.Grid, FAMILY))


def glitches_of(stretch: Stretch) -> list[Glitch]:
    """Find the loudest glitches with plain spectrograms, since our own finder is under test."""
    rate, frequencies = stretch.rate, stretch.frequencies
    gain = corpus_data.soft_band(frequencies) / np.sqrt(
        corpus_data.welch(stretch.samples, rate, frequencies) * rate / 2
    )
    transform = corpus_data.tapered_transform(stretch.samples, rate)
    white, tiles = fft.irfft(transform * rate * gain, stretch.samples.size), []
    for size in (rate // 16, rate // 4, rate):
        _, times, power = signal.spectrogram(
            white, rate, "hann", size, size * 3 // 4, detrend=False
        )
        snrs = np.sqrt(power.max(axis=0) * rate)
        clear = (times > 4) & (times < stretch.seconds - 3) & ~stretch.near_event(times, 3, 3.5)
        tiles += zip(snrs[clear & (snrs > _LOUD)], times[clear & (snrs > _LOUD)], strict=True)
    found: list[Glitch] = []
    for snr, time in sorted(tiles, reverse=True):
        if all(abs(time - other.time) > DURATION for other in found):
            found.append(Glitch(stretch, time, snr))
    return found[:_MOST_EACH]


def inject(glitch: Glitch, random: np.random.Generator) -> tuple:
    """Return the strain with a signal, the same in Gaussian noise, the truth and the farthest."""
    stretch, rate = glitch.stretch, glitch.stretch.rate
    curve = simulated_noise.spectrum_of(stretch)
    farthest = grid().distance_at(pp.FAINTEST_SNR, curve(fft.rfftfreq(DURATION * rate, 1 / rate)))
    truth = pp_posterior.draw(farthest, random)
    first = round((glitch.time + random.uniform(*LAGS) - (MERGER - START)) * rate)
    before = min(first // rate, _EACH_SIDE)
    after = min((stretch.samples.size - first) // rate, DURATION + _EACH_SIDE)
    real = stretch.samples[first - before * rate : first + after * rate]
    gaussian = testing.noise(curve, before + after, random.integers(2**32), rate)
    # Higher modes do not turn as one with the orbit's phase, so the free phase is the waveform's.
    wave = pp_posterior.signal(truth, rate, _SIGNAL_SECONDS, FAMILY, np.exp(1j * truth["phase"]))
    added = np.pad(wave, (before * rate, after * rate))[(_SIGNAL_SECONDS - DURATION) * rate :]
    strains = (
        TimeSeries(noise + added[: noise.size], sample_rate=rate, t0=START - before)
        for noise in (real, gaussian)
    )
    return *strains, truth, farthest


def marginalised(strain: TimeSeries) -> bilby_wavpsd.GlitchMarginalizedLikelihood:
    """Return the likelihood as bilby_pipe makes it, which knows the signal only by the priors."""
    priors = {
        "chirp_mass": bilby.prior.Uniform(*RANGES["chirp_mass"]),
        "geocent_time": bilby.prior.Uniform(MERGER - 0.1, MERGER + 0.1),
    }
    return bilby_wavpsd.GlitchMarginalizedLikelihood(
        [pp_posterior.interferometer(strain)],
        pp_posterior.generator(DURATION, strain.sample_rate.value, approximant=FAMILY.approximant),
        {"H1": wavpsd.NoiseModel(strain)},
        priors=bilby.prior.PriorDict(priors),
    )


def analyse(glitch: Glitch, random: np.random.Generator) -> Arrays:
    """Return one injection's credible levels and posterior widths, as [arm, parameter]."""
    strain, gaussian, truth, farthest = inject(glitch, random)
    likelihood = marginalised(strain)
    model = likelihood.noise_models["H1"]
    window = likelihood.interferometers[0].strain_data.time_domain_window()
    cleaned, matching = model.for_segment(START, window)
    stationary = model.stationary.for_segment(window)

    def plain(data: TimeSeries, psd: wavpsd.Spectrum) -> dict[str, pp_posterior.Marginal]:
        detector = pp_posterior.interferometer(data)
        detector.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
            frequency_array=detector.frequency_array, psd_array=psd.values
        )
        return grid().posterior(detector, farthest)

    posteriors = [
        plain(strain, stationary),
        plain(cleaned, stationary),
        plain(cleaned, matching),
        grid().posterior(likelihood, farthest, grid().modelled),
        plain(gaussian, wavpsd.estimate(gaussian).for_segment(window)),
    ]
    return {
        "levels": np.array(
            [[p[name].level(truth[name]) for name in PARAMETERS] for p in posteriors]
        ),
        "widths": np.array([[p[name].width() for name in PARAMETERS] for p in posteriors]),
    }


def measure(run: Run) -> Arrays:
    """Return the results as [injection, arm, parameter]. The glitches take turns."""
    glitches = [glitch for stretch in corpus_data.stretches() for glitch in glitches_of(stretch)]
    print(f"{len(glitches)} glitches in {len({g.stretch.name for g in glitches})} stretches")
    turns = itertools.cycle(run.random("glitches").permutation(len(glitches)))
    count = SMALL_COUNT if run.small else FULL_COUNT
    items = {str(n): (n, glitches[index]) for n, index in zip(range(count), turns, strict=False)}
    found = run.results("glitch", lambda item: analyse(item[1], run.random(item[0])), items)
    return {key: np.array([one[key] for one in found]) for key in found[0]}


def report(run: Run) -> Table:
    logging.getLogger("bilby").setLevel(logging.ERROR)
    results = measure(run)
    widths = np.median(results["widths"][..., 0] / results["widths"][:, -1:, 0], axis=0)
    rows = [["Glitch", *pp.LABELS, "Outside 90%", "Outside 99.9%", "Width"]]
    for arm, levels, width in zip(ARMS, results["levels"].swapaxes(0, 1), widths, strict=True):
        rows.append([arm, *pp.uniformity(levels), f"{width:.2f}"])
    return rows
