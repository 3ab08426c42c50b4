"""PyCBC's unmodified programs, given only an estimator's name."""

import h5py
import numpy as np
import pytest
from gwpy.timeseries import TimeSeries
from igwn_segments import segment, segmentlist
from pycbc.workflow import SegFile

import pycbc_host as host
import wavpsd
from wavpsd import testing

pytestmark = pytest.mark.slow

# A program costs seconds to start, and treats all names alike. So each runs with one or two, every
# name is run by some program, and test_functions.py takes every name through every function.
METHODS = wavpsd.methods()
CONDITIONING = "--pad-data 2 --sample-rate 2048 --strain-high-pass 15"
TIMES = "--gps-start-time 1126259449 --gps-end-time 1126259477"
H1_FRAME = f"--frame-files H1.gwf --channel-name H1:GWOSC-4KHZ_R1_STRAIN {CONDITIONING}"
H1_DATA = f"{H1_FRAME} {TIMES}"
SEGMENTS = "--low-frequency-cutoff 25 --segment-length 16 --segment-start-pad 4 --segment-end-pad 2"
WELCH = "--psd-segment-length 4 --psd-segment-stride 2"
FILTER = "--bank-file bank.hdf --approximant IMRPhenomD --chisq-bins 8 --cluster-window 1"
BAND = slice(25 * 16, 800 * 16)
SEARCH = f"{SEGMENTS} {FILTER} --cluster-function symmetric --output H1-out.hdf"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    host.link_frames(tmp_path)
    host.write_bank(tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def loudest_trigger(folder):
    with h5py.File(folder / "H1-out.hdf") as file:
        index = np.argmax(file["H1/snr"])
        return file["H1/end_time"][index], file["H1/snr"][index]


def test_inspiral_finds_gw150914_with_the_named_estimator(folder):
    method = "wavelet-adaptive"
    psd = f"--psd-estimation {method} {WELCH} --psd-inverse-length 2 --psd-output psd.txt"
    log = host.run("pycbc_inspiral", f"{H1_DATA} {SEARCH} --snr-threshold 6 {psd} -v", folder)
    time, snr = loudest_trigger(folder)
    assert time == pytest.approx(host.GW150914, abs=0.02)
    assert 17 < snr < 22
    assert f"with {method}" in log.stderr

    written = np.loadtxt("psd.txt")[:, 1] * host.SCALE**2
    strain = host.conditioned(H1_DATA)
    for name in [*METHODS, "median"]:
        made = host.from_cli(f"--psd-estimation {name} {WELCH} --psd-inverse-length 2", strain)
        assert host.is_same_psd(written[BAND], made.numpy()[BAND]) == (name == method), name


@pytest.mark.one_fft_library
def test_inspiral_with_autogating_and_psd_variation(tmp_path):
    strain = host.noise(132)
    glitch_times = np.arange(12, 125, 14)
    for time in glitch_times:
        strain.data += testing.burst(testing.detector, 132, time, 2000, rate=host.RATE)
    frame = TimeSeries(strain.numpy(), t0=host.EPOCH, sample_rate=host.RATE, name="H1:SIMULATED")
    frame.write(str(tmp_path / "H1.gwf"))
    host.write_bank(tmp_path)
    data = f"""
        --frame-files H1.gwf --channel-name H1:SIMULATED {CONDITIONING}
        --gps-start-time {host.EPOCH + 2} --gps-end-time {host.EPOCH + 130}
        --autogating-threshold 50 --autogating-width 1 --autogating-taper 0.25
        --autogating-cluster 0.5 --autogating-pad 2
    """
    arguments = f"""
        {data} {SEARCH} --snr-threshold 3
        --psd-estimation wavelet-adaptive --psd-inverse-length 4 --psd-output psd.txt
        --psdvar-segment 8 --psdvar-short-segment 0.25 --psdvar-long-segment 128
        --psdvar-psd-duration 8 --psdvar-psd-stride 4 --psdvar-low-freq 20 --psdvar-high-freq 480
    """
    host.run("pycbc_inspiral", arguments, tmp_path)
    with h5py.File(tmp_path / "H1-out.hdf") as file:
        np.testing.assert_allclose(
            file["H1/gating/auto/time"][:] - host.EPOCH, glitch_times, atol=0.1
        )
        times, variation = file["H1/end_time"][:] - host.EPOCH, file["H1/psd_var_val"][:]
    # The statistic averages over 8 s, so with gates 14 s apart it sees between 0 and 2.3 s of gate.
    variation = variation[(times > 18) & (times < 120)]
    assert np.unique(variation).size > 20
    assert 0.75 < np.median(variation) < 1.05

    # 16% of the data is gated. The level is known to 0.5% from 100 s of a 300 Hz band.
    frequencies, values = np.loadtxt(tmp_path / "psd.txt")[500 * 16 : 800 * 16].T
    assert np.mean(values / testing.detector(frequencies)) == pytest.approx(1, abs=0.03)
    gated = host.conditioned(data.replace("H1.gwf", str(tmp_path / "H1.gwf")))
    for method in METHODS:
        psd = host.from_cli(f"--psd-estimation {method} --psd-inverse-length 4", gated).numpy()
        ratio = (
            psd[500 * 16 : 800 * 16].astype(float) / host.SCALE**2 / testing.detector(frequencies)
        )
        assert ratio.mean() == pytest.approx(1, abs=0.03), method


@pytest.mark.one_fft_library  # It is always given FFTW.
def test_calculate_psd_in_two_processes(folder):
    method = "median-wdm"
    spans = [(1126259447, 1126259471), (1126259453, 1126259479)]
    segments = segmentlist(segment(*span) for span in spans)
    file = SegFile.from_segment_list(
        "SEGMENTS", segments, "DATA", "H1", extension="xml", directory=str(folder)
    )
    arguments = f"""
        {H1_FRAME} {SEGMENTS} --psd-estimation {method} --wavpsd-options workers:1 --cores 2
        --analysis-segment-file {file.name} --segment-name DATA --output-file psds.hdf
    """
    host.run("pycbc_calculate_psd", arguments, folder, **host.fftw_environment(folder))
    with h5py.File("psds.hdf") as psds:
        times = list(zip(psds["H1/start_time"], psds["H1/end_time"], strict=True))
        assert sorted(times) == [(start + 2, end - 2) for start, end in spans]
        for index, (start, end) in enumerate(times):
            strain = host.conditioned(f"{H1_FRAME} --gps-start-time {start} --gps-end-time {end}")
            expected = wavpsd.estimate(strain, method=method).on_grid(1 / 16).values
            assert host.is_same_psd(psds[f"H1/psds/{index}"], expected)


def test_single_template(folder):
    psd = "--psd-estimation median-wpt --psd-inverse-length 4 --invpsd-trunc-method hann"
    template = "--approximant IMRPhenomD --mass1 38 --mass2 33 --chisq-bins 8"
    outputs = "--output-file snr.hdf --psd-output psd.txt"
    host.run("pycbc_single_template", f"{H1_DATA} {SEGMENTS} {psd} {template} {outputs}", folder)
    with h5py.File("snr.hdf") as file:
        snr, labels = np.abs(file["snr"][:]), dict(file["snr"].attrs)
    time = labels["start_time"] + snr.argmax() * labels["delta_t"]
    assert time == pytest.approx(host.GW150914, abs=0.02)
    assert 17 < snr.max() < 22
    expected = host.from_cli(psd, host.conditioned(H1_DATA)).numpy()
    written = np.loadtxt("psd.txt")[:, 1] * host.SCALE**2
    assert host.is_same_psd(written[BAND], expected[BAND])


@pytest.mark.one_fft_library
def test_multi_inspiral_with_a_method_for_each_detector(folder):
    hanford, livingston = "wavelet-smoothing", "median"
    arguments = f"""
        --instruments H1 L1 --frame-files H1:H1.gwf L1:L1.gwf {CONDITIONING} {TIMES}
        --channel-name H1:GWOSC-4KHZ_R1_STRAIN L1:GWOSC-4KHZ_R1_STRAIN {SEGMENTS} {FILTER}
        --trigger-time 1126259462 --ra 1.95rad --dec=-1.27rad --order -1 --output coherent.hdf
        --psd-estimation H1:{hanford} L1:{livingston} {WELCH} --psd-output H1:H1.txt L1:L1.txt
        --wavpsd-options H1:wavelet:sym8
    """
    host.run("pycbc_multi_inspiral", arguments, folder)
    with h5py.File("coherent.hdf") as file:
        index = np.argmax(file["network/coherent_snr"])
        assert file["network/end_time_gc"][index] == pytest.approx(host.GW150914, abs=0.05)
        assert 20 < file["network/coherent_snr"][index] < 27
    for detector, method in (
        ("H1", f"{hanford} --wavpsd-options wavelet:sym8"),
        ("L1", livingston),
    ):
        strain = host.conditioned(H1_DATA.replace("H1", detector))
        expected = host.from_cli(f"--psd-estimation {method} {WELCH}", strain).numpy()
        written = np.loadtxt(f"{detector}.txt")[:, 1] * host.SCALE**2
        assert host.is_same_psd(written, expected, BAND), detector
