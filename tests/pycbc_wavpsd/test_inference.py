"""The [data] section of pycbc_inference, and a short run of the stock program."""

import h5py
import numpy as np
import pytest
from gwpy.timeseries import TimeSeries
from pycbc.inference.models import data_utils
from pycbc.workflow import WorkflowConfigParser

import pycbc_host as host
import wavpsd
from wavpsd import testing

pytestmark = pytest.mark.slow

TRIGGER = 1126259462
CONFIGURATION = """
[data]
analysis-start-time = -4
frame-files = H1:H1.gwf L1:L1.gwf
psd-estimation = H1:wavelet-adaptive L1:median-wpt
wavpsd-options = workers:1 H1:at:segment L1:exclude:1126259450..1126259451+1126259470..1126259472

[model]
name = marginalized_time
marginalize_vector_params = tc, ra, dec, polarization
marginalize_vector_samples = 200
marginalize_sky_initial_samples = 20000

[variable_params]
ra =
dec =
polarization =

[static_params]
distance = 500
inclination = 2.9

[prior-ra]
name = uniform_angle

[prior-dec]
name = cos_angle

[prior-polarization]
name = uniform_angle

[prior-tc]
name = uniform
min-tc = 1126259462.33
max-tc = 1126259462.53
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    host.link_frames(tmp_path)
    host.write_inference(tmp_path, CONFIGURATION)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def load(*overrides):
    """Return the PSDs and their data, as a model gets them under --config-overrides."""
    configuration = WorkflowConfigParser(["run.ini"], [("data", *pair) for pair in overrides])
    options = data_utils.data_opts_from_config(configuration, "data", {"H1": 25, "L1": 25})
    strains, noise = data_utils.data_from_cli(options)
    return data_utils.fd_data_from_strain_dict(options, strains, noise)[1], noise


@pytest.mark.one_fft_library
def test_dynesty_measures_gw150914_with_the_psds_asked_for(folder):
    host.run("pycbc_inference", "--config-file run.ini --output-file run.hdf --seed 1", folder)
    _, noise = load()
    excluded = [(TRIGGER - 12, TRIGGER - 11), (TRIGGER + 8, TRIGGER + 10)]
    expected = {
        "H1": wavpsd.estimate(noise["H1"], at=(TRIGGER - 4, TRIGGER + 2)),
        "L1": wavpsd.estimate(noise["L1"], method="median-wpt", exclude=excluded),
    }
    with h5py.File("run.hdf") as file:
        assert file.attrs["sampler"] == "dynesty"
        samples = file["samples"]
        weights = np.exp(samples["logwt"][:] - samples["logwt"][:].max())
        mean = np.average(samples["mchirp"], weights=weights)
        spread = np.sqrt(np.average((samples["mchirp"][:] - mean) ** 2, weights=weights))
        # In the detector's frame it is about 31 solar masses, and the prior's spread is 5.8.
        assert mean == pytest.approx(31, abs=1.5)
        assert 0.1 < spread < 1.5
        assert samples["loglikelihood"][:].max() - samples.attrs["lognl"] > 200
        for detector, spectrum in expected.items():
            used = file[f"data/{detector}/psds/0"]
            assert host.is_same_psd(used, spectrum.on_grid(1 / 6).values), detector


def test_the_segment_follows_the_trigger_time_and_each_detectors_own_span(folder):
    host.write_rising_frames(folder)
    psds, noise = load(
        ("frame-files", "H1:H1-rising.gwf L1:L1-rising.gwf"),
        ("trigger-time", str(TRIGGER + 5.7)),
        ("analysis-start-time", "H1:-4 L1:-2"),
        ("analysis-end-time", "H1:2 L1:4"),
        ("psd-start-time", "-18"),
        ("psd-end-time", "10"),
        ("psd-estimation", "wavelet-adaptive"),
        ("wavpsd-options", "at:segment"),
    )
    for detector, start in (("H1", TRIGGER + 1), ("L1", TRIGGER + 3)):
        expected = wavpsd.estimate(noise[detector], at=(start, start + 6)).on_grid(1 / 6)
        np.testing.assert_allclose(psds[detector], expected.values, rtol=1e-9)
        stationary = wavpsd.estimate(noise[detector]).on_grid(1 / 6)
        assert np.median(psds[detector].numpy() / stationary.values) > 1.05


def test_a_glitch_that_is_gated_out_of_the_segment_does_not_count(folder):
    for seed, name in enumerate(("H1", "L1")):
        strain = testing.noise(testing.detector, 32, seed, 2048)
        strain += testing.burst(testing.detector, 32, 13, 200, rate=2048)
        channel = f"{name}:GWOSC-4KHZ_R1_STRAIN"
        TimeSeries(strain, t0=TRIGGER - 15, sample_rate=2048, name=channel).write(f"{name}-x.gwf")
    psds, _ = load(
        ("frame-files", "H1:H1-x.gwf L1:L1-x.gwf"),
        ("psd-estimation", "wavelet-adaptive"),
        ("wavpsd-options", "at:segment"),
        ("gate", f"H1:{TRIGGER - 2}:0.125:0.25"),
    )
    band = slice(6 * 60, 6 * 160)
    true = testing.detector(psds["H1"].sample_frequencies.numpy()[band])
    # 27 s of a 100 Hz band give a level to 2%.
    assert np.mean(psds["H1"].numpy()[band] / true) == pytest.approx(1, abs=0.07)
    assert np.mean(psds["L1"].numpy()[band] / true) > 3


def test_psd_data_that_miss_the_segment_are_refused_with_the_remedy():
    with pytest.raises(ValueError, match="set psd-start-time to -4 or less and psd-end-time to 2"):
        load(("psd-end-time", "-4"))
