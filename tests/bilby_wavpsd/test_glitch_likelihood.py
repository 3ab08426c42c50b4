"""The likelihood with glitches integrated out, through Bilby's own machinery."""

import copy
import functools
import json
import pickle

import bilby
import numpy as np
import pytest
from bilby.core.prior import Constraint, Gaussian, PowerLaw, Uniform
from gwpy.timeseries import TimeSeries
from scipy import fft, special

import bilby_wavpsd
import wavpsd
from bilby_wavpsd import GlitchMarginalizedLikelihood, WDMLikelihood, _priors
from wavpsd import testing

pytestmark = pytest.mark.slow

RATE, EPOCH, START, DURATION = 1024, 1_000_000_000, 1_000_000_016, 4
MERGER = START + 2.5
GLITCH = MERGER - 0.25
CURVE = testing.remembering(testing.bucket)
TRUE = {
    **{"chirp_mass": 25.0, "mass_ratio": 0.7, "chi_1": 0.0, "chi_2": 0.0, "phase": 1.0},
    **{"theta_jn": 0.4, "ra": 0.5, "dec": 0.8, "psi": 0.3, "geocent_time": MERGER},
}
TRIGGER = {"mass1": 35.0, "mass2": 24.5, "time": MERGER}


def generator(lowest=20):
    return bilby.gw.WaveformGenerator(
        DURATION,
        RATE,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={"waveform_approximant": "IMRPhenomD", "minimum_frequency": lowest},
    )


def detector(name, strain):
    ifo = bilby.gw.detector.get_empty_interferometer(name)
    ifo.strain_data.roll_off, ifo.maximum_frequency = 0.4, 400
    ifo.set_strain_data_from_gwpy_timeseries(strain.crop(START, START + DURATION))
    return ifo


def response(name, point):
    ifo = bilby.gw.detector.get_empty_interferometer(name)
    ifo.set_strain_data_from_zero_noise(RATE, DURATION, START)
    ifo.minimum_frequency = 0
    fade = np.clip((ifo.frequency_array - 15) / 4, 0, 1)
    return ifo.get_detector_response(generator(15).frequency_domain_strain(point), point) * fade


@functools.cache
def truth():
    """The signal, at an SNR of 20 in H1."""
    far = response("H1", TRUE | {"luminosity_distance": 1000.0})[20 * DURATION :]
    snr = np.linalg.norm(far / np.sqrt(CURVE(20 + np.arange(far.size) / DURATION)))
    return TRUE | {"luminosity_distance": 1000 * snr / 20}


@functools.cache
def event(glitch, signal=True, protect=True):
    """Each detector's strain and model. Only H1 has the glitch."""
    strains = {}
    for seed, name in enumerate(("H1", "L1")):
        samples = testing.noise(CURVE, 32, seed, RATE)
        if signal:
            samples[16 * RATE : 20 * RATE] += RATE * fft.irfft(response(name, truth()))
        if glitch and name == "H1":
            samples += testing.burst(CURVE, 32, GLITCH - EPOCH, glitch, 38, 0.06, RATE)
        strains[name] = TimeSeries(samples, sample_rate=RATE, t0=EPOCH, name=f"{name}:STRAIN")
    options = {"protect": TRIGGER} if protect else {}
    return strains, {name: wavpsd.NoiseModel(each, **options) for name, each in strains.items()}


def detectors(strains):
    ifos = bilby.gw.detector.InterferometerList([detector(*each) for each in strains.items()])
    bilby_wavpsd.set_psd(ifos, strains, exclude_analysis_segment=False)
    return ifos


@functools.cache
def fitted(glitch):
    """The models with their glitches fitted, which a likelihood of the same segment takes as is."""
    strains, models = event(glitch)
    return GlitchMarginalizedLikelihood(detectors(strains), generator(), models).noise_models


def ours(glitch, **options):
    ifos = detectors(event(glitch)[0])
    return GlitchMarginalizedLikelihood(ifos, generator(), fitted(glitch), **options)


def theirs(glitch, **options):
    return bilby.gw.GravitationalWaveTransient(detectors(event(glitch)[0]), generator(), **options)


def priors():
    distance = truth()["luminosity_distance"]
    free = {
        "chirp_mass": Uniform(22, 28),
        "phase": Uniform(0, 2 * np.pi),
        "luminosity_distance": PowerLaw(2, 0.7 * distance, 1.4 * distance),
    }
    return bilby.core.prior.PriorDict(TRUE | free)


def in_h1(likelihood):
    """Return the true waveform's optimal SNR, and its best complex amplitude's error in sigmas."""
    waves = likelihood.waveform_generator.frequency_domain_strain(truth())
    found = likelihood.calculate_snrs(waves, likelihood.interferometers[0], parameters=truth())
    snr = np.sqrt(found.optimal_snr_squared)
    return snr, found.complex_matched_filter_snr - snr


def test_it_is_bilbys_on_quiet_noise_with_sampled_calibration():
    pair, point = (ours(0), theirs(0)), dict(truth())
    plain = pair[0].log_likelihood_ratio(point)
    for ifo in (ifo for each in pair for ifo in each.interferometers):
        prefix = f"recalib_{ifo.name}_"
        ifo.calibration_model = bilby.gw.calibration.CubicSpline(prefix, 20, 400, 4)
        point |= {
            f"{prefix}{kind}_{n}": 0.1 * n for kind in ("amplitude", "phase") for n in range(4)
        }
    assert plain == pytest.approx(theirs(0).log_likelihood_ratio(truth()), rel=0.01)
    first, second = (each.log_likelihood_ratio(point) for each in pair)
    assert first == pytest.approx(second, rel=0.01)
    assert first < plain - 5
    assert pair[0].noise_log_likelihood() == pytest.approx(pair[1].noise_log_likelihood(), rel=0.01)


def test_a_glitch_on_the_signals_track_does_not_move_it():
    quiet_snr, quiet_error = in_h1(theirs(0))
    assert abs(in_h1(theirs(60))[1] - quiet_error) > 5
    snr, error = in_h1(pickle.loads(pickle.dumps(ours(60))))
    assert 0.75 * quiet_snr < snr < quiet_snr
    # The noise is the same, so the errors differ only by the part of the signal that is given up.
    assert abs(error - quiet_error) < 3.5 * np.sqrt(1 - (snr / quiet_snr) ** 2)


def test_the_noise_evidence_is_that_of_no_signal_and_does_not_count_the_glitch():
    likelihood = ours(60)
    nothing = likelihood.log_likelihood(truth() | {"luminosity_distance": 1e12})
    assert likelihood.noise_log_likelihood() == pytest.approx(nothing)
    # Untreated, the glitch costs 1800.
    assert likelihood.log_likelihood(truth()) == pytest.approx(
        theirs(0).log_likelihood(truth()), abs=60
    )


@pytest.mark.parametrize("given", [True, False])
def test_without_protect_the_signal_is_found(given):
    strains, models = event(60, protect=False)
    make = functools.partial(GlitchMarginalizedLikelihood, detectors(strains), generator(), models)
    if given:
        wide = {
            "chirp_mass": Uniform(15, 60),
            "geocent_time": Uniform(MERGER - 0.07, MERGER + 0.13),
        }
        likelihood = make(priors=bilby.core.prior.PriorDict(wide))
    else:
        with pytest.warns(UserWarning, match="no priors give the masses"):
            likelihood = make()
    expected = ours(60).log_likelihood_ratio(truth())
    assert likelihood.log_likelihood_ratio(truth()) == pytest.approx(expected, rel=0.05)
    assert all(model._signals is None for model in models.values())


def test_phase_and_distance_are_marginalised(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Bilby's whole look-up table takes a minute to make.
    for name in ("_optimal_snr_squared_ref_array", "_d_inner_h_ref_array"):
        monkeypatch.setattr(GlitchMarginalizedLikelihood, name, np.linspace(100, 1500, 40))
    monkeypatch.setattr(GlitchMarginalizedLikelihood, "_create_lookup_table", small_table)
    rewritten, plain = priors(), ours(60)
    both = ours(60, priors=rewritten, phase_marginalization=True, distance_marginalization=True)
    point = truth() | {name: float(rewritten[name]) for name in ("phase", "luminosity_distance")}
    # Equal steps in each prior's probability.
    distances = priors()["luminosity_distance"].rescale((np.arange(16) + 0.5) / 16)
    ratios = [
        plain.log_likelihood_ratio(point | {"phase": phase, "luminosity_distance": distance})
        for phase in np.arange(64) * np.pi / 64
        for distance in distances
    ]
    expected = special.logsumexp(ratios) - np.log(len(ratios))
    assert both.log_likelihood_ratio(point) == pytest.approx(expected, abs=0.1)
    drawn = both.generate_posterior_sample_from_marginalized_likelihood(point)
    assert plain.log_likelihood_ratio(drawn) > max(ratios) - 10


def small_table(likelihood):
    scale = likelihood._ref_dist / likelihood._distance_array[::20]
    weights = likelihood.distance_prior_array[::20]
    matched = likelihood._d_inner_h_ref_array[:, None] * scale
    norms = likelihood._optimal_snr_squared_ref_array[:, None, None] * scale**2
    logs = np.log(special.i0e(matched)) + matched - norms / 2
    likelihood._dist_margd_loglikelihood_array = special.logsumexp(
        logs, -1, weights / weights.sum()
    )


def test_a_pool_samples_resumes_and_records_what_was_modelled(tmp_path):
    def run(**options):
        free = priors()
        likelihood = ours(60, priors=free, phase_marginalization=True)
        options |= {"nlive": 30, "sample": "unif", "bound": "multi", "bootstrap": 0, "seed": 1}
        options |= {"check_point_plot": False, "print_progress": False, "clean": False}
        return likelihood, bilby.run_sampler(likelihood, free, outdir=str(tmp_path), **options)

    _, begun = run(maxcall=300, n_check_point=100, save=False)
    assert list(tmp_path.glob("*_resume.pickle"))
    convert = bilby.gw.conversion.generate_all_bbh_parameters
    likelihood, result = run(npool=2, conversion_function=convert, save="hdf5", n_check_point=500)
    first = [each.nested_samples["chirp_mass"][:10].tolist() for each in (begun, result)]
    assert first[0] == first[1]
    posterior = result.posterior
    assert abs(posterior["chirp_mass"].mean() - 25) < 4 * posterior["chirp_mass"].std() < 1
    assert posterior["H1_optimal_snr"].mean() == pytest.approx(in_h1(likelihood)[0], rel=0.15)
    chances = likelihood.glitch_probabilities(posterior[:20])["H1"]
    assert chances.max() > 0.999
    for index, chance in enumerate(chances):
        column = posterior[f"H1_glitch_{index}_probability"]
        assert column[:20].mean() == pytest.approx(chance, abs=0.1)
    assert result.log_noise_evidence == likelihood.noise_log_likelihood()

    result.save_to_file(extension="json")
    for extension in ("hdf5", "json"):
        stored = bilby.read_in_result(str(tmp_path / f"label_result.{extension}"))
        record = stored.meta_data["likelihood"]["wavpsd"]
        assert record["version"] == wavpsd.__version__
        assert record["H1"]["method"] == "wavelet-adaptive"
        assert (
            json.loads(record["H1"]["options"]).keys()
            == event(60)[1]["H1"].stationary.options.keys()
        )
        assert (record["H1"]["start"], record["H1"]["end"]) == (EPOCH, EPOCH + 32)
        assert np.abs(np.subtract(record["H1"]["glitches"]["time"], GLITCH)).min() < 0.05
        assert len(record["L1"]["glitches"]["time"]) == 0
        assert (
            stored.meta_data["likelihood"]["interferometers"]["L1"]["wavpsd"]["channel"]
            == "L1:STRAIN"
        )


def test_a_likelihood_that_release_0_3_pickled_is_fitted_again():
    likelihood = ours(60)
    old = copy.copy(likelihood)
    old._products = WDMLikelihood(likelihood.interferometers, generator(), event(60)[1])._products
    old.noise_models = event(60)[1]
    dump = pickle.dumps(old, protocol=2)
    assert b"bilby_wavpsd._likelihood\nGlitch" in dump
    with pytest.warns(UserWarning, match="fitted again"):
        loaded = pickle.loads(dump)
    expected = likelihood.log_likelihood_ratio(truth())
    assert loaded.log_likelihood_ratio(truth()) == pytest.approx(expected)


def test_the_psds_in_use_are_saved(tmp_path):
    likelihood, plain = ours(60), theirs(60)
    ifo = likelihood.interferometers[0]
    expected = ifo.power_spectral_density_array.copy()
    ifo.power_spectral_density = bilby.gw.detector.PowerSpectralDensity.from_aligo()
    for each in (likelihood, plain):
        frequencies, values = np.loadtxt(bilby_wavpsd.save_psds(each, tmp_path, "a")["H1"]).T
        assert frequencies[0] <= 20 < 400 <= frequencies[-1]
        np.testing.assert_allclose(values, expected[(frequencies * DURATION).astype(int)])


def test_bilbys_own_injection_is_accepted():
    strains, models = event(0, signal=False, protect=False)
    ifos = detectors(strains)
    ifos.inject_signal(parameters=truth(), waveform_generator=generator())
    likelihood = GlitchMarginalizedLikelihood(ifos, generator(), models, priors=priors())
    expected = bilby.gw.GravitationalWaveTransient(ifos, generator()).log_likelihood_ratio(truth())
    assert likelihood.log_likelihood_ratio(truth()) == pytest.approx(expected, rel=0.01)


def test_what_would_be_wrong_is_refused():
    strains, models = event(60)
    h1 = strains["H1"]
    gate = 1 - np.exp(-(((h1.times.value - GLITCH) / 0.2) ** 4))
    for strain, given, options, message in [
        (h1, models, {"time_marginalization": True}, "cannot use time_marginalization"),
        (h1, models, {"calibration_marginalization": True}, "cannot use calibration_marg"),
        (h1, None, {}, "NoiseModel for H1"),
        (h1 * gate, models, {}, "H1: the glitch at .* has been subtracted or gated"),
        (h1, {"H1": models["L1"]}, {}, "H1: the analysis data differ from the noise model's"),
    ]:
        with pytest.raises(ValueError, match=message):
            GlitchMarginalizedLikelihood([detector("H1", strain)], generator(), given, **options)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"chirp_mass": Uniform(10, 20), "mass_1": Constraint(1, 100)}, (10, 20)),
        ({"chirp_mass": Gaussian(30, 1)}, (26.91, 33.09)),
        ({"mass_1": Uniform(10, 40), "mass_2": Uniform(10, 40)}, (8.706, 34.82)),
        ({"total_mass": Uniform(20, 80), "mass_ratio": 1.0}, (8.706, 34.82)),
        (
            {"chirp_mass_source": Uniform(10, 20), "redshift": Uniform(0.1, 1), "mass_ratio": 1},
            (11, 40),
        ),
    ],
)
def test_the_chirp_masses_follow_from_any_prior(given, expected):
    assert _priors.chirp_masses(given) == pytest.approx(expected, rel=1e-3)
