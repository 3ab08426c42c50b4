"""``wavpsd estimate``: which data it uses, what it writes, and how it fails."""

import os
import stat

import numpy as np
import pytest
from gwpy.timeseries import TimeSeries
from scipy import signal

import real_data
import wavpsd
from cli_tools import GPS, RATE, recorded, refusal, run, succeed, white, write_gwosc
from wavpsd._files import writing

STRAIN = white(24)
METHOD = "wavelet-smoothing"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_gwosc("all.hdf5", STRAIN)
    for name, part, start in zip("abc", np.split(STRAIN, 3), (0, 8, 16), strict=True):
        write_gwosc(f"{name}.hdf5", part, GPS + start)
    return tmp_path


def estimate(words):
    succeed("estimate", "--method", METHOD, "-o", "psd.txt", *words.split())
    return np.loadtxt("psd.txt").T


def assert_holds(columns, spectrum):
    np.testing.assert_array_equal(columns[0], spectrum.frequencies)
    np.testing.assert_allclose(columns[1], spectrum.values, rtol=1e-9)


def expected(samples=STRAIN, **options):
    return wavpsd.estimate(samples, RATE, METHOD, **options).on_grid(1 / 16)


@pytest.mark.slow
def test_a_gwosc_file_needs_no_other_flag(folder):
    outcome = succeed("estimate", real_data.path(real_data.L1_GW170817), "--output", "psd.txt")
    spectrum = wavpsd.estimate(real_data.strain(real_data.L1_GW170817), 4096)
    assert_holds(np.loadtxt("psd.txt").T, spectrum.on_grid(1 / 16))
    metadata = recorded(folder / "psd.txt")
    assert metadata["format_version"] == 1
    assert metadata["wavpsd_version"] == wavpsd.__version__
    assert (metadata["method"], metadata["detector"]) == (spectrum.method, "L1")
    assert (metadata["start"], metadata["end"]) == (1187008867, 1187008899)
    assert any(start < 1187008881.38 < end for start, end in metadata["excluded"])
    assert "left out" in outcome.out
    assert "--segment-duration" in outcome.err


@pytest.mark.parametrize(
    "words",
    [
        "--option wavelet=db4 --option levels:3",
        f"--method {METHOD}:wavelet=db4,levels=3",
    ],
)
def test_options_reach_the_estimator_and_the_header(folder, words):
    assert_holds(estimate(f"all.hdf5 {words}"), expected(wavelet="db4", levels=3))
    assert recorded(folder / "psd.txt")["options"].items() >= {("wavelet", "db4"), ("levels", 3)}


def test_frequency_step_and_asd():
    frequencies, asd = estimate("all.hdf5 --delta-f 1/2 --asd")
    assert_holds((frequencies, asd**2), wavpsd.estimate(STRAIN, RATE, METHOD).on_grid(0.5))


@pytest.mark.parametrize(("words", "alpha"), [("", 0.4), ("--roll-off 0.1", 0.1)])
def test_segment_duration_and_roll_off(words, alpha):
    window = signal.get_window(("tukey", alpha), 2 * RATE)
    spectrum = wavpsd.estimate(STRAIN, RATE, METHOD).for_segment(window)
    assert_holds(estimate(f"all.hdf5 --segment-duration 2 {words}"), spectrum)


@pytest.mark.parametrize(
    ("rate", "rows"), [(0.1, 8193), (1000.5, 8193), (4096, 32769), (1e6, 131073)]
)
@pytest.mark.slow
def test_the_default_grid_ends_at_nyquist_and_does_not_grow_with_the_data(rate, rows):
    np.save("long.npy", white(2**19, rate=1))
    frequencies, psd = estimate(f"long.npy --sample-rate {rate} --method median-wdm")
    assert (frequencies.size, frequencies[-1]) == (rows, pytest.approx(rate / 2))
    assert psd.mean() * rate / 2e-42 == pytest.approx(1, abs=0.015)


def test_adjoining_files_in_any_order_and_format():
    times = GPS + 8 + np.arange(8 * RATE) / RATE
    np.savetxt("b.csv", np.c_[times, np.split(STRAIN, 3)[1]], fmt=("%.2f", "%.17e"), delimiter=",")
    assert_holds(estimate("c.hdf5 a.hdf5 b.csv"), expected())


@pytest.mark.parametrize("files", ["all.hdf5", "c.hdf5 b.hdf5 a.hdf5", "b.hdf5 a.hdf5"])
def test_gps_range(folder, files):
    columns = estimate(f"{files} --start {GPS + 2.5} --end {GPS + 15}")
    assert_holds(columns, expected(STRAIN[int(2.5 * RATE) : 15 * RATE]))
    assert recorded(folder / "psd.txt")["start"] == GPS + 2.5


def test_excluded_times():
    columns = estimate(f"all.hdf5 --exclude {GPS + 4} {GPS + 6} --exclude {GPS + 20} {GPS + 30}")
    assert_holds(columns, expected(exclude=[(4, 6), (20, 24)]))


def test_gaps_are_refused_with_their_times_unless_skipped():
    holed = TimeSeries(STRAIN, sample_rate=RATE, t0=GPS, name="H1:X")
    holed[8 * RATE : 16 * RATE] = np.nan
    write_gwosc("holed.hdf5", holed.value)
    for files, cause in (
        ("holed.hdf5", "holed.hdf5: the strain is NaN"),
        ("c.hdf5 a.hdf5", "gap of 8 s between a.hdf5 and c.hdf5"),
    ):
        message = refusal("estimate", *files.split(), "-o", "psd.txt")
        for part in (cause, str(GPS + 8), str(GPS + 16), "--option gaps=skip"):
            assert part in message
        assert_holds(estimate(f"{files} --option gaps=skip"), expected(holed.value, gaps="skip"))


MISTAKES = {
    "absent.hdf5": "absent.hdf5: No such file",
    ".": "is a folder",
    "": "give strain files, or fetch",
    "all.hdf5 zeros.hdf5": f"overlap from {GPS} to {GPS + 8}, and hold different strain",
    "a.hdf5 late.hdf5": "gap of 0.000976562 s between a.hdf5 and late.hdf5",
    "a.hdf5 far.hdf5 --option gaps=skip": "more than the limit",
    "a.hdf5 virgo.hdf5": "a.hdf5 is from H1 but virgo.hdf5 is from V1",
    "a.hdf5 slow.hdf5": "a.hdf5 is sampled at 1024 Hz but slow.hdf5 at 512 Hz",
    "a.hdf5 bare.npy --sample-rate 1024": "bare.npy: the file gives no times",
    "bare.npy": "bare.npy: the file gives no sample rate",
    "bare.npy --sample-rate 1024 -o psd.xml": "add --detector",
    "zeros.hdf5": "zeros.hdf5: the strain is all zeros",
    "a.hdf5 --detector L1": "a.hdf5: the data are from H1, not L1",
    "a.hdf5 --event GW150914": "--event fetches data",
    "a.hdf5 --start 2 --end 6": f"do not cover the range 2 to 6; they run from {GPS} to",
    f"a.hdf5 --end {GPS + 9}": "a.hdf5: the data do not cover",
    f"a.hdf5 --start {GPS + 4} --end {GPS + 2}": "--end must come after --start",
    f"a.hdf5 --end {GPS + 0.01}": "a.hdf5: the strain is too short",
    "a.hdf5 --exclude 2 3": "--exclude 2 to 3 holds none of the data",
    "a.hdf5 --method median-wmd": "did you mean 'median-wdm'",
    "a.hdf5 --option worker=2": "did you mean 'workers'",
    "a.hdf5 --option workers": "write KEY=VALUE",
    "a.hdf5 --option workers=1 --option workers=2": "given twice",
    "a.hdf5 --delta-f 0": "must be positive",
    "a.hdf5 --delta-f nan": "not a finite number",
    "a.hdf5 --delta-f 1e-12": "would give 5.12e+14 frequencies",
    "a.hdf5 --delta-f 1 --segment-duration 4": "not allowed with",
    "a.hdf5 --roll-off 0.2": "--roll-off needs --segment-duration",
    "a.hdf5 --segment-duration 4 --roll-off 3": "half of the 4 s segment",
    "a.hdf5 --segment-duration 1.1": "1126.4 samples",
    "a.hdf5 -o psd.json": "psd.json: the output's name must end in one of .txt",
    "a.hdf5 -o psd.xml --asd": "XML holds a PSD",
    "a.hdf5 -o nowhere/psd.txt": "does not exist",
    "a.hdf5 -o a.hdf5": "a.hdf5: is one of the input files",
    "a.hdf5 -o link.hdf5": "link.hdf5: is one of the input files",
}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("words", MISTAKES)
def test_a_mistake_gets_one_message_and_changes_no_file(folder, words):
    part = STRAIN[: 8 * RATE]
    write_gwosc("late.hdf5", part, GPS + 8 + 1 / RATE)
    write_gwosc("far.hdf5", part, GPS + 10**8)
    write_gwosc("virgo.hdf5", part, GPS + 8, detector="V1")
    write_gwosc("slow.hdf5", part, GPS + 8, rate=512)
    write_gwosc("zeros.hdf5", 0 * part)
    np.save("bare.npy", part)
    os.symlink("a.hdf5", "link.hdf5")
    (folder / "psd.txt").write_text("earlier")
    before = contents(folder)
    assert MISTAKES[words] in refusal("estimate", "-o", "psd.txt", *words.split())
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [
        (OSError(28, "No space left on device"), 1, "psd.txt: cannot be written (No space left"),
        (KeyboardInterrupt(), 130, "interrupted"),
        (MemoryError(), 1, "out of memory"),
        (KeyError("x"), 1, "KeyError: 'x' (--traceback"),
    ],
)
def test_a_write_that_stops_half_way_leaves_the_earlier_file(
    folder, monkeypatch, fault, status, message
):
    def write_half(product, path):
        path.write_text("0 1e-")
        raise fault

    monkeypatch.setitem(writing._WRITERS, ".txt", write_half)
    (folder / "psd.txt").write_text("earlier")
    before = contents(folder)
    outcome = run("estimate", "a.hdf5", "-o", "psd.txt")
    assert (outcome.status, outcome.err.count("\n")) == (status, 1)
    assert message in outcome.err
    assert contents(folder) == before


def test_traceback_flag_lets_the_error_through():
    with pytest.raises(ValueError, match="No such file"):
        run("estimate", "absent.hdf5", "-o", "psd.txt", "--traceback")


def test_an_earlier_output_is_replaced_through_its_link_and_keeps_its_mode(folder):
    target = folder / "kept.hdf"
    target.write_text("earlier")
    target.chmod(0o640)
    os.symlink(target, "psd.hdf")
    succeed("estimate", "a.hdf5", "-o", "psd.hdf")
    assert (folder / "psd.hdf").is_symlink()
    assert target.read_bytes().startswith(b"\x89HDF")
    assert stat.S_IMODE(target.stat().st_mode) == 0o640


def test_notes_say_what_a_consumer_would_stumble_on():
    notes = succeed("estimate", "a.hdf5", "-o", "Bruit é.TXT", "--delta-f", 0.3).err
    assert np.loadtxt("Bruit é.TXT")[1, 0] == 0.3
    assert "lower-case extension .txt" in notes
    assert "does not divide the Nyquist frequency" in notes
    assert succeed("estimate", "a.hdf5", "-o", "psd.txt", "--segment-duration", 4).err == ""


@pytest.mark.parametrize(
    "words",
    [
        f"--at {GPS + 10} {GPS + 14} --exclude {GPS + 1} {GPS + 2} --exclude {GPS + 20} {GPS + 21}",
        f"--option at={GPS + 10}..{GPS + 14} --option exclude={GPS + 1}..{GPS + 2} "
        f"--exclude {GPS + 20} {GPS + 21}",
        f"--method wavelet-adaptive:at={GPS + 10}..{GPS + 14},"
        f"exclude={GPS + 1}..{GPS + 2}+{GPS + 20}..{GPS + 21}",
    ],
)
def test_at_gives_the_level_of_that_span_and_is_recorded(folder, words):
    strain = white(64)
    strain[9 * RATE : 15 * RATE] *= 1.5
    succeed("estimate", write_gwosc("loud.hdf5", strain), "-o", "psd.txt", *words.split())
    columns = np.loadtxt("psd.txt").T
    spectrum = wavpsd.estimate(strain, RATE, at=(10, 14), exclude=[(1, 2), (20, 21)])
    assert_holds(columns, spectrum.on_grid(1 / 16))
    # The span has 1900 bins there, so 2.3% by chance.
    assert columns[1, 320:].mean() == pytest.approx(2.25 * 2e-42 / RATE, rel=0.08, abs=0)
    assert recorded(folder / "psd.txt")["at"] == [GPS + 10, GPS + 14]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--at 10 14", "all.hdf5: the span at 10 to 14 s is not within the data"),
        ("--at 14 10", "--at must end after it starts"),
        ("--at 10 14 --option at=10..15", "at is given more than once"),
        ("--at 10 14 --method median-wdm", "needs the method wavelet-adaptive"),
        ("--option at=segment", "START..END"),
    ],
)
def test_a_span_that_cannot_be_served(words, cause):
    assert cause in refusal("estimate", "all.hdf5", "-o", "psd.txt", *words.split())
