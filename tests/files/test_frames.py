"""Ranges of frame files, lists of files, and files that overlap."""

import tracemalloc
from pathlib import Path

import lal
import lalframe
import numpy as np
import pytest
from gwpy.timeseries import TimeSeries, TimeSeriesDict
from pycbc.psd import from_xml

import wavpsd
from cli_tools import GPS, RATE, recorded, refusal, succeed, white, write_gwosc
from wavpsd._files.joining import join
from wavpsd._files.reading import read_file

STRAIN, CHANNEL, METHOD = white(24), "H1:STRAIN", "median-wdm"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def series(start, end, name=CHANNEL, samples=STRAIN):
    part = samples[start * RATE : end * RATE]
    return TimeSeries(part, sample_rate=RATE, t0=GPS + start, name=name, channel=name)


def write_frames(path, *frames):
    file = lalframe.FrameUFrFileOpen(str(path), "w")
    for number, each in enumerate(frames):
        frame = lalframe.FrameNew(lal.LIGOTimeGPS(each.span[0]), abs(each.span), "", 0, number, 0)
        lalframe.FrameAddREAL8TimeSeriesProcData(frame, each.to_lal())
        lalframe.FrameUFrameHWrite(file, frame)
    return Path(path)


def assert_estimated_from(samples, *words, **options):
    succeed("estimate", *words, "--method", METHOD, "-o", "psd.txt")
    expected = wavpsd.estimate(samples, RATE, METHOD, **options).on_grid(1 / 16)
    np.testing.assert_allclose(np.loadtxt("psd.txt")[:, 1], expected.values, rtol=1e-9)


def test_frames_that_lack_the_channel_matter_only_within_the_range():
    write_frames("a.gwf", series(0, 8), series(8, 16, "H1:ODC"), series(16, 24))
    series(0, 8, "H1:ODC").write("other.gwf")
    words = "a.gwf", "--channel", CHANNEL
    assert_estimated_from(STRAIN[17 * RATE :], *words, "--start", GPS + 17)
    assert_estimated_from(STRAIN[17 * RATE :], "other.gwf", *words, "--start", GPS + 17)
    holed = STRAIN.copy()
    holed[8 * RATE : 16 * RATE] = np.nan
    assert_estimated_from(holed, *words, "--option", "gaps=skip", gaps="skip")
    for span, cause in (
        ((0, 24), f"NaN from {GPS + 8}.0 to {GPS + 16}.0"),
        ((9, 15), f"frames from {GPS + 8} to {GPS + 16} lack the channel"),
        ((2, 12), f"they run from {GPS} to {GPS + 8}"),
        ((30, 40), f"they run from {GPS} to {GPS + 24}"),
    ):
        times = "--start", GPS + span[0], "--end", GPS + span[1]
        assert cause in refusal("estimate", *words, *times, "-o", "psd.txt")


@pytest.mark.parametrize("dtype", ["float64", "float32", "int32"])
def test_a_range_of_one_long_frame_is_what_gwpy_reads(dtype):
    samples = (1e25 * white(128)).astype(dtype)
    channels = {"H1:A": series(0, 128, "H1:A", -samples), CHANNEL: series(0, 128, samples=samples)}
    TimeSeriesDict(channels).write("long.gwf")
    for start, end in ((0, 128), (0, 1), (100.25, 128)):
        recording = read_file(Path("long.gwf"), span=(GPS + start, GPS + end))
        theirs = TimeSeries.read("long.gwf", CHANNEL, start=GPS + start, end=GPS + end)
        assert (recording.span, recording.sample_rate) == (tuple(theirs.span), RATE)
        np.testing.assert_array_equal(recording.samples, theirs.value)


@pytest.mark.slow
def test_a_range_of_one_long_frame_is_read_without_the_rest(monkeypatch):
    samples = np.tile(STRAIN[:64].round(22), 2**17)
    series(0, 8192, samples=samples).write("long.gwf")
    monkeypatch.delattr(lalframe, "FrFileQueryChanType")  # LAL's memory cannot be traced.
    tracemalloc.start()
    recording = read_file(Path("long.gwf"), span=(GPS + 8001, GPS + 8101))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(recording.samples, samples[8001 * RATE : 8101 * RATE])
    assert peak < samples.nbytes / 3


@pytest.mark.parametrize(
    "spans", ["0-24 0-24", "4-8 0-24", "12-24 0-16", "0-20 2-4 6-10 18-24", "0-8 0-12 12-24"]
)
def test_overlapping_and_nested_files_give_each_sample_once(spans):
    parts = []
    for number, span in enumerate(spans.split()):
        path = Path(f"{number}.{'gwf' if number % 2 else 'h5'}")
        series(*map(int, span.split("-"))).write(path)
        parts.append((path.name, read_file(path, lazy=True)))
    np.testing.assert_array_equal(join(parts).samples, STRAIN)
    joined = join(parts, GPS + 3, GPS + 23)
    assert joined.span == (GPS + 3, GPS + 23)
    np.testing.assert_array_equal(joined.samples, STRAIN[3 * RATE : 23 * RATE])


def test_one_file_fills_the_gap_in_another():
    holed = STRAIN.copy()
    holed[5 * RATE : 6 * RATE] = np.nan
    write_gwosc("holed.hdf5", holed)
    series(4, 8).write("patch.gwf")
    assert_estimated_from(STRAIN, "holed.hdf5", "patch.gwf")


LINES = {
    "a.lcf": "H H1_TEST {start} 8 file://localhost{url}",
    "a.cache": "- - - - {path}",
    "a.ffl": "{path} {start}.000000 8.000000 0.000000 0.000000",
    "relative.ffl": "{name}\t{start} 8 0 0\r",
    "names.txt": "{path}",
}


@pytest.mark.parametrize("name", LINES)
def test_a_list_gives_its_files(name):
    folder = Path("my frames").resolve()
    folder.mkdir()
    lines = ["# frames", ""]
    for start in (16, 0, 8, 8):
        path = write_frames(folder / f"H-H1_TEST-{GPS + start}-8.gwf", series(start, start + 8))
        url = path.as_uri().removeprefix("file://")
        lines.append(LINES[name].format(start=GPS + start, path=path, name=path.name, url=url))
    (folder / name).write_text("\n".join(lines))
    assert_estimated_from(STRAIN, folder / name)
    if "start" in LINES[name]:  # A file outside the range is never opened.
        next(folder.glob(f"*{GPS}*")).unlink()
    assert_estimated_from(STRAIN[9 * RATE :], folder / name, "--start", GPS + 9)
    assert len(recorded(Path("psd.txt"))["source"]) == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"H T {GPS} 8 osdf:///igwn/a.gwf", "line 1 names osdf:///igwn/a.gwf; only local files"),
        (f"H T {GPS} 8 /absent/a.gwf", "/absent/a.gwf: No such file"),
        (f"H T {GPS} 8 a.gwf\nH T {GPS}", "line 2 is no entry"),
        (f"H T {GPS - 100} 8 a.gwf", f"no file in the range; its files run from {GPS - 100}"),
        ("a.ffl", "includes itself"),
        ("psd.h5", "psd.h5: is one of the input files"),
    ],
)
def test_a_bad_list_is_refused(text, cause):
    Path("a.ffl").write_text(text)
    series(0, 8).write("psd.h5")
    assert cause in refusal("estimate", "a.ffl", "--start", GPS, "-o", "psd.h5")


@pytest.mark.parametrize("words", ["h.gwf l.h5", "both.gwf --channel H1:A --channel L1:A"])
def test_several_detectors_go_to_one_xml_file(words):
    strains = {"H1": series(0, 24, "H1:A"), "L1": series(0, 24, "L1:A", 3 * white(24, seed=1))}
    strains["H1"].write("h.gwf")
    strains["L1"].write("l.h5")
    TimeSeriesDict({each.name: each for each in strains.values()}).write("both.gwf")
    succeed("estimate", *words.split(), "--method", METHOD, "-o", "psd.xml.gz")
    for detector, strain in strains.items():
        expected = wavpsd.estimate(strain, method=METHOD).on_grid(1 / 16).values
        psd = from_xml("psd.xml.gz", expected.size, 1 / 16, 10, ifo_string=detector)
        np.testing.assert_allclose(psd[160:-1], expected[160:-1], rtol=1e-6)
    assert "one .xml" in refusal("estimate", *words.split(), "-o", "psd.txt")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("h.gwf --channel H1:A --channel L1:A", "no channel 'L1:A'"),
        ("h.gwf --channel H1:A --channel H1:B", "one --channel for each detector"),
        ("h.gwf --detector H1 --detector V1", "no strain from V1"),
        ("h.gwf l.gwf bare.h5", "bare.h5: the file names no detector"),
        (f"h.gwf l.gwf --start {GPS + 10}", "l.gwf: the data do not cover"),
    ],
)
def test_no_detector_is_dropped_in_silence(words, cause):
    series(0, 24, "H1:A").write("h.gwf")
    series(0, 8, "L1:A").write("l.gwf")
    series(0, 8, "strain").write("bare.h5")
    assert cause in refusal("estimate", *words.split(), "-o", "psd.xml")
