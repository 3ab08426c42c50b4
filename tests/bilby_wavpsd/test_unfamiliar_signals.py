"""The analyst's waveform has the last word on what is a signal, and the analyst can steer."""

import functools

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import PriorDict, Uniform
from gwpy.timeseries import TimeSeries
from scipy import fft

import real_data
import wavpsd
from bilby_wavpsd import GlitchMarginalizedLikelihood
from wavpsd import testing

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

RATE, SECONDS, EPOCH = 1024, 32, 1_000_000_000
MERGER, CURVE = EPOCH + 18, testing.remembering(testing.bucket)
TRUE = {
    **{"mass_1": 36.0, "mass_2": 29.0, "a_1": 0.0, "a_2": 0.0, "tilt_1": 0.0, "tilt_2": 0.0},
    **{"phi_12": 0.0, "phi_jl": 0.0, "theta_jn": 0.5, "phase": 1.0, "psi": 0.7, "ra": 1.4},
    **{"dec": -1.2, "luminosity_distance": 1000.0, "geocent_time": MERGER},
}
TRIGGER = {"mass1": 36, "mass2": 29, "time": MERGER}
FACTORS = {
    "ordinary": np.ones_like,
    "lensed": lambda f: 1 - 0.7j * np.exp(-2j * np.pi * f * 0.2),
    "echo": lambda f: 1 + 0.2 * np.exp(-2j * np.pi * f * 0.9),
    "dephased": lambda f: np.exp(1.5j * (np.maximum(f, 1) / 100) ** -2),
}


def generator(kind, seconds=4):
    def source(f, **parameters):
        names = (
            "mass_1 mass_2 luminosity_distance a_1 tilt_1 phi_12 a_2 tilt_2 phi_jl theta_jn phase"
        )
        binary = [parameters[name] for name in names.split()]
        model = {"waveform_approximant": "IMRPhenomXPHM", "minimum_frequency": 12.0}
        waves = bilby.gw.source.lal_binary_black_hole(f, *binary, **model)
        factor = FACTORS[kind](f) * np.clip((f - 12) / 4, 0, 1)
        return {name: wave * factor for name, wave in waves.items()}

    made = bilby.gw.WaveformGenerator(seconds, RATE, frequency_domain_source_model=source)
    made.source_parameter_keys = set(TRUE)
    return made


@functools.cache
def event(kind, snr, names=("H1", "L1"), **binary):
    """Return each detector's strain with the signal, and the signal's parameters."""
    true, signals = TRUE | binary, {}
    for ifo in bilby.gw.detector.InterferometerList(names):
        ifo.minimum_frequency = 1
        ifo.set_strain_data_from_zero_noise(RATE, SECONDS, EPOCH)
        waves = generator(kind, SECONDS).frequency_domain_strain(dict(true))
        signals[ifo.name] = ifo.get_detector_response(waves, true)
    band = ifo.frequency_array >= 20
    white = np.array([*signals.values()])[:, band] / np.sqrt(CURVE(ifo.frequency_array[band]))
    scale = snr / np.sqrt(4 / SECONDS) / np.linalg.norm(white)
    strains = {
        name: TimeSeries(
            testing.noise(CURVE, SECONDS, seed, RATE) + scale * RATE * fft.irfft(signals[name]),
            sample_rate=RATE,
            t0=EPOCH,
        )
        for seed, name in enumerate(names)
    }
    return strains, true | {"luminosity_distance": 1000 / scale}


def detectors(strains, merger=MERGER):
    ifos = bilby.gw.detector.InterferometerList(list(strains))
    for ifo in ifos:
        ifo.strain_data.roll_off, ifo.maximum_frequency = 0.4, 400
        ifo.set_strain_data_from_gwpy_timeseries(strains[ifo.name].crop(merger - 2, merger + 2))
    return ifos


def priors(masses=(20, 40), time=MERGER):
    return PriorDict(
        {"chirp_mass": Uniform(*masses), "geocent_time": Uniform(time - 0.1, time + 0.1)}
    )


def ours(strains, kind="ordinary", **options):
    models = {name: wavpsd.NoiseModel(each) for name, each in strains.items()}
    options = {"priors": priors()} | options
    return GlitchMarginalizedLikelihood(detectors(strains), generator(kind), models, **options)


def bilbys(strains, kind, like):
    ifos = detectors(strains)
    for ifo in ifos:
        psd = like.noise_models[ifo.name].stationary.for_segment(
            ifo.strain_data.time_domain_window()
        )
        ifo.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
            frequency_array=psd.frequencies, psd_array=psd.values
        )
    return bilby.gw.GravitationalWaveTransient(ifos, generator(kind))


def amplitude(likelihood, true, snr):
    """Return the peak and the precision of the amplitude, in steps of one over the SNR."""
    distances = true["luminosity_distance"] / (1 + np.array([-1, 0, 1]) / snr)
    low, middle, high = (
        likelihood.log_likelihood_ratio(true | {"luminosity_distance": each}) for each in distances
    )
    return (high - low) / 2 / (2 * middle - low - high), np.sqrt(2 * middle - low - high)


def with_burst(strains, name, time, snr, frequency=90, width=0.01):
    burst = testing.burst(CURVE, SECONDS, time - EPOCH, snr, frequency, width, RATE)
    return strains | {name: strains[name] + burst}


def candidates(likelihood, name):
    return pd.DataFrame(likelihood.meta_data["wavpsd"][name]["candidates"])


@pytest.mark.parametrize(
    ("kind", "snr", "options", "blip"),
    [
        ("lensed", 30, {"names": ("L1",)}, None),
        ("lensed", 30, {}, -1.2),
        ("echo", 80, {}, None),
        ("dephased", 40, {}, 1.0),
        ("ordinary", 1000, {"mass_1": 70.0, "a_1": 0.6, "tilt_1": 1.2, "theta_jn": 1.0}, None),
    ],
)
def test_it_is_bilbys_where_the_waveform_explains_the_data(kind, snr, options, blip):
    quiet, true = event(kind, snr, **options)
    strains = with_burst(quiet, "H1", MERGER + blip, 100) if blip else quiet
    likelihood = ours(strains, kind, priors=priors((15, 50)))
    peak, precision = amplitude(likelihood, true, snr)
    expected_peak, expected = amplitude(bilbys(quiet, kind, likelihood), true, snr)
    assert precision == pytest.approx(expected, rel=0.02)
    assert peak == pytest.approx(expected_peak, abs=0.3)
    for name, chances in likelihood.glitch_probabilities(pd.DataFrame([true])).items():
        is_blip = np.abs(candidates(likelihood, name).time - MERGER - (blip or 9)) < 0.05
        assert (chances[is_blip] > 0.99).all()
        assert (chances[~is_blip] < 0.5).all()
        assert is_blip.sum() == (bool(blip) and name == "H1")


def test_a_glitch_that_is_in_both_detectors_is_warned_of_and_loses_to_the_right_waveform():
    strains, true = event("echo", 80)
    with pytest.warns(UserWarning, match=r"also in [HL]1.* unless the waveform explains it"):
        right = ours(strains, "echo")
    wrong = GlitchMarginalizedLikelihood(
        detectors(strains), generator("ordinary"), right.noise_models
    )
    assert wrong.noise_log_likelihood() == right.noise_log_likelihood()
    # Each detector's glitch costs its prior and the freedom of its shape, 15 or more.
    assert right.log_likelihood_ratio(true) - wrong.log_likelihood_ratio(true) > 30
    chances = wrong.glitch_probabilities(pd.DataFrame([true]))
    assert all(each.max() > 0.99 for each in chances.values())


def test_a_faint_signal_that_the_priors_miss_is_warned_of_if_two_detectors_have_it():
    with pytest.warns(UserWarning, match=r"also in [HL]1"):
        ours(event("ordinary", 15)[0], priors=priors(time=MERGER + 0.5))


def test_a_merger_that_the_priors_miss_is_warned_of():
    strains, _ = event("ordinary", 25, ("H1",))
    with pytest.warns(
        UserWarning, match=r"fits a compact-binary merger .* not the signal in the pri"
    ):
        ours(strains, priors=priors(time=MERGER - 1))


@pytest.mark.parametrize("change", [{"time": MERGER - 0.4}, {"mass1": 8, "mass2": 8}])
def test_a_protect_that_contradicts_the_priors_is_refused(change):
    with pytest.raises(ValueError, match=r"H1: protect names a merger .* but the priors have"):
        ours(event("ordinary", 25, ("H1",))[0], protect=TRIGGER | change)


def test_a_wrong_protect_without_priors_costs_no_signal():
    strains, true = event("ordinary", 25, ("H1",))
    likelihood = ours(strains, priors=None, protect=TRIGGER | {"time": MERGER - 0.4})
    expected = amplitude(bilbys(strains, "ordinary", likelihood), true, 25)
    assert amplitude(likelihood, true, 25) == pytest.approx(expected, abs=0.02)


def test_the_analyst_can_steer_the_candidates():
    strains, true = event("ordinary", 25)
    strains = with_burst(strains, "H1", MERGER + 1, 12, 30, 0.1)

    def count(name, **steering):
        found = candidates(ours(strains, protect=TRIGGER, **steering), name)
        return np.sum((np.abs(found.time - MERGER - 1) < 0.3) & (found.frequency < 45))

    assert (count("H1"), count("L1")) == (1, 0)
    assert count("H1", threshold=20) == count("H1", low_frequency={"H1": 50}) == 0
    report = {"detector": "L1", "time": MERGER - 0.15, "duration": 0.2, "low": 25, "high": 45}
    told, untold = (ours(strains, protect=TRIGGER, glitches=each) for each in (report, None))
    (reported,) = candidates(told, "L1").query("prior_probability == 0.5").itertuples()
    assert abs(reported.time - report["time"]) < 0.2
    assert 20 < reported.frequency < 50
    assert amplitude(told, true, 25)[1] < amplitude(untold, true, 25)[1]
    assert len(candidates(told, "H1")) == len(candidates(untold, "H1"))


def test_the_arch_under_gw191109_is_a_candidate():
    merger, names = 1257296855.2, ("H1", "L1")
    strains = {
        n: TimeSeries.read(real_data.path(f"corpus/GW191109_010717-{n}.hdf5")) for n in names
    }
    models = {name: wavpsd.NoiseModel(each) for name, each in strains.items()}
    source = bilby.gw.WaveformGenerator(
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole
    )
    likelihood = GlitchMarginalizedLikelihood(
        detectors(strains, merger), source, models, priors=priors((30, 120), merger)
    )
    found = candidates(likelihood, "L1")
    (arch,) = found[(found.start < merger) & (merger < found.end) & (found.high < 30)].itertuples()
    assert arch.snr < 7
    assert arch.prior_probability > 1e-4  # over 100 times that of data with no scattered light


def test_a_glitch_that_our_template_could_absorb_is_still_a_candidate():
    quiet, true = event("ordinary", 20, ("H1",))
    strains = with_burst(quiet, "H1", MERGER - 0.04, 11, 55, 0.03)
    likelihood = ours(strains, protect=TRIGGER)
    assert likelihood.glitch_probabilities(pd.DataFrame([true]))["H1"].max() > 0.9
