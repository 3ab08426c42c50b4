"""Every output, loaded by the programs that it is written for."""

import json

import bilby
import h5py
import numpy as np
import pycbc.psd
import pycbc.types
import pytest
from gwpy.frequencyseries import FrequencySeries
from igwn_ligolw import ligolw, utils

import pycbc_host
import real_data
import wavpsd
from cli_tools import GPS, generated_h1, recorded, succeed, white, write_gwosc
from wavpsd import testing

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="module")
def spectrum():
    strain = real_data.strain(real_data.H1_GW150914)
    return wavpsd.estimate(strain, 4096, "wavelet-smoothing").on_grid(1 / 16)


def write(name, *words):
    source = real_data.path(real_data.H1_GW150914)
    succeed("estimate", source, "--method", "wavelet-smoothing", "-o", name, *words)


def read_as_pycbc(arguments, seconds):
    length = 2048 * seconds + 1
    return pycbc.psd.from_cli(pycbc_host.parse(arguments), length, 1 / seconds, 15)


@pytest.mark.parametrize(
    "arguments",
    [
        "--psd-file psd.txt",
        "--psd-file psd.dat",
        "--asd-file asd.txt",
        "--psd-file psd.xml",
        "--psd-file psd.xml.gz --psd-file-xml-ifo-string H1",
    ],
)
def test_pycbc_options(spectrum, arguments):
    write(arguments.split()[1], *["--asd"] * ("asd" in arguments))
    psd = read_as_pycbc(arguments, 16).numpy()
    np.testing.assert_allclose(psd[15 * 16 :], spectrum.values[15 * 16 :], rtol=1e-9)


def test_pycbc_hdf5(spectrum):
    write("psd.hdf")
    psd = pycbc.types.load_frequencyseries("psd.hdf")
    assert (psd.delta_f, psd.epoch) == (1 / 16, 1126259447)
    np.testing.assert_allclose(psd.numpy(), spectrum.values, rtol=1e-12)


def test_the_default_file_keeps_the_advantage_through_pycbcs_interpolation():
    strain = testing.noise(testing.detector, 256, seed=3)
    succeed("estimate", write_gwosc("noise.hdf5", strain, rate=4096), "-o", "psd.txt")
    welch_loss, _ = testing.filter_quality(*testing.median_welch(strain), testing.detector)
    for seconds in (16, 256):
        psd = read_as_pycbc("--psd-file psd.txt", seconds)
        columns = psd.sample_frequencies.numpy(), psd.numpy()
        loss, snr_variance = testing.filter_quality(*columns, testing.detector)
        assert loss < welch_loss / 4
        assert snr_variance == pytest.approx(1, abs=0.02)


def test_pycbc_inspiral_finds_gw150914_with_the_file(folder):
    pycbc_host.link_frames(folder)
    pycbc_host.write_bank(folder)
    succeed("estimate", "H1.gwf", "-o", "psd.xml.gz")
    pycbc_host.run(
        "pycbc_inspiral",
        """--frame-files H1.gwf --channel-name H1:GWOSC-4KHZ_R1_STRAIN --pad-data 2
        --gps-start-time 1126259449 --gps-end-time 1126259477 --sample-rate 2048
        --strain-high-pass 15 --low-frequency-cutoff 25 --segment-length 16 --segment-start-pad 4
        --segment-end-pad 2 --psd-file psd.xml.gz --psd-inverse-length 4 --bank-file bank.hdf
        --approximant IMRPhenomD --snr-threshold 6 --chisq-bins 8 --cluster-window 1
        --cluster-function symmetric --output H1-out.hdf""",
        folder,
    )
    with h5py.File("H1-out.hdf") as triggers:
        snr, times = triggers["H1/snr"][:], triggers["H1/end_time"][:]
    assert times[snr.argmax()] == pytest.approx(pycbc_host.GW150914, abs=0.02)
    assert 18 < snr.max() < 21


@pytest.mark.parametrize("name", ["psd.txt", "psd.hdf5", "psd.h5", "psd.xml", "psd.xml.gz"])
def test_gwpy(spectrum, name):
    write(name)
    psd = FrequencySeries.read(name)
    np.testing.assert_array_equal(psd.frequencies.value, spectrum.frequencies)
    np.testing.assert_allclose(psd.value, spectrum.values, rtol=1e-9)
    if name != "psd.txt":
        assert psd.unit.is_equivalent("1/Hz")
        assert psd.epoch.gps == 1126259447


def test_gwpy_asd_has_its_unit(spectrum):
    write("asd.h5", "--asd")
    power = FrequencySeries.read("asd.h5") ** 2
    np.testing.assert_allclose(power.to_value("1/Hz"), spectrum.values, rtol=1e-12)


def test_every_format_records_the_same(folder):
    source = write_gwosc('<R&D> "é"\n.hdf5', white())
    for name in ("psd.txt", "psd.h5", "psd.hdf", "psd.xml"):
        words = f"--method wavelet-smoothing:wavelet=db4 --segment-duration 8 -o {name}"
        succeed("estimate", source, *words.split())
    metadata = recorded(folder / "psd.txt")
    assert metadata["segment"] == {"duration": 8, "roll_off": 0.4}
    assert metadata["options"]["wavelet"] == "db4"
    (comment,) = utils.load_filename("psd.xml").getElementsByTagName(ligolw.Comment.tagName)
    assert json.loads(comment.pcdata) == metadata
    for name in ("psd.h5", "psd.hdf"):
        with h5py.File(name) as file:
            attributes = dict(file.attrs)
        for key in ("options", "source", "excluded", "segment", "stop_bands"):
            attributes[key] = json.loads(attributes[key])
        assert attributes == metadata


def whitened_power(interferometer):
    """The mean of the likelihood's noise-weighted power in each bin: 1 if the PSD is right."""
    frequencies, data = interferometer.frequency_array, interferometer.strain_data
    power = 2 / data.duration * np.abs(interferometer.frequency_domain_strain) ** 2
    window_power = np.mean(data.time_domain_window() ** 2)
    psd = interferometer.power_spectral_density.get_power_spectral_density_array(frequencies)
    ratio = power / window_power / psd
    return ratio[(frequencies > 20) & (frequencies < 800)].mean()


@pytest.mark.parametrize(("keyword", "roll_off"), [("psd_file", 0.2), ("asd_file", 1)])
def test_bilby_whitens_held_out_data(keyword, roll_off):
    words = ["--segment-duration", 4, "--roll-off", roll_off, "--end", 1126259475]
    write("noise.txt", *words, *["--asd"] * (keyword == "asd_file"))
    interferometer = bilby.gw.detector.get_empty_interferometer("H1")
    interferometer.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
        **{keyword: "noise.txt"}
    )
    interferometer.strain_data.roll_off = roll_off
    held_out = real_data.strain(real_data.H1_GW150914)[-4 * 4096 :]
    interferometer.strain_data.set_from_time_domain_strain(held_out, 4096, 4, GPS)
    assert whitened_power(interferometer) == pytest.approx(1, abs=0.05)


def test_bilby_pipe_psd_dict(folder):
    pycbc_host.link_frames(folder)
    words = "H1.gwf --segment-duration 4 --exclude 1126259469 1126259473 -o psd.txt"
    succeed("estimate", *words.split())
    interferometer = generated_h1(
        folder, 1126259471, "sampling-frequency=2048 psd-dict={H1:psd.txt}"
    )
    used = interferometer.power_spectral_density.psd_array
    np.testing.assert_array_equal(used, np.loadtxt("psd.txt")[:, 1])
    assert whitened_power(interferometer) == pytest.approx(1, abs=0.05)
