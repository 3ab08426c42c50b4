"""``wavpsd compare``: an honest test, a careful verdict and a picture."""

import re

import numpy as np
import pytest
from matplotlib.image import imread
from scipy import fft, signal

import real_data
import wavpsd
from cli_tools import GPS, RATE, refusal, succeed, white, write_gwosc
from wavpsd import testing
from wavpsd._cli.compare import picture

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def scores(report):
    """Return each row's (excess, power), best first."""
    rows = re.findall(r"^(.+?) +(-?\d+\.\d{4}) .* (\d+\.\d{3}) +\d+\.\d{3}$", report, re.MULTILINE)
    return {name: (float(excess), float(power)) for name, excess, power in rows}


def transients(report):
    line = re.search("^Transients.*", report, re.MULTILINE)[0]
    return [(float(a), float(b)) for a, b in re.findall(r"([\d.]+) to ([\d.]+)", line)]


def compare(samples, *words, rate=RATE):
    return succeed("compare", write_gwosc("strain.hdf5", samples, rate=rate), *words).out


def test_quiet_file(folder):
    report = succeed("compare", real_data.path(real_data.L1_GW150914), "-o", "report.png").out
    table = scores(report)
    assert set(table) == {*wavpsd.methods(), "Welch median", "Welch mean"}
    assert table["wavelet-adaptive"][0] < 0.012 < table["Welch mean"][0] < table["Welch median"][0]
    assert f"Best on held-out data: {next(iter(table))}" in report
    assert imread("report.png").shape[:2] == (1300, 1300)
    assert [path.name for path in folder.iterdir()] == ["report.png"]


def test_gw170817_glitch_is_found_and_judges_the_methods_in_training_only(folder):
    words = ["--method", "wavelet-adaptive", "--method", "wavelet-smoothing", "-o", "Report.PDF"]
    report = succeed("compare", real_data.path(real_data.L1_GW170817), *words).out
    assert any(start < 1187008881.38 < end for start, end in transients(report))
    table = scores(report)
    assert table["wavelet-adaptive"][1] == pytest.approx(1, abs=0.03)
    assert min(table["wavelet-smoothing"][0], table["Welch mean"][0]) > 0.2
    assert "wavelet-adaptive, ahead of every other" in report
    assert (folder / "Report.PDF").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("time", [0.2, 13.0, 63.9])
def test_a_glitch_anywhere_stays_out_of_the_held_out_data(time):
    curve = testing.bucket
    strain = testing.noise(curve, 64, seed=1, rate=RATE)
    strain += testing.burst(curve, 64, time, snr=1000, rate=RATE)
    power = scores(compare(strain, "--method", "wavelet-adaptive"))["wavelet-adaptive"][1]
    assert power == pytest.approx(1, abs=0.03)  # the glitch would raise it above 20


def test_the_picture_zooms_on_the_lines_and_marks_the_glitch(monkeypatch):
    figures, draw = [], picture.draw
    monkeypatch.setattr(picture, "draw", lambda result: figures.append(draw(result)) or figures[0])
    curve = testing.with_lines(testing.bucket, [(150, 0.1, 5), (443, 0.1, 300)])
    strain = testing.noise(curve, 32, seed=0) + testing.burst(curve, 32, 21, snr=30)
    compare(strain, "--method", "median-wdm", "-o", "report.png", rate=testing.RATE)
    panels = {ax.get_title("left"): ax for ax in figures[0].axes}
    low, high = panels["The strongest lines, at each method's own resolution"].get_xlim()
    assert low < 443 < high < low + 30
    (mark,) = panels["Whitened strain: 1 transient marked in red"].patches
    assert mark.get_x() < 21 < mark.get_x() + mark.get_width() < 23


def levels(report, label):
    return [float(v) for v in re.search(f"^{label}(.* s)?(.*)", report, re.MULTILINE)[2].split()]


def rumbling(seed=0):
    """Noise whose PSD from 20 to 40 Hz is three times the usual, from 40 to 48 s."""
    rumble = fft.rfft(white(96, seed=seed + 100))
    frequencies = fft.rfftfreq(96 * RATE, 1 / RATE)
    rumble = fft.irfft(rumble * ((frequencies > 18) & (frequencies < 42)))
    seconds = np.arange(rumble.size) / RATE
    return white(96, seed=seed) + np.sqrt(2) * rumble * ((seconds > 40) & (seconds < 48))


@pytest.mark.parametrize(
    "words",
    [
        f"--at {GPS + 42} {GPS + 46}",
        f"--at {GPS + 44}",
        f"--option at={GPS + 42}..{GPS + 46}",
        f"--method median-wpt:at={GPS + 42}..{GPS + 46}",
    ],
)
def test_a_stationary_psd_is_not_trusted_where_the_level_has_moved(words):
    report = compare(rumbling(), "--method", "median-wdm", *words.split())
    assert f"is not to be trusted from {GPS + 42}.00 to {GPS + 46}.00" in report
    assert "that PSD at 20-40 Hz" in report
    low, *rest = levels(report, "--at")
    assert low == pytest.approx(3, rel=0.35)  # 80 bins, so 11% by chance
    assert rest[1:] == pytest.approx([1, 1], abs=0.1)
    assert levels(report, "highest")[0] > 2
    assert advice(report) == ["estimate"]


def advice(report):
    return re.findall(r"'wavpsd (\w+)", report)


@pytest.mark.parametrize(
    ("snr", "merger", "verb"), [(12, 17, "clean"), (200, 17, "clean"), (200, 16, "estimate")]
)
def test_there_is_one_piece_of_advice(snr, merger, verb):
    strain = testing.noise(testing.detector, 32, 0, RATE)
    strain += testing.burst(testing.detector, 32, 16, snr, 100, 0.05, RATE)
    assert advice(compare(strain, "--method", "median-wdm", "--at", GPS + merger)) == [verb]


def test_a_stationary_psd_is_trusted_elsewhere_and_on_stationary_noise():
    report = compare(rumbling(), "--method", "median-wdm", "--at", GPS + 95.5)
    assert f"A stationary PSD fits the level from {GPS + 93.5}0 to {GPS + 96}.00" in report
    assert "a faint glitch can pass this" in report
    assert advice(report) == ["review"]
    assert re.search("too far for a stationary PSD in [234] of 24 spans", report)
    report = compare(testing.noise(testing.detector, 32, 0), "--method", "median-wdm", rate=4096)
    assert "The noise level is steady" in report
    assert "A stationary PSD" not in report
    assert transients(report) == []


def test_band_passed_strain_is_scored_where_it_holds_noise():
    sections = signal.butter(8, [60, 200], "bandpass", fs=RATE, output="sos")
    strain = signal.sosfiltfilt(sections, white(68))[2 * RATE : -2 * RATE]
    report = compare(strain, "--method", "wavelet-adaptive", "-o", "report.png")
    low, high = map(float, re.search(r"scored from (\S+) to (\S+) Hz", report).groups())
    assert 25 < low < 60 < 200 < high < 350
    assert scores(report)["wavelet-adaptive"] == pytest.approx((0, 1), abs=0.04)
    assert "The noise level is steady" in report
    assert "no noise to test from 400 to 500" in refusal(
        "compare", "strain.hdf5", "--band", 400, 500
    )


def test_scattered_light_after_gw191109_is_reported():
    path = real_data.path("corpus/GW191109_010717-L1.hdf5")
    report = succeed("compare", path, "--method", "wavelet-adaptive", "--at", 1257296880).out
    assert "A stationary PSD is not to be trusted" in report
    assert levels(report, "--at")[0] > 2


def test_a_tie_is_reported_as_one():
    words = ["--method", "wavelet-smoothing", "--method", "wavelet-smoothing:wavelet=sym8"]
    assert "but within the noise of wavelet-smoothing" in compare(white(32), *words)


@pytest.mark.parametrize(
    ("rate", "count"), [(0.1, 40009), (16, 2**14), (1000.5, 40009), (16384, 2**17), (4096, 4011)]
)
def test_defaults_follow_the_rate_and_the_length(rate, count):
    # The picture is tried on the slowest and on the shortest.
    words = ["--method", "wavelet-adaptive", *["-o", "report.png"] * (rate in (0.1, 4096))]
    report = compare(white(count, rate=1), *words, rate=rate)
    excess, power = scores(report)["wavelet-adaptive"]
    assert abs(excess) < 4 * (count / 4) ** -0.5
    assert power == pytest.approx(1, abs=4 * (count / 4) ** -0.5)


def test_gaps_gates_and_excluded_times_are_in_neither_training_nor_test():
    strain = white(96)
    strain[20 * RATE : 31 * RATE] = np.nan
    strain[50 * RATE : 55 * RATE] = 0
    strain[70 * RATE : 75 * RATE] *= 1.5
    words = ["--method", "wavelet-adaptive", "--exclude", GPS + 70, GPS + 75, "-o", "report.png"]
    report = compare(strain, *words, "--option", "gaps=skip")
    assert transients(report) == []
    assert scores(report)["wavelet-adaptive"][1] == pytest.approx(1, abs=0.03)
    assert "strain.hdf5: the strain is NaN" in refusal("compare", "strain.hdf5")


def test_segment_and_band_can_be_chosen():
    words = ["--method", "median-wdm", "--segment-duration", 2, "--roll-off", 1, "--band", 30, 200]
    assert "of 2 s (roll-off 1 s), scored from 30 to 200 Hz" in compare(white(32), *words)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--segment-duration 16", "strain.hdf5: a comparison needs 4 segments of 16 s"),
        ("--band 20 2000", "Nyquist frequency of 512 Hz"),
        ("--band 20 20.1", "too narrow"),
        ("--at 5", "--at 5 is not within the data, which run from 1126259446"),
        ("--at 5 6", "is not within the data"),
        ("--at 6 5", "--at must end after it starts"),
        ("--at 5 6 7", "one time, or a start and an end"),
        ("--at 5 6 --option at=5..7", "at is given more than once"),
        ("--option exclude=5..7", "holds none of the data"),
        ("-o report.jpg", "must end in .png or .pdf"),
        ("--method welch", "unknown method 'welch'"),
        ("--method median-wdm:band_width=0.01", "strain.hdf5: median-wdm:band_width=0.01: "),
    ],
)
def test_mistakes(folder, words, cause):
    write_gwosc("strain.hdf5", white(32))
    assert cause in refusal("compare", "strain.hdf5", "-o", "report.png", *words.split())
    assert [path.name for path in folder.iterdir()] == ["strain.hdf5"]
