"""bilby_pipe with the glitches of GW191109 integrated out, from the example configuration."""

import os
import pickle
import re
import subprocess
import sys
from pathlib import Path

import bilby
import numpy as np
import pytest
from bilby_pipe import data_analysis, data_generation
from bilby_pipe.main import parse_args
from bilby_pipe.utils import BilbyPipeError
from scipy import special

import real_data
import wavpsd
from wavpsd._hosts import accounts

pytestmark = pytest.mark.slow

TRIGGER = 1257296855.2
OURS = "bilby_wavpsd.GlitchMarginalizedLikelihood"
# Near the best fit without spins. Only the chirp mass, time and phase are left free.
FIXED = {"mass_ratio": 0.8, "chi_1": 0.0, "chi_2": 0.0, "luminosity_distance": 2200.0}
FIXED |= {"theta_jn": 2.9, "psi": 0.5, "ra": 3.7, "dec": -0.6}
BEST = FIXED | {"chirp_mass": 60.0, "phase": 0.0, "geocent_time": TRIGGER + 0.004}
FAST = {
    "MB": "binary_black_hole_frequency_sequence",
    "RelativeBinning": "lal_binary_black_hole_relative_binning",
    "ROQ": "binary_black_hole_roq",
}
PRIORS = FIXED | {
    "chirp_mass": "Uniform(minimum=45, maximum=85)",
    "phase": "Uniform(minimum=0, maximum=6.2832)",
    "geocent_time": f"Uniform(minimum={TRIGGER - 0.02}, maximum={TRIGGER + 0.05})",
}
SMALL = {
    "channel-dict": "{H1:STRAIN, L1:STRAIN}",
    "data-dict": "{H1:H1.hdf5, L1:L1.hdf5}",
    "ignore-gwpy-data-quality-check": True,
    "psd-start-time": -16,
    "psd-length": 8,
    "prior-dict": "{" + ", ".join(f"{key}={value}" for key, value in PRIORS.items()) + "}",
    "default-prior": "BBHPriorDict",
    "reference-frame": "sky",
    "time-reference": "geocent",
    "distance-marginalization": False,
    "phase-marginalization": True,
    "waveform-approximant": "IMRPhenomD",
    "sampler-kwargs": "{nlive: 40, sample: unif, bound: multi, bootstrap: 0, dlogz: 0.5, "
    "check_point_plot: False}",
    "sampling-seed": 1,
    "plot-data": False,
    "plot-spectrogram": False,
}


@pytest.fixture
def configure(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The picture takes as long as the fit. The executables still draw it.
    monkeypatch.setattr(accounts, "draw", lambda *arguments: None)
    for name in ("H1", "L1"):
        Path(f"{name}.hdf5").symlink_to(real_data.path(f"corpus/GW191109_010717-{name}.hdf5"))

    def write(**changes):
        text = (real_data.ROOT / "examples" / "bilby_pipe_glitch.ini").read_text()
        for key, value in (SMALL | {k.replace("_", "-"): v for k, v in changes.items()}).items():
            text = re.sub(rf"(?m)^{key} = .*(\n  .*)*", "", text) + f"{key} = {value}\n"
        Path("run.ini").write_text(text)

    return write


def generate():
    words = ["run.ini", "--idx", "0", "--trigger-time", str(TRIGGER)]
    parser = data_generation.create_generation_parser()
    return data_generation.DataGenerationInput(*parse_args(words, parser))


def analysis():
    (dump,) = Path("outdir/data").glob("*data_dump.pickle")
    words = ["run.ini", "--data-dump-file", str(dump)]
    return data_analysis.DataAnalysisInput(
        *parse_args(words, data_analysis.create_analysis_parser())
    )


def stored_result():
    (path,) = Path("outdir/result").glob("*_result.hdf5")
    return bilby.read_in_result(str(path))


def test_the_executables_go_from_the_ini_to_a_posterior(configure):
    known = f"L1:{TRIGGER - 0.3}..{TRIGGER + 0.1}:20..40"
    steering = f"{{glitches: {known}, protect: mass1=80,mass2=60,time={TRIGGER}, threshold: 7}}"
    configure(extra_likelihood_kwargs=steering)
    logs, programs = [], Path(sys.executable).parent
    dump = "outdir/data/GW191109_data_dump.pickle"
    for command in (
        [programs / "bilby_pipe_generation", "run.ini", "--idx", "0"],
        [programs / "bilby_pipe_analysis", "run.ini", "--data-dump-file", dump],
    ):
        environment = os.environ | {"OMP_NUM_THREADS": "1"}
        done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stderr
        logs.append(done.stderr)
        # The analysis job has only what was pickled.
        for path in Path().glob("?1.hdf5"):
            path.unlink()
    result = stored_result()
    assert result.log_bayes_factor > 50
    assert 50 < result.posterior["chirp_mass"].median() < 80
    recorded = result.meta_data["likelihood"]
    assert recorded["phase_marginalization"]
    assert recorded["wavpsd"]["version"] == wavpsd.__version__
    assert len(recorded["wavpsd"]["H1"]["glitches"]["time"]) > 0
    assert "L1: a signal of SNR 1" in logs[0]
    assert "has a prior probability of 0.5" in logs[0]
    assert "has a posterior probability of" in logs[1]
    assert Path("outdir/data/GW191109_glitches.png").stat().st_size > 50_000
    candidates = recorded["wavpsd"]["L1"]["candidates"]
    index = list(candidates["prior_probability"]).index(0.5)
    assert candidates["posterior_probability"][index] == pytest.approx(
        result.posterior[f"L1_glitch_{index}_probability"].mean()
    )
    job = analysis()
    for ifo in job.get_likelihood_and_priors()[0].interferometers:
        assert job.likelihood.noise_models[ifo.name] is ifo.noise_model
        assert ifo.noise_model._threshold == 7
        record = recorded["interferometers"][ifo.name]["wavpsd"]
        assert record["channel"] == f"{ifo.name}:STRAIN"
        assert record["start"] == pytest.approx(TRIGGER - 18, rel=0, abs=1e-3)
        assert record["end"] == pytest.approx(TRIGGER + 14, rel=0, abs=1e-3)
        expected = ifo.noise_model.stationary.for_segment(ifo.strain_data.time_domain_window())
        np.testing.assert_allclose(np.loadtxt(record["psd_file"])[:, 1], expected.values)


def binned_binary_black_hole(frequency_array, chirp_mass, **options):
    return {"plus": options["frequency_bin_edges"]}


@pytest.mark.parametrize(
    "changes",
    [
        {"gaussian_noise": True, "n_simulation": 2},
        {"zero_noise": True, "likelihood_type": "GravitationalWaveTransient"}
        | {"psd_method": "wavelet-adaptive:glitches=subtract"},
    ],
)
def test_in_simulated_noise_the_likelihood_is_bilbys(configure, changes):
    configure(**changes, extra_likelihood_kwargs="{glitches: L1:1..2}")
    generate().save_data_dump()
    job = analysis()
    assert type(job.get_likelihood_and_priors()[0]) is bilby.gw.GravitationalWaveTransient
    assert "uses Bilby's own likelihood" in job.meta_data["wavpsd"]["note"]


def fast_settings(name):
    """Return the settings of a fast likelihood. The ROQ basis has a node at every frequency."""
    settings = {"likelihood_type": f"{name}GravitationalWaveTransient"}
    if name == "RelativeBinning":
        return settings | {"fiducial_parameters": BEST, "update_fiducial_parameters": False}
    if name == "ROQ":
        frequencies = np.arange(20 * 4, 400 * 4 + 1) / 4
        for kind in ("linear", "quadratic"):
            np.save(f"fnodes_{kind}.npy", frequencies)
            np.save(f"B_{kind}.npy", np.eye(frequencies.size))
        Path("params.dat").write_text(
            "flow fhigh seglen chirpmassmin chirpmassmax compmin\n20 400 4 10 100 0\n"
        )
        return settings | {"roq_folder": "."}
    return settings


def test_one_line_gives_every_likelihood_the_cleaned_segment_and_its_psd(configure):
    settings = fast_settings("ROQ") | fast_settings("RelativeBinning")
    settings |= {"calibration_model": "CubicSpline", "number_of_response_curves": 20}
    for part in "amplitude", "phase":
        settings[f"spline_calibration_{part}_uncertainty_dict"] = "{H1: 1e-4, L1: 1e-4}"
    configure(psd_method="wavelet-adaptive:glitches=subtract", **settings)
    job = generate()
    first, models = job.interferometers[0], {}
    for name in "H1", "L1":
        models[name] = wavpsd.NoiseModel(job._get_data(name, "STRAIN", TRIGGER - 18, TRIGGER + 14))
    window, times = first.strain_data.time_domain_window(), (TRIGGER - 0.02, TRIGGER + 0.05)
    cleaned = wavpsd.clean_segment(
        models, first.start_time, window, chirp_mass=(45, 85), time=times
    )
    assert cleaned["H1"].glitches["subtracted"].any()
    for ifo in job.interferometers:
        expected = cleaned[ifo.name]
        np.testing.assert_allclose(ifo.power_spectral_density_array, expected.spectrum.values)
        np.testing.assert_allclose(ifo.time_domain_strain, expected.strain.value[16384:20480])
        # The analysis job then needs no wavpsd.
        assert b"wavpsd._" not in pickle.dumps(ifo)

    def ratio(name="", **point):
        job.likelihood_type = f"{name}GravitationalWaveTransient"
        calibration = {key: prior.rescale(0.5) for key, prior in job.calibration_prior.items()}
        point = BEST | calibration | {"chirp_mass": 62.0, "fiducial": 0} | point
        likelihood = job.likelihood
        if isinstance(point["geocent_time"], np.ndarray):
            points = (point | {"geocent_time": time} for time in point["geocent_time"])
            return list(map(likelihood.log_likelihood_ratio, points))
        return likelihood.log_likelihood_ratio(point)

    job.fiducial_parameters |= dict.fromkeys(job.calibration_prior, 0.0)
    exact = ratio()
    assert exact > 50
    for name in FAST:
        assert ratio(name) == pytest.approx(exact, abs=0.1)
    averaged = special.logsumexp(ratio(geocent_time=np.linspace(*times, 200))) - np.log(200)
    job.time_marginalization = True
    jitters = np.linspace(-1, 1, 8, endpoint=False) / 1024
    summed = [ratio(geocent_time=first.start_time, time_jitter=each) for each in jitters]
    assert special.logsumexp(summed) - np.log(8) == pytest.approx(averaged, abs=0.1)
    job.time_marginalization, job.calibration_marginalization = False, True
    assert ratio() == pytest.approx(exact, abs=0.1)


@pytest.mark.parametrize("name", FAST)
def test_a_fast_run_is_reweighted(configure, name):
    # This prior is half of the first one wherever the posterior lies.
    Path("wider.prior").write_text("chirp_mass = Uniform(minimum=25, maximum=105)")
    later = {"reweighting_configuration": f"{{likelihood-type: {OURS}, prior-file: wider.prior}}"}
    if name != "MB":  # which is quicker, and leaves the job to work out the probabilities
        later["generation_function"] = "noconvert"
    configure(**fast_settings(name), **later, frequency_domain_source_model=FAST[name])
    generate().save_data_dump()
    job = analysis()
    job.run_sampler()
    first = job.result.log_bayes_factor
    nested = job.result.nested_samples.copy()
    job.reweight_result()

    result, likelihood = stored_result(), job.likelihood
    assert result.meta_data["likelihood"]["wavpsd"]["likelihood"] == OURS.split(".")[1]
    assert result.log_noise_evidence == pytest.approx(likelihood.noise_log_likelihood())
    assert result.log_evidence == pytest.approx(result.log_bayes_factor + result.log_noise_evidence)
    points = [FIXED | {"phase": 0.0} | dict(row) for _, row in nested.iterrows()]
    gains = np.array([likelihood.log_likelihood_ratio(point) for point in points])
    gains -= nested["log_likelihood"].to_numpy()
    expected = first + np.log(nested["weights"].to_numpy() @ np.exp(gains) / 2)
    assert result.log_bayes_factor == pytest.approx(expected, abs=0.01)
    assert len(result.posterior) > 20
    weights, record = nested["weights"] * np.exp(gains), result.meta_data["wavpsd"]["reweighting"]
    assert record["effective_samples"] == pytest.approx(weights.sum() ** 2 / (weights @ weights))
    assert record["effective_samples"] > 0.7 * record["effective_samples_before"]
    assert bilby.read_in_result(record["first_result"]).log_bayes_factor == first
    assert (
        max(result.meta_data["likelihood"]["wavpsd"]["H1"]["candidates"]["posterior_probability"])
        > 0.5
    )
    # A job that is started again finds the reweighted result, and must leave it so.
    job.result = result
    job.reweight_result()
    assert stored_result().log_bayes_factor == result.log_bayes_factor

    if name != "MB":
        return
    # The first run had the cleaned strain, and ours is the same on that as on the raw strain.
    configure()
    raw = generate()
    assert raw.likelihood.log_likelihood_ratio(points[-1]) == pytest.approx(
        likelihood.log_likelihood_ratio(points[-1]), abs=1e-3
    )
    before, after = (each.interferometers[0].frequency_domain_strain for each in (raw, job))
    assert raw.interferometers[0].optimal_snr_squared(before - after).real > 50


def test_an_injection_is_in_the_resampled_strain_of_the_model(configure):
    source = FIXED | {"chirp_mass": 60.0, "phase": 0.0, "geocent_time": TRIGGER}
    settings = {"detectors": "[H1]", "sampling_frequency": 512, "maximum_frequency": 200}
    settings |= {"psd_start_time": -16.3}
    configure(**settings)
    (plain,) = generate().interferometers
    configure(**settings, injection=True, injection_dict=source)
    job = generate()
    (ifo,) = job.interferometers
    added = ifo.frequency_domain_strain - plain.frequency_domain_strain
    assert ifo.optimal_snr_squared(added).real > 25
    # The two differ only by the resampling at the segment's ends.
    assert ifo.meta_data["optimal_SNR"] ** 2 == pytest.approx(
        ifo.optimal_snr_squared(added).real, rel=0.01
    )
    first = round((ifo.start_time - ifo.noise_model.span[0]) * 512)
    own = ifo.noise_model._strain.samples[first : first + 2048] + ifo.noise_model._strain.offset
    np.testing.assert_allclose(own, ifo.time_domain_strain, rtol=0, atol=1e-9 * own.std())
    assert np.isfinite(job.likelihood.noise_log_likelihood())


def test_an_ordinary_wavelet_psd_is_recorded_and_written(configure):
    method = "wavelet-adaptive:at=segment"
    configure(likelihood_type="GravitationalWaveTransient", psd_method=method, psd_length=4)
    for ifo in generate().interferometers:
        record = ifo.meta_data["wavpsd"]
        assert (record["method"], record["options"]) == ("wavelet-adaptive", '{"at": "segment"}')
        assert (record["start"], record["end"]) == (TRIGGER - 18, TRIGGER + 2)
        assert (
            np.loadtxt(record["psd_file"])[:, 1].tolist()
            == ifo.power_spectral_density_array.tolist()
        )
        assert not hasattr(ifo, "noise_model")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time_marginalization": True}, "cannot use time_marginalization"),
        (
            {
                "likelihood_type": "GravitationalWaveTransient",
                "time_marginalization": True,
                "reweighting_configuration": f"{{likelihood-type: {OURS}, "
                "time-marginalization: False}",
            },
            "cannot use time_marginalization",
        ),
        ({"calibration_marginalization": True}, "wavelet-adaptive:glitches=subtract"),
        ({"extra_likelihood_kwargs": "{protcet: a.h5}"}, "did you mean 'protect'"),
        (
            {"reweighting_configuration": "{extra-likelihood-kwargs: {treshold: 7}}"},
            "did you mean 'threshold'",
        ),
        ({"reweighting_configuration": "{phase-marginalization: False}"}, "no samples of phase"),
        ({"reweighting_configuration": "{threshold: 7}"}, "write extra-likelihood-kwargs"),
        (
            {
                "likelihood_type": "GravitationalWaveTransient",
                "psd_method": "wavelet-adaptive",
                "extra_likelihood_kwargs": "{threshold: 7}",
            },
            "would have no effect",
        ),
        ({"psd_method": "wavelet-adaptive:glitches=gate"}, "must be 'subtract'"),
        (
            {
                "likelihood_type": "RelativeBinningGravitationalWaveTransient",
                "frequency_domain_source_model": f"{__name__}.binned_binary_black_hole",
                "reweighting_configuration": f"{{likelihood-type: {OURS}}}",
            },
            "cannot be reweighted",
        ),
        ({"psd_start_time": -40}, "remove psd-start-time, or set it between -32 and 4"),
    ],
)
def test_the_generation_job_refuses_what_cannot_work(configure, changes, message):
    configure(**changes)
    with pytest.raises(ValueError, match=message):
        generate()


def test_frames_that_are_too_short_are_named(configure):
    np.savetxt("psd.dat", [[0, 1e-46], [512, 1e-46]])
    configure(psd_dict="{H1:psd.dat, L1:psd.dat}", psd_length=32)
    with pytest.raises(BilbyPipeError, match=r"needs H1 from .* even with psd-dict"):
        generate()
