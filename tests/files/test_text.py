"""Text as people save it gives the same strain; broken text gets a message that names the cause."""

import codecs
import gzip

import numpy as np
import pytest

import real_data
from cli_tools import GPS, RATE, white
from wavpsd._files.columns import infer_sampling
from wavpsd._files.reading import read_file

STRAIN = white(1)
TIMES = GPS + np.arange(RATE) / RATE
VALUES = [repr(value) for value in STRAIN.tolist()]
GWOSC_HEADER = (
    "# Gravitational wave strain for GW150914_R1 for L1 (see http://losc.ligo.org)\n"
    f"# This file has {RATE} samples per second\n# starting GPS {GPS} duration 1\n"
)
GWOSC = GWOSC_HEADER + "\n".join(VALUES) + "\n"


def table(layout="{t},{h}"):
    rows = enumerate(zip(TIMES, VALUES, strict=True))
    return "".join(layout.format(i=i, t=f"{t:.6f}", h=h) + "\n" for i, (t, h) in rows)


def read(folder, content, name="strain.txt", **flags):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_file(folder / name, **flags)


def assert_is_the_strain(recording):
    assert (recording.sample_rate, recording.start) == (RATE, GPS)
    np.testing.assert_array_equal(recording.samples, STRAIN)


LAYOUTS = {
    "gwosc": GWOSC,
    "gwosc with decimal commas": GWOSC.replace(".", ","),
    "gwosc through a spreadsheet": GWOSC.replace("\n", ",,\n"),
    "csv": table(),
    "spaces": table("  {t}   {h} "),
    "tabs": table("{t}\t{h}"),
    "header": "time,strain\n" + table(),
    "title, header and units": "Run of 14 Sep 2015, Hanford\n\nGPS,h(t)\ns,1\n" + table(),
    "settings above": f"rate,{RATE}\ndetector,H1\n\ntime,strain\n" + table(),
    "comment header": "# time (s)  strain\n" + table("{t} {h}"),
    "blank lines": "\n\n" + table("{t},{h}\n \n,"),
    "comments between": table("{t},{h} # note\n% note"),
    "semicolons": "sep=;\nZeit;Dehnung\n" + table("{t};{h}").replace(".", ","),
    "tabs and decimal commas": table("{t}\t{h}").replace(".", ","),
    "spaces and decimal commas": table("{t} {h}").replace(".", ","),
    "quoted": '"time","strain"\n' + table('"{t}","{h}"'),
    "quoted decimal commas": table('"{t}"@"{h}"').replace(".", ",").replace("@", ","),
    "space after comma": table("{t}, {h}"),
    "trailing delimiter": "time,strain,\n" + table("{t},{h},"),
    "strain first": "strain,time\n" + table("{h},{t}"),
    "pandas index": ",time,value\n" + table("{i},{t},{h}"),
    "text column": "detector,time,strain\n" + table("H1,{t},{h}"),
    "further column": "time,flag,strain\n" + table("{t},1,{h}"),
    "code fence": f"```\n{table()}```\n",
    "empty notes": "time,value,notes\n" + table("{t},{h},"),
    "title with commas": "Time series, Hanford, strain\n" + table(),
    "typeset minus": table().replace("-", "\u2212"),
    "no final newline": table().rstrip(),
}
ENCODINGS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "legacy code page": lambda text: ("Données à Pise\n" + text).encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "gzipped utf-16": lambda text: gzip.compress(text.encode("utf-16")),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layout_changes_nothing(tmp_path, layout):
    assert_is_the_strain(read(tmp_path, LAYOUTS[layout]))


@pytest.mark.parametrize("layout", ["gwosc", "csv", "semicolons"])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_encoding_and_name_change_nothing(tmp_path, layout, encoding):
    content = ENCODINGS[encoding](LAYOUTS[layout])
    assert_is_the_strain(read(tmp_path, content, "Données d'été [2].CSV"))


def test_real_gwosc_text():
    path = real_data.path("V-V1_GWOSC_4KHZ_R1-1186741846-32.txt")
    shares = []
    recording = read_file(path, report=shares.append)
    assert (recording.detector, recording.sample_rate) == ("V1", 4096)
    assert recording.span == (1186741846, 1186741878)
    np.testing.assert_array_equal(recording.samples, np.loadtxt(path))
    assert 0 < shares[0] < shares[-1] == 1


@pytest.mark.parametrize("missing", ["nan", "NaN", "", "NA", "#N/A"])
def test_a_missing_value_is_a_gap_and_shifts_nothing(tmp_path, missing):
    expected = np.where(np.arange(RATE) == 500, np.nan, STRAIN)
    for text, cell in ((table(), missing), (GWOSC, missing or '""')):
        recording = read(tmp_path, text.replace(VALUES[500], cell))
        np.testing.assert_array_equal(recording.samples, expected)


@pytest.mark.parametrize("layout", ["{h}", "H1;{t};{h}"])
def test_a_missing_first_value_is_no_heading(tmp_path, layout):
    recording = read(tmp_path, table(layout).replace(VALUES[0], "NA"), sample_rate=RATE)
    np.testing.assert_array_equal(recording.samples, [np.nan, *STRAIN[1:]])


def test_strain_that_starts_after_a_long_gap(tmp_path):
    rows = table("{t},").splitlines(True)[:300] + table().splitlines(True)[300:]
    recording = read(tmp_path, "time,strain\n" + "".join(rows))
    np.testing.assert_array_equal(
        recording.samples, np.where(np.arange(RATE) < 300, np.nan, STRAIN)
    )


@pytest.mark.parametrize(("layout", "filling"), [("{t},{h}", ""), ("H1;{t};{h}", ""), ("{h}", "0")])
def test_a_gap_in_the_middle_does_not_hide_the_layout(tmp_path, layout, filling):
    text = table(layout)
    for value in VALUES[400:900]:
        text = text.replace(value, filling)
    text = text if "," in layout else text.replace(".", ",")
    expected = STRAIN.copy()
    expected[400:900] = float(filling or "nan")
    np.testing.assert_array_equal(read(tmp_path, text, sample_rate=RATE).samples, expected)


def test_noise_on_a_drift_is_not_taken_for_times(tmp_path):
    drifting = STRAIN.cumsum() + 1e-21 * np.arange(RATE)
    text = "\n".join(map(repr, drifting.tolist())) + "\n"
    np.testing.assert_array_equal(read(tmp_path, text, sample_rate=1).samples, drifting)


def test_times_in_milliseconds(tmp_path):
    rows = "".join(f"{i / 4},{value}\n" for i, value in enumerate(VALUES))
    assert read(tmp_path, "time (ms),strain\n" + rows).sample_rate == 4000


@pytest.mark.parametrize("layout", ["{h}", "{i},{h}"])
def test_strain_without_times_needs_a_rate(tmp_path, layout):
    with pytest.raises(ValueError, match=r"strain.txt: .*no sample rate.*--sample-rate"):
        read(tmp_path, table(layout))
    recording = read(tmp_path, table(layout), sample_rate=50)
    assert (recording.sample_rate, recording.start) == (50, None)
    np.testing.assert_array_equal(recording.samples, STRAIN)


def test_several_strain_columns_are_listed_and_can_be_chosen(tmp_path):
    text = "time,H1,L1\n" + table("{t},1e-21,{h}")
    with pytest.raises(ValueError, match="--channel one of: H1, L1"):
        read(tmp_path, text)
    recording = read(tmp_path, text, channel="L1")
    assert_is_the_strain(recording)
    assert recording.detector == "L1"
    assert_is_the_strain(read(tmp_path, table("{t},1e-21,{h}"), channel="3"))


ROWS = table().splitlines(keepends=True)
BROKEN = {
    "empty": ("", "is empty"),
    "header alone": (GWOSC_HEADER, "holds no samples"),
    "short of its header": (GWOSC[: GWOSC.index(VALUES[900])], "truncated.* 1024 .* 900"),
    "cut in the exponent": (table()[:-2], "truncated: it ends within line 1024"),
    "cut before the value": (table().rpartition(",")[0] + ",", "truncated"),
    "cut in the time": (table()[:-30], "truncated"),
    "cut gzip": (gzip.compress(GWOSC.encode())[:-200], "truncated"),
    "missing row": ("".join(ROWS[:512] + ROWS[513:]), r"uneven: 0.00195. s pass after sample 512"),
    "repeated row": ("".join(ROWS[:512] + ROWS[511:]), "uneven: 0 s pass after sample 512"),
    "reversed": ("".join(ROWS[::-1]), "times go backwards"),
    "word": (table().replace(VALUES[9], "oops"), "line 10: 'oops' is not a plain number"),
    "word in the first row": (table().replace(VALUES[0], "oops"), "line 1: 'oops'"),
    "spreadsheet error": (GWOSC.replace(VALUES[9], "#DIV/0!"), "line 13: '#DIV/0!'"),
    "short row": (table().replace("," + VALUES[300], ""), "line 301 has 1 of the 2 columns"),
    "web page": ("<!DOCTYPE html>\n<h1>404 Not Found</h1>\n", "web page"),
    "spectrum": ("# frequency psd\n0 1e-46\n0.25 2e-46\n0.5 1e-46\n", "holds a spectrum"),
    "empty strain": ("time,strain\n" + table("{t},"), "column strain is empty"),
    "empty strain, tabs": ("GPS\th(t)\n" + table("{t}\t"), r"column h\(t\) is empty"),
    "empty strain, units": ("time;value\ns;\n" + table("{t};"), "column value is empty"),
    "empty strain, quoted": ('"time","strain"\n' + table('"{t}",""'), "strain is empty"),
    "empty strain first": ("strain,time\n" + table(",{t}"), "column strain is empty"),
    "empty strain, no header": (table("{t},"), "only times"),
    "empty strain beside more": ("time,volts,strain\n" + table("{t},{h},"), "strain is empty"),
    "empty strain among text": ("ifo,t,strain,v\n" + table("H1,{t},,{h}"), "strain is empty"),
    "one of two is empty": ("time,H1,L1\n" + table("{t},{h},"), "--channel one of: H1, L1"),
    "missing strain": ("time strain\n" + table("{t}"), "only times"),
    "missing strain beside more": ("time,volts,strain\n" + table("{t},{h}"), "rows lack"),
    "NaN strain": (table("{t} nan"), "column 2 is empty or NaN"),
    "no first time": ("t\tifo\th\n" + table("{t}\tH1\t{h}")[17:], "time of sample 1 is missing"),
    "times alone": (table("{t}"), "only times"),
    "rounded times": ("".join(f"{t:.0f}\n" for t in TIMES), "only times"),
    "times twice over": (table("{t}") * 2, "only times"),
    "shuffled times": (
        "time (s)\n" + "".join(sorted(table("{t}").splitlines(True), key=lambda s: s[::-1])),
        "only times",
    ),
    "index and times": (",time\n" + table("{i},{t}"), "only times"),
    "two clocks": (table("{t},{i}"), "only times"),
    "spaced thousands": (table("{t};{h}").replace("1126259", "1 126 259 "), "plain numbers"),
    "binary": (b"PK\x03\x04" + bytes(range(256)), "is not HDF5, GWF"),
}


@pytest.mark.parametrize("case", BROKEN)
def test_broken_text_names_the_file_and_the_cause(tmp_path, case):
    content, cause = BROKEN[case]
    with pytest.raises(ValueError, match=f"strain.txt: .*{cause}"):
        read(tmp_path, content)


def test_a_stated_rate_that_the_file_contradicts_is_refused(tmp_path):
    for text in (GWOSC, table()):
        with pytest.raises(ValueError, match="sampled at 1024 Hz, not the 512 Hz"):
            read(tmp_path, text, sample_rate=512)


def printed(times, style):
    return np.array([float(style % time) for time in times])


@pytest.mark.parametrize("style", ["%.18e", "%.6f", "%.4f", "%.3f", "%.2f", "%.10g"])
@pytest.mark.parametrize("rate", [16384, 4096, 4000, 1000, 409.6, 10 / 3, 0.1])
def test_gps_times_with_few_digits_give_the_exact_rate(rate, style):
    times = GPS + np.arange(max(8 * round(rate), 3000)) / rate
    found, start, timing_error = infer_sampling(printed(times, style))
    assert found == pytest.approx(rate, rel=1e-15)
    assert abs(start - GPS) * rate <= timing_error


@pytest.mark.parametrize("style", ["%g", "%.4e"])
def test_times_from_zero_with_few_significant_digits(style):
    assert infer_sampling(printed(np.arange(65536) / 4096, style))[0] == 4096


def test_single_precision_times():
    assert infer_sampling(np.arange(60000, dtype="f4") / np.float32(3000))[0] == 3000


@pytest.mark.parametrize("lost", [10, 4000])
@pytest.mark.parametrize(("rate", "style"), [(4096, "%.4f"), (1000, "%.3f"), (1, "%.0f")])
def test_rounding_does_not_hide_a_lost_sample(rate, style, lost):
    times = np.delete(GPS + np.arange(8192) / rate, lost)
    with pytest.raises(ValueError, match=f"uneven.*after sample {lost},"):
        infer_sampling(printed(times, style))


def test_times_that_never_change_need_a_stated_rate():
    times = printed(TIMES, "%g")
    with pytest.raises(ValueError, match=r"too few digits.*--sample-rate"):
        infer_sampling(times)
    assert infer_sampling(times, RATE)[0] == RATE
