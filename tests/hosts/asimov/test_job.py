"""The job, on frames of known noise. It needs no asimov."""

import dataclasses
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from gwpy.timeseries import TimeSeries
from scipy import signal

from cli_tools import recorded, write_gwosc
from wavpsd import testing
from wavpsd._cli import asimov_job
from wavpsd._hosts.asimov import glitches, strain
from wavpsd._hosts.asimov.attempt import Attempt, DetectorSettings, Settings

pytestmark = pytest.mark.slow

GPS, RATE, SIGMA = 1126259400, 2048, 1e-21
LEVEL = 2 * SIGMA**2 / RATE
SEGMENT = GPS + 30.4
H1 = DetectorSettings("H1", "H1:STRAIN", [], None, "H1_TEST", 20, 448, None)
SIGNAL = {"time": SEGMENT + 2, "chirp_masses": [25, 35], "trigger": None}
USUAL = Settings("wavelet-adaptive", True, SEGMENT, 4, 0.4, 1024, 128, None, [], [], False, SIGNAL)


def noise(seconds=64):
    return SIGMA * np.random.default_rng(1).normal(size=seconds * RATE)


def write_frames(folder, samples, seconds=32):
    paths = []
    for number, part in enumerate(np.split(samples, samples.size // (seconds * RATE))):
        start = GPS + number * seconds
        paths.append(str(folder / f"H-H1_TEST-{start}-{seconds}.gwf"))
        series = TimeSeries(part, sample_rate=RATE, t0=start, name=H1.channel, channel=H1.channel)
        series.write(paths[-1])
    return paths


def job(folder, detector, **changes):
    detectors = [dataclasses.replace(H1, **detector)]
    attempt = Attempt.create(
        folder, dataclasses.replace(USUAL, detectors=detectors, **changes).to_ini()
    )
    assert asimov_job.run(attempt) == attempt.outcome
    return attempt


def level(attempt, low, high):
    assert not attempt.outcome.failure
    frequencies, values = np.loadtxt(attempt.file("psd.dat", "H1"), unpack=True)
    return values[(frequencies >= low) & (frequencies <= high)].mean() / LEVEL


@pytest.mark.usefixtures("untested")
def test_the_psd_is_that_of_the_segment_as_bilby_pipe_resamples_and_tapers_it(tmp_path):
    import lal

    samples = noise(128)
    samples += 5 * SIGMA * np.sin(2 * np.pi * 60.1 * np.arange(samples.size) / RATE)
    files = write_frames(tmp_path, samples)
    attempt = job(tmp_path, {"files": files}, roll_off=0.1, stretch_length=256)
    frequencies, values = np.loadtxt(attempt.file("psd.dat", "H1"), unpack=True)
    np.testing.assert_array_equal(frequencies, np.arange(2049) / 4)
    assert level(attempt, 100, 400) == pytest.approx(1, abs=0.02)

    periodograms = []
    for segment in np.split(samples, 32):
        series = TimeSeries(segment, sample_rate=RATE).to_lal()
        lal.ResampleREAL8TimeSeries(series, 1 / 1024)
        periodograms.append(signal.periodogram(series.data.data, 1024, ("tukey", 0.05))[1])
    ratio = np.mean(periodograms, axis=0) / values
    # The line's skirts, and the filter's shoulder. The errors are 0.015 and 0.012.
    for low, high in (45, 75), (440, 490):
        assert ratio[(frequencies > low) & (frequencies < high)].mean() == pytest.approx(
            1, abs=0.07
        )


def test_noise_that_rises_at_the_segment_counts_unless_that_is_turned_off(tmp_path):
    samples = noise()
    extra = SIGMA * np.random.default_rng(2).normal(size=10 * RATE)
    band = signal.butter(8, (20, 45), "bandpass", fs=RATE, output="sos")
    samples[27 * RATE : 37 * RATE] += 3 * signal.sosfilt(band, extra)
    detector = {"files": write_frames(tmp_path, samples), "suppressed": [100, 101]}
    at, away = job(tmp_path, detector), job(tmp_path, detector, at_segment=False)
    assert at.outcome.verdicts["H1"].endswith("The PSD handed on follows the noise there.")
    assert away.outcome.verdicts["H1"].endswith("Set wavpsd.at segment to true.")
    assert level(at, 24, 40) == pytest.approx(10, rel=0.35)
    assert level(away, 24, 40) < 2.5
    for attempt in at, away:
        assert level(attempt, 110, 400) == pytest.approx(1, abs=0.025)
        assert level(attempt, 100, 101) * LEVEL == pytest.approx(1)
    record = recorded(at.file("psd.dat", "H1"))
    assert record["at"] == [SEGMENT, SEGMENT + 4]
    assert record["source"] == [f"H-H1_TEST-{start}-32.gwf" for start in (GPS, GPS + 32)]


def test_a_segment_too_long_to_hold_out_is_tested_on_shorter_ones(tmp_path):
    detector = {"files": write_frames(tmp_path, noise())}
    attempt = job(tmp_path, detector, segment_start=GPS + 32, segment_length=32)
    assert level(attempt, 20, 400) == pytest.approx(1, abs=0.025)
    assert attempt.outcome.verdicts["H1"].startswith("Best on held-out data: wavelet-adaptive")


def test_another_method_is_used_and_tested(tmp_path):
    detector, method = {"files": write_frames(tmp_path, noise())}, "median-wdm:band_width=2"
    attempt = job(tmp_path, detector, method=method, at_segment=False)
    assert level(attempt, 20, 400) == pytest.approx(1, abs=0.035)
    assert recorded(attempt.file("psd.dat", "H1"))["options"]["band_width"] == 2
    assert method in attempt.file("comparison.txt", "H1").read_text()


def test_a_psd_that_cannot_be_tested_is_handed_on_with_the_reason(tmp_path):
    detector = {"files": write_frames(tmp_path, noise()), "maximum_frequency": 20.25}
    attempt = job(tmp_path, detector)
    assert level(attempt, 20, 400) == pytest.approx(1, abs=0.025)
    assert attempt.outcome.verdicts["H1"].startswith("Not tested on held-out data: the band 20")


@pytest.mark.usefixtures("untested")
def test_a_warning_of_the_estimators_is_passed_on(tmp_path, monkeypatch):
    monkeypatch.setattr(glitches, "separate", lambda *arguments: {})
    samples = noise()
    samples[40 * RATE :] *= 30
    attempt = job(tmp_path, {"files": write_frames(tmp_path, samples)})
    assert any(note.startswith("H1: ") and "level" in note for note in attempt.outcome.notes)


def test_a_glitch_in_the_segment_leads_the_verdict_and_one_outside_it_does_not(tmp_path, request):
    samples = testing.noise(testing.detector, 64, 0, RATE)
    samples += testing.burst(testing.detector, 64, 31.5, 60, rate=RATE)
    detector = {"files": write_frames(tmp_path, samples)}
    outcome = job(tmp_path, detector).outcome
    snr, time = re.match(r"A glitch .* \(SNR (\d+) at ([\d.]+),", outcome.verdicts["H1"]).groups()
    assert (float(snr), float(time) - GPS) == (
        pytest.approx(60, abs=4),
        pytest.approx(31.5, abs=0.02),
    )
    assert "fits the level" not in outcome.verdicts["H1"]
    assert outcome.warnings == [f"H1: {outcome.verdicts['H1']}"]
    request.getfixturevalue("untested")
    later = {"segment_start": SEGMENT + 8, "signal": SIGNAL | {"time": SEGMENT + 10}}
    assert job(tmp_path, detector, **later).outcome.warnings == []


@pytest.mark.usefixtures("untested")
def test_a_failed_search_for_glitches_loses_the_psd_only_if_it_was_asked_for(tmp_path, monkeypatch):
    monkeypatch.setattr(glitches, "separate", lambda *arguments: 1 / 0)
    detector = {"files": write_frames(tmp_path, noise())}
    assert "may hold a glitch" in job(tmp_path, detector).outcome.notes[0]
    assert "ZeroDivisionError" in job(tmp_path, detector, subtract_glitches=True).outcome.failure


@pytest.mark.usefixtures("untested")
def test_lalinference_reads_the_psd(tmp_path):
    (frame,) = write_frames(tmp_path, noise(), seconds=64)
    path = job(tmp_path, {"files": [frame]}).file("psd.dat", "H1")
    (tmp_path / "H1.cache").write_text(f"H H1_TEST {GPS} 64 file://localhost{frame}\n")
    words = f"""--ifo H1 --H1-cache H1.cache --H1-channel H1:STRAIN --H1-psd {path} --H1-flow 20
        --srate 1024 --seglen 4 --psdstart {GPS} --psdlength 16 --trigtime {SEGMENT + 2}
        --approx IMRPhenomD --outfile out --data-dump"""
    program = Path(sys.executable).with_name("lalinference_datadump")
    subprocess.run([program, *words.split()], cwd=tmp_path, check=True, timeout=60)
    np.testing.assert_allclose(
        np.loadtxt(tmp_path / "outH1-PSD.dat")[80:1800], np.loadtxt(path)[80:1800], rtol=1e-5
    )


def load(settings=None, **detector):
    settings = dataclasses.replace(USUAL, **{"sample_rate": RATE} | (settings or {}))
    return strain.load(dataclasses.replace(H1, **detector), settings)[0]


def test_lists_patterns_caches_and_datafind_give_the_same_strain(tmp_path, datafind):
    samples = noise()
    files = write_frames(tmp_path, samples)
    urls = [f"file://localhost{path}" for path in [*files, f"/absent/H-H1_TEST-{GPS + 999}-32.gwf"]]
    (tmp_path / "H1.cache").write_text("".join(f"H H1_TEST - - {url}\n" for url in urls))
    datafind.frames["H"] = urls
    found = load({"datafind_url": datafind.url})
    assert f"/H/H1_TEST/{GPS - 32},{GPS + 97}/file" in datafind.asked[0]
    listed = load(files=files[::-1]), load(files=[f"{tmp_path}/*.gwf"])
    for recording in found, *listed, load(cache=str(tmp_path / "H1.cache")):
        assert recording.span == (GPS, GPS + 64)
        np.testing.assert_array_equal(recording.samples, samples)


def test_only_the_unbroken_strain_round_the_segment_is_used(tmp_path):
    samples = noise()
    samples[9 * RATE : 10 * RATE] = samples[50 * RATE :] = np.nan
    path = write_gwosc(tmp_path / "strain.hdf5", samples, GPS, RATE)
    assert load(files=[str(path)]).span == (GPS + 10, GPS + 50)
    files = write_frames(tmp_path, noise(), seconds=8)
    assert load(files=files[:1] + files[2:]).span == (GPS + 16, GPS + 64)


def test_a_failure_names_the_detector_and_the_cause(tmp_path):
    files = write_frames(tmp_path, noise())
    (tmp_path / "remote.cache").write_text("H T 0 32 osdf:///igwn/a.gwf\n")
    other = write_gwosc(tmp_path / "other.hdf5", noise(), GPS, RATE, "L1")
    for detector, changes, cause in [
        ({"files": files[:1]}, {}, f"cover the segment from {SEGMENT} to {SEGMENT + 4}"),
        ({"files": files}, {"segment_start": GPS + 1000}, "no file holds strain from"),
        ({"files": [f"{tmp_path}/absent.gwf"]}, {}, "absent.gwf: No such file"),
        ({"files": [str(other)]}, {}, "the data are from L1"),
        ({"files": files, "channel": "H1:NONE"}, {}, "set data.channels to one of: H1:STRAIN"),
        ({"files": files}, {"sample_rate": 4096}, "2048 Hz is not a power of two times"),
        ({"cache": f"{tmp_path}/absent.cache"}, {}, "absent.cache"),
        ({"cache": f"{tmp_path}/remote.cache"}, {}, "only local files are read"),
        ({"files": ["osdf:///igwn/a.gwf"]}, {}, "is not a local file"),
    ]:
        failure = job(tmp_path, detector, **changes).outcome.failure
        assert failure.startswith("H1: ")
        assert cause in failure
