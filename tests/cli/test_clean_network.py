"""``wavpsd clean`` with several detectors, a posterior, a given PSD and a floor in frequency."""

import json
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from gwpy.timeseries import TimeSeries
from matplotlib.figure import Figure

from cli_tools import GPS, RATE, refusal, run, succeed, write_gwosc
from posterior_files import samples, write_pesummary
from wavpsd import testing
from wavpsd._cli.clean import picture as clean_picture
from wavpsd._files.reading import read_file
from wavpsd._input.binaries import Binary
from wavpsd._input.protect import Piece

pytestmark = pytest.mark.slow

SECONDS = 16
NOISE = {
    name: testing.noise(testing.detector, SECONDS, seed, RATE)
    for seed, name in enumerate(("H1", "L1"))
}


def burst(time, snr=40, frequency=120, width=0.02):
    return testing.burst(testing.detector, SECONDS, time, snr, frequency, width, RATE)


def merger(time, snr=25):
    waveform = Piece(*Binary(36, 28, time).waveform(RATE, 0)).cut(0, SECONDS * RATE)
    return testing.scaled_to_snr(waveform, testing.detector, snr, RATE)


def snr_of(samples):
    unit = testing.scaled_to_snr(samples, testing.detector, 1, RATE)
    return np.abs(samples).max() / np.abs(unit).max()


def write(detector, signal=0, start=GPS):
    return write_gwosc(f"{detector}.hdf5", NOISE[detector] + signal, start, detector=detector)


def removed_at(path):
    with h5py.File(path) as file:
        return [round(each["time"] - GPS) for each in json.loads(file.attrs["transients"])]


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_what_two_detectors_share_is_left_in_and_each_gets_its_file():
    files = write("H1", burst(4) + burst(8)), write("L1", burst(12) - burst(8.006))
    outcome = succeed("clean", *files, "-o", "out.h5", "--no-picture")
    assert (removed_at("H1-out.h5"), removed_at("L1-out.h5")) == ([4], [12])
    assert "H1: Removed 1 transient" in outcome.out
    assert re.search("warning: L1: the transient .* also in H1", outcome.err)
    assert snr_of(read_file(Path("H1-out.h5")).samples - NOISE["H1"] - burst(8)) < 6

    succeed("clean", files[0], "-o", "alone.h5", "--no-picture")
    assert removed_at("alone.h5") == [4, 8]


def test_names_and_psds_follow_the_detector():
    frequencies = np.arange(10, 500, 1 / 8)
    for detector in NOISE:
        asd = testing.detector(frequencies) ** 0.5
        np.savetxt(f"{detector}_asd.txt", np.c_[frequencies, asd])
    words = "--spectrum {detector}_asd.txt -o {detector}.gwf --output-channel H1:CLEAN"
    outcome = succeed("clean", write("H1", burst(4)), write("L1"), *words.split(), "--no-picture")
    assert outcome.err == ""
    assert snr_of(TimeSeries.read("H1.gwf", "H1:CLEAN").value - NOISE["H1"]) < 6
    np.testing.assert_array_equal(TimeSeries.read("L1.gwf", "L1:CLEAN").value, NOISE["L1"])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("-o {detector}.hdf5", "H1.hdf5: is one of the input files"),
        ("-o out.h5 --spectrum H1-out.h5", "H1-out.h5: is one of the input files"),
        ("-o out.h5 --spectrum absent.txt", "absent.txt: there is no such file"),
        ("-o out.h5 --protect H1.hdf5:C01", "holds no posterior"),
        ("-o out.h5 --low-frequency 600", "600"),
    ],
)
def test_refusals(words, cause):
    Path("H1-out.h5").write_text("earlier")
    assert cause in refusal("clean", write("H1"), write("L1"), *words.split())
    assert Path("H1-out.h5").read_text() == "earlier"


def test_detectors_that_share_no_time_are_refused():
    files = write("H1"), write("L1", start=GPS + 100)
    assert "shares no time" in refusal("clean", *files, "-o", "out.h5")


def test_no_file_is_replaced_until_every_detectors_is_complete(monkeypatch):
    def draw(report):
        if report.job.label == "L1":
            raise KeyboardInterrupt
        return Figure()

    monkeypatch.setattr(clean_picture, "draw", draw)
    assert run("clean", write("H1"), write("L1"), "-o", "out.h5").status == 130
    assert {path.name for path in Path().iterdir()} == {"H1.hdf5", "L1.hdf5"}


def test_a_catalogues_posterior_is_protected_and_drawn_first(monkeypatch):
    analyses = {"C01:Mixed": samples(GPS + 9.2), "C01:IMRPhenomXPHM": samples(GPS + 9.2, seed=1)}
    write_pesummary("event.h5", analyses)
    strain = write("H1", merger(9.2) + burst(9, 50) + burst(3, 200))
    figures, draw = [], clean_picture.draw
    monkeypatch.setattr(clean_picture, "draw", lambda *a: figures.append(draw(*a)) or figures[0])
    outcome = succeed("clean", strain, "--protect", "event.h5:C01:IMRPhenomXPHM", "-o", "out.h5")
    assert snr_of(read_file(Path("out.h5")).samples - NOISE["H1"] - merger(9.2)) < 8
    assert re.findall(r"'wavpsd \w+'|--protect", outcome.out + outcome.err) == ["'wavpsd review'"]

    title = figures[0].subfigs[0].axes[0].get_title("left")
    time = re.fullmatch(r"Protected signal at (\S+), before", title)[1]
    assert float(time) == pytest.approx(GPS + 9.2, abs=0.01)
    assert "no analysis 'C02'" in refusal(
        "clean", strain, "--protect", "event.h5:C02", "-o", "o.h5"
    )


def test_a_merger_in_two_detectors_gets_one_piece_of_advice():
    files = write("H1", merger(9.2)), write("L1", -merger(9.205))
    warnings = succeed("clean", *files, "-o", "out.h5", "--no-picture").err
    assert warnings.count("fits a compact-binary merger") == 2
    assert warnings.count("--protect") == 1


def test_glitches_under_the_low_frequency_are_left():
    strain = write("H1", burst(4, 40, 30, 0.2) + burst(10, 40, 150))
    for flags, times in (([], [4, 10]), (["--low-frequency", 60], [10])):
        succeed("clean", strain, *flags, "-o", "out.h5", "--no-picture")
        assert removed_at("out.h5") == times
