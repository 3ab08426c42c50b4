"""The model glitch_marginalized, in pycbc_inference, on GW150914 with a glitch added to H1."""

import contextlib
import functools
import json

import h5py
import numpy as np
import pytest
from gwpy.timeseries import TimeSeries
from pycbc.inference import models
from pycbc.workflow import WorkflowConfigParser
from scipy import special

import pycbc_host as host
import wavpsd

pytestmark = pytest.mark.slow

GLITCH = 1126259462.3
CHANNEL = "GWOSC-4KHZ_R1_STRAIN"
BEST = {"mchirp": 31.2, "tc": 1126259462.4185, "distance": 420.0}
CONFIGURATION = """
[data]
frame-files = H1:glitch.gwf L1:L1.gwf

[model]
high-frequency-cutoff = 400

[sampler]
bootstrap = 0

[variable_params]
distance =

[static_params]
inclination = 2.8

[prior-distance]
name = uniform
min-distance = 300
max-distance = 600

[prior-tc]
name = uniform
min-tc = 1126259462.40
max-tc = 1126259462.43
"""


@pytest.fixture(scope="module", autouse=True)
def folder(tmp_path_factory):
    tmp_path = tmp_path_factory.mktemp("inference")
    host.link_frames(tmp_path)
    host.write_inference(tmp_path, host.GLITCH_MODEL, CONFIGURATION)
    strain = TimeSeries.read(tmp_path / "H1.gwf", f"H1:{CHANNEL}")
    lag = strain.times.value - GLITCH
    strain.value[:] += 3e-21 * np.exp(-((lag / 0.03) ** 2)) * np.cos(2 * np.pi * 45 * lag)
    strain.write(str(tmp_path / "glitch.gwf"))
    with contextlib.chdir(tmp_path):
        yield tmp_path


@functools.cache
def load(*overrides, removed=()):
    configuration = WorkflowConfigParser(["run.ini"], list(overrides), deleteTuples=list(removed))
    return models.read_from_config(configuration)


def ratio(model, **point):
    model.update(**BEST | point)
    return model.loglr


@pytest.mark.one_fft_library
def test_the_program_measures_gw150914_beside_the_glitch(folder):
    host.run("pycbc_inference", "--config-file run.ini --output-file run.hdf --seed 1", folder)
    with h5py.File("run.hdf") as file:
        samples = file["samples"]
        weights = np.exp(samples["logwt"][:] - samples["logwt"][:].max())
        assert np.average(samples["mchirp"], weights=weights) == pytest.approx(31.2, abs=1)
        assert 200 < samples["loglikelihood"][:].max() - samples.attrs["lognl"] < 320
        record = json.loads(file.attrs["wavpsd"])
        assert record["H1"]["version"] == wavpsd.__version__
        assert np.abs(np.subtract(record["H1"]["glitches"]["time"], GLITCH)).min() < 0.05
        assert record["L1"]["glitches"]["time"] == []
        index = np.abs(np.subtract(record["H1"]["candidates"]["time"], GLITCH)).argmin()
        assert list(file.attrs["H1_psd_segment"]) == [1126259449, 1126259477]
        assert 1e-48 < file["data/H1/psds/0"][400] < 1e-45
    # PyCBC's dynesty stores no statistics, and this is PyCBC's way to add them.
    files = "--input-file run.hdf --output-file posterior.hdf"
    host.run("pycbc_inference_extract_samples", files, folder)
    files = "--input-file posterior.hdf --output-file stats.hdf"
    host.run("pycbc_inference_model_stats", files, folder)
    with h5py.File("stats.hdf") as file:
        assert file[f"samples/H1_glitch_{index}_probability"][:].mean() > 0.99


def test_without_a_glitch_it_is_pycbcs_own_model():
    quiet = ("data", "frame-files", "H1:H1.gwf L1:L1.gwf")
    ours = load(quiet, removed=(("model", "marginalize_phase"),))
    theirs = models.GaussianNoise(
        ours.variable_params,
        ours.data,
        ours.low_frequency_cutoff,
        psds=ours.psds,
        high_frequency_cutoff=ours.high_frequency_cutoff,
        static_params=ours.static_params,
        waveform_transforms=ours.waveform_transforms,
    )
    # Real noise drifts a little, and only ours follows it.
    for point in ({}, {"mchirp": 25}, {"coa_phase": 1.0}):
        assert ratio(ours, **point) == pytest.approx(ratio(theirs, **point), rel=0.02, abs=6)
        assert ours.det_optimal_snrsq("L1") == pytest.approx(
            theirs.det_optimal_snrsq("L1"), rel=0.02
        )
    assert ours.lognl == pytest.approx(theirs.lognl, rel=0.02)


def test_distance_is_marginalised():
    options = {"marginalize_distance": "True", "marginalize_distance_samples": "300"}
    sampled, marginalised = load(), load(*(("model", *pair) for pair in options.items()))
    logs = [ratio(sampled, distance=distance) for distance in np.arange(302.5, 600, 5)]
    marginalised.update(mchirp=BEST["mchirp"], tc=BEST["tc"])
    assert marginalised.loglr == pytest.approx(special.logsumexp(logs) - np.log(60), abs=0.05)
    drawn = marginalised.reconstruct(seed=1)
    assert 300 < drawn["distance"] < 600
    assert max(logs) - 5 < drawn["loglr"] < max(logs) + 10


@pytest.mark.parametrize(
    ("override", "message"),
    [
        (("data", "psd-end-time", "-2"), "set psd-start-time to -2 or less and psd-end-time to 2"),
        (("data", "gate", f"H1:{GLITCH}:0.1:0.1"), "remove gate and psd-gate"),
        (("model", "treshold", "7"), "did you mean 'threshold'"),
        (("model", "marginalize_vector_params", "tc"), "cannot use marginalize-vector-params"),
    ],
)
def test_what_cannot_work_is_refused(override, message):
    with pytest.raises(ValueError, match=message):
        load(override)


STOCK = [
    ("model", "name", "marginalized_phase"),
    ("data", "psd-inverse-length", "2"),
    ("data", "invpsd-trunc-method", "hann"),
]
SUBTRACT = ("data", "wavpsd-options", "glitches:subtract")


def test_pycbcs_own_model_gets_the_cleaned_segment_and_its_psd():
    raw, cleaned = load(*STOCK), load(*STOCK, SUBTRACT)
    quiet = load(*STOCK, ("data", "frame-files", "H1:H1.gwf L1:L1.gwf"))

    def distance(model):
        band = slice(quiet.kmin["H1"], quiet.kmax["H1"])
        change = (model.data["H1"] - quiet.data["H1"]).numpy() * quiet.weight["H1"].numpy()
        return np.linalg.norm(change[band])

    assert distance(raw) > 30
    # What is left is the noise that the glitch's few wavelets took with it.
    assert distance(cleaned) < 6
    # The glitch lies on the track, and the PSD gives up about as much there as the mixture does.
    assert ratio(cleaned) == pytest.approx(ratio(load()), rel=0.1)
    rise = cleaned.psds["H1"].numpy()[150:2400] / raw.psds["H1"].numpy()[150:2400]
    assert rise.max() > 1.05
    assert rise[-1000:] == pytest.approx(1, abs=0.1)


def test_the_models_section_steers_the_fit():
    known = ("model", "glitches", "L1:1126259461..1126259461.2:30..60")
    protect = ("model", "protect", "mass1=38,mass2=33,time=1126259462.42")
    model = load(known, protect, ("model", "low-frequency", "H1:18 L1:22"))
    assert 0.5 in model._records["L1"]["candidates"]["prior_probability"]
    assert [each._findings.low_frequency for each in model.noise_models.values()] == [18, 22]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ([("model", "threshold", "7")], "would have no effect"),
        ([SUBTRACT, ("model", "treshold", "7")], "did you mean 'threshold'"),
        ([("data", "wavpsd-options", "H1:glitches:subtract")], "give it to each"),
        ([SUBTRACT, ("model", "protect", "mass1=9,mass2=8,time=1126259462.4")], "the priors have"),
    ],
)
def test_what_would_have_no_effect_is_refused(overrides, message):
    with pytest.raises(ValueError, match=message):
        load(*STOCK, *overrides)


def test_a_search_and_gwpy_refuse_it(capsys):
    with pytest.raises(SystemExit):
        host.parse("--psd-estimation wavelet-adaptive --wavpsd-options glitches:subtract")
    assert "only in bilby_pipe and pycbc_inference" in capsys.readouterr().err
    with pytest.raises(ValueError, match=r"use wavpsd\.clean_segment"):
        TimeSeries(np.ones(64)).psd(8, method="wavelet-adaptive:glitches=subtract")
