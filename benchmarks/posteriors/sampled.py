"""One lensed signal and one real glitch, through dynesty and not a linear model."""

import logging
import warnings

import bilby
import numpy as np
from gwpy.timeseries import TimeSeries
from scipy import fft

import bilby_wavpsd
import wavpsd
from benchmarks.common import corpus_data
from benchmarks.common.runs import Arrays, Run, Table
from benchmarks.posteriors import glitches, pp_posterior
from benchmarks.posteriors.pp_posterior import DURATION, MERGER, START

#: The stretch of the corpus, the seconds from its loudest glitch to the merger, and the amplitude
#: of a second image. The first has no glitch, and its merger is put a quarter of the way in.
CASES = {"Lensed": ("GW170727-H1", None, 0.8), "Beside a glitch": ("GW191109_010717-H1", 0.3, 0.0)}
TRUE = {"chirp_mass": 28.0, "chi_eff": 0.1, "geocent_time": 0.0, "phase": 1.0}
SNR, DELAY = 20, 0.15
_SHOWN = ("chirp_mass", "chi_eff", "image")


def _source(rate: int, seconds: int = DURATION, lowest: float = 20.0) -> bilby.gw.WaveformGenerator:
    def lensed(f, chirp_mass, chi_eff, luminosity_distance, phase, image, **model):
        point = pp_posterior.for_bilby(
            {"chirp_mass": chirp_mass, "chi_eff": chi_eff, "geocent_time": 0}
        )
        point, _ = bilby.gw.conversion.convert_to_lal_binary_black_hole_parameters(point)
        spins = (point[name] for name in ("a_1", "tilt_1", "phi_12", "a_2", "tilt_2", "phi_jl"))
        masses = point["mass_1"], point["mass_2"], luminosity_distance
        waves = bilby.gw.source.lal_binary_black_hole(f, *masses, *spins, 0.0, phase, **model)
        factor = 1 - 1j * image * np.exp(-2j * np.pi * f * DELAY)
        return {name: wave * factor for name, wave in waves.items()}

    model = {"waveform_approximant": "IMRPhenomD", "minimum_frequency": lowest}
    return bilby.gw.WaveformGenerator(
        seconds,
        rate,
        frequency_domain_source_model=lensed,
        waveform_arguments=model,
        parameter_conversion=lambda point: (point, []),
    )


def _strain(name: str, lag: float | None, image: float) -> tuple[TimeSeries, dict[str, float]]:
    """Return a stretch with the signal in it, and the signal's parameters."""
    (stretch,) = (each for each in corpus_data.stretches() if each.name == name)
    rate = stretch.rate
    merger = stretch.seconds / 4 if lag is None else glitches.glitches_of(stretch)[0].time + lag
    origin = START - round((merger - (MERGER - START)) * rate) / rate
    true = pp_posterior.for_bilby(TRUE) | {"image": image, "luminosity_distance": 1000.0}
    detector = bilby.gw.detector.get_empty_interferometer("H1")
    detector.minimum_frequency = 0
    detector.set_strain_data_from_zero_noise(rate, stretch.seconds, origin)
    waves = _source(rate, stretch.seconds, 15.0).frequency_domain_strain(true)
    signal = detector.get_detector_response(waves, true) * corpus_data.fade_in(stretch.frequencies)
    psd = corpus_data.welch(stretch.samples, rate, stretch.frequencies)
    power = corpus_data.soft_band(stretch.frequencies) * np.abs(signal) ** 2 / psd
    scale = SNR / np.sqrt(4 / stretch.seconds * power.sum())
    samples = stretch.samples + scale * rate * fft.irfft(signal)
    return TimeSeries(samples, sample_rate=rate, t0=origin), true | {
        "luminosity_distance": 1000 / scale
    }


def _sample(case: str, is_ours: bool, run: Run) -> Arrays:
    strain, true = _strain(*CASES[case])
    uniform, distance = bilby.prior.Uniform, true["luminosity_distance"]
    priors = bilby.prior.PriorDict({name: true[name] for name in ("ra", "dec", "psi", "image")})
    priors |= {name: uniform(*pp_posterior.RANGES[name]) for name in ("chirp_mass", "chi_eff")}
    priors["geocent_time"] = uniform(MERGER - 0.02, MERGER + 0.02)
    priors["luminosity_distance"] = bilby.prior.PowerLaw(2, distance / 3, 3 * distance)
    priors["phase"] = uniform(0, 2 * np.pi)
    if true["image"]:
        priors["image"] = uniform(0, 1.5)
    priors = bilby.prior.PriorDict(dict(priors))
    detector, model = pp_posterior.interferometer(strain), wavpsd.NoiseModel(strain)
    bilby_wavpsd.set_psd(detector, strain, exclude_analysis_segment=False)
    given = [detector], _source(round(strain.sample_rate.value))
    options = {"priors": priors, "phase_marginalization": True}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        if is_ours:
            likelihood = bilby_wavpsd.GlitchMarginalizedLikelihood(*given, {"H1": model}, **options)
        else:
            likelihood = bilby.gw.GravitationalWaveTransient(*given, **options)
    bilby.core.utils.random.seed(run.seed)
    result = bilby.run_sampler(
        likelihood,
        priors,
        outdir=str(run.folder),
        label=f"{case[0]}{is_ours}",
        nlive=30 if run.small else 250,
        sample="unif",
        bound="multi",
        bootstrap=0,
        enlarge=1.5,
        seed=run.seed + 1,
        clean=True,
        save=False,
        check_point=False,
        print_progress=False,
    )
    posterior = result.posterior
    chances = likelihood.glitch_probabilities(posterior[::10])["H1"] if is_ours else []
    return {
        "offsets": np.array([posterior[name].mean() - true[name] for name in _SHOWN]),
        "errors": np.array([posterior[name].std() for name in _SHOWN]),
        "evidence": np.array(result.log_bayes_factor),
        "glitch": np.max(chances, initial=0),
    }


def report(run: Run) -> Table:
    """Give each posterior's mean less the truth, with its standard deviation."""
    logging.getLogger("bilby").setLevel(logging.ERROR)
    items = {
        f"{case[0]}-{is_ours}": (case, is_ours, run) for case in CASES for is_ours in (False, True)
    }
    rows = [
        ["Signal", "Likelihood", "Chirp mass", "Spin", "Second image", "ln B", "Likeliest glitch"]
    ]
    found = run.results("sampled", lambda item: _sample(*item), items)
    for (case, is_ours, _), each in zip(items.values(), found, strict=True):
        pairs = zip(each["offsets"], each["errors"], strict=True)
        cells = [f"{offset:+.2f} ± {error:.2f}" if error > 1e-9 else "" for offset, error in pairs]
        chance = f"{each['glitch']:.0%}" if is_ours else ""
        rows.append(
            [case, "Ours" if is_ours else "Bilby's", *cells, f"{each['evidence']:.0f}", chance]
        )
    return rows
