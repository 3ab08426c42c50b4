"""The stock pycbc_live under MPI, on frames that hold an injection and a glitch."""

import re

import h5py
import numpy as np
import pytest
from igwn_ligolw import lsctables, utils
from pycbc.types import load_frequencyseries
from pycbc.waveform import get_td_waveform

import live_host as live
import pycbc_host as host
from wavpsd import testing

pytestmark = [pytest.mark.slow, pytest.mark.one_fft_library]  # Live is always given FFTW.
pytest.importorskip("mpi4py")

SECONDS, MERGER, GLITCH, SNR = 96, 80.0, 66.0, 15
BAND = slice(4 * 500, 4 * 800)
FOLLOW_UP = """
    --channel-name V1:STRAIN K1:STRAIN --frame-src V1:V-*.gwf K1:K-*.gwf
    --skymap-only-ifos V1 K1 --ifar-double-followup-threshold 0
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("live")
    masses = dict(zip(("mass1", "mass2"), live.MASSES, strict=True))
    plus, _ = get_td_waveform(approximant="IMRPhenomD", delta_t=1 / live.RATE, f_lower=18, **masses)
    lag = np.arange(SECONDS * live.RATE) / live.RATE - MERGER
    wave = np.interp(lag, plus.sample_times.numpy(), plus.numpy(), left=0, right=0)
    for seed, detector in enumerate(live.DETECTORS):
        strain = testing.noise(testing.detector, SECONDS, seed, live.RATE)
        strain += testing.scaled_to_snr(wave, testing.detector, SNR, live.RATE)
        if detector == "H1":
            strain += testing.burst(testing.detector, SECONDS, GLITCH, 3000, rate=live.RATE)
        live.write_frame(folder, detector, strain)
    # One detector has no data at all, and one has none for the last 38 s before the merger.
    live.write_frame(folder, "V1", np.zeros(lag.size))
    live.write_frame(
        folder, "K1", testing.noise(testing.detector, SECONDS, 2, live.RATE) * (lag < -38)
    )
    live.write_bank(folder)
    return folder


@pytest.fixture(scope="module")
def ours(folder):
    choice = "--psd-estimation wavelet-adaptive L1:wavelet-smoothing"
    choice += " --wavpsd-options L1:wavelet:sym8"
    return live.run_live(folder, "ours", 88, f"{choice} {FOLLOW_UP}")


@pytest.fixture(scope="module")
def welch(folder):
    return live.run_live(folder, "welch", 88)


def contents(path):
    """Every dataset of one of Live's files."""
    names = []
    with h5py.File(path) as file:
        file.visit(names.append)
        return {name: file[name][()] for name in names if isinstance(file[name], h5py.Dataset)}


def column(run, name):
    return np.concatenate([data[name] for data in map(contents, run[1]) if name in data])


def ratio_to_truth(run, detector):
    psd = load_frequencyseries(str(run[1][-1]), f"{detector}/psd")
    true = testing.detector(psd.sample_frequencies.numpy()[BAND])
    return psd.numpy()[BAND].astype(float) / host.SCALE**2 / true


@pytest.mark.parametrize("detector", live.DETECTORS)
def test_the_injection_is_recovered(ours, detector):
    snr, times = column(ours, f"{detector}/snr"), column(ours, f"{detector}/end_time")
    assert times[snr.argmax()] - live.EPOCH == pytest.approx(MERGER, abs=0.01)
    assert snr.max() == pytest.approx(SNR, abs=3)


def test_the_injection_is_a_coincidence(ours):
    found = [data for data in map(contents, ours[1]) if "foreground/stat" in data]
    loudest = max(found, key=lambda data: data["foreground/stat"])
    assert loudest["foreground/H1/end_time"] - live.EPOCH == pytest.approx(MERGER, abs=0.01)


def test_the_candidate_is_saved_though_the_detectors_that_follow_it_up_are_dead(ours, folder):
    (candidate,) = folder.glob(f"ours/candidate_*/coinc-{live.EPOCH + MERGER:.0f}.0*.xml.gz")
    rows = lsctables.SnglInspiralTable.get_table(utils.load_filename(str(candidate)))
    snrs = {row.ifo: row.snr for row in rows}
    assert set(snrs) == {"H1", "L1", "V1", "K1"}
    assert [snrs["H1"], snrs["L1"]] == pytest.approx([SNR, SNR], abs=3)
    for detector in "V1", "K1":
        assert f"{detector} is not searched, and any follow-up has Welch's PSD" in ours[0]


def test_each_detector_has_its_own_estimator_at_the_true_level(ours, welch):
    assert re.search("H1 PSD of .* with wavelet-adaptive", ours[0])
    assert re.search("L1 PSD of .* with wavelet-smoothing .*'sym8'", ours[0])
    for detector, share_of_welchs_scatter in (("H1", 0.1), ("L1", 0.6)):
        ratio = ratio_to_truth(ours, detector)
        # 60 s of a 300 Hz band give a mean to 0.75%, and a median to 1.2%.
        assert ratio.mean() == pytest.approx(1, abs=0.035)
        assert ratio.std() < share_of_welchs_scatter * ratio_to_truth(welch, detector).std()


def test_the_glitch_is_gated_as_with_welch(ours, welch):
    gates = column(ours, "H1/gates")
    np.testing.assert_array_equal(gates, column(welch, "H1/gates"))
    assert np.abs(gates["center_time"] - live.EPOCH - GLITCH).min() < 0.1
    assert column(ours, "H1/snr").max() < SNR + 3


def test_psd_variation_is_near_one(ours):
    variation = np.concatenate([column(ours, f"{name}/psd_var_val") for name in live.DETECTORS])
    assert np.unique(variation).size >= 5
    # Each value is the mean square of 1 s, to about 12%.
    assert variation == pytest.approx(1, abs=0.4)
    assert variation.mean() == pytest.approx(1, abs=0.12)


def test_without_the_flag_results_are_bit_for_bit_the_same(folder, welch):
    _, stock = live.run_live(folder, "stock", 88, WAVPSD_DISABLE="1")
    assert [path.name for path in stock] == [path.name for path in welch[1]]
    assert column(welch, "H1/snr").max() > SNR - 3
    for first, second in zip(stock, welch[1], strict=True):
        np.testing.assert_equal(contents(first), contents(second))
