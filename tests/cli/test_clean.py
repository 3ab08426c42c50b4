"""``wavpsd clean``: what it writes, what it says, and what it refuses."""

import json
import re

import h5py
import numpy as np
import pytest
from gwpy.timeseries import TimeSeries
from matplotlib.figure import Figure

import real_data
import wavpsd
from cli_tools import GPS, RATE, refusal, run, succeed, write_gwosc
from wavpsd import testing
from wavpsd._cli.clean import picture as clean_picture
from wavpsd._files.reading import read_file
from wavpsd._input.binaries import Binary
from wavpsd._input.protect import Piece

SECONDS, MODEL = 24, "H1:WAVPSD-GLITCH_MODEL"
NOISE = testing.noise(testing.detector, SECONDS, 1, RATE)
STRAIN = NOISE + testing.burst(testing.detector, SECONDS, 9.0, 50, 120, 0.02, RATE)
SOURCE = f"H-H1_GWOSC_O3a_4KHZ_R1-{GPS}-{SECONDS}.hdf5"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_gwosc(SOURCE, STRAIN)
    return tmp_path


@pytest.fixture(scope="module")
def expected():
    return wavpsd.subtract_transients(STRAIN, RATE)


def clean(*words):
    return succeed("clean", *words, "--no-picture")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "channel"),
    [("out.gwf", "H1:GWOSC-4KHZ_R1_STRAIN"), ("out.h5", "strain/Strain"), ("out.hdf", "data")],
)
def test_every_format_holds_what_the_function_gives(folder, expected, name, channel):
    assert f"as {channel}, and the model as {MODEL}" in clean(SOURCE, "-o", name).out
    recording = read_file(folder / name)
    assert (recording.start, recording.sample_rate) == (GPS, RATE)
    np.testing.assert_array_equal(recording.samples, expected.cleaned)
    model = TimeSeries.read(name, MODEL).value if name != "out.hdf" else h5py.File(name)[MODEL][:]
    np.testing.assert_array_equal(model, expected.model)


@pytest.mark.slow
def test_each_layout_is_read_as_its_input_was(expected):
    clean(SOURCE, "--start", GPS + 2, "-o", "gwosc.hdf5")
    assert tuple(TimeSeries.read("gwosc.hdf5", format="hdf5.gwosc").span) == (
        GPS + 2,
        GPS + SECONDS,
    )

    TimeSeries(STRAIN, t0=GPS + 0.25, sample_rate=RATE, name="H1:CAL").write("in.hdf5")
    clean("in.hdf5", "-o", "gwpy.hdf5", "--no-model")
    clean("in.hdf5", "-o", "same.gwf")
    clean("in.hdf5", "-o", "renamed.gwf", "--output-channel", "H1:CAL_CLEAN")
    for source in (["gwpy.hdf5"], ["same.gwf", "H1:CAL"], ["renamed.gwf", "H1:CAL_CLEAN"]):
        series = TimeSeries.read(*source)
        assert series.t0.value == GPS + 0.25
        np.testing.assert_array_equal(series.value, expected.cleaned)


@pytest.mark.slow
def test_the_table_the_picture_and_the_record(folder, expected, monkeypatch):
    figures, draw = [], clean_picture.draw
    monkeypatch.setattr(clean_picture, "draw", lambda *a: figures.append(draw(*a)) or figures[0])
    outcome = succeed("clean", SOURCE, "-o", "out.hdf5")
    (transient,) = expected.transients
    time, _, low, _, high, snr = outcome.out.splitlines()[1].split()
    assert float(time) == pytest.approx(GPS + 9, abs=0.02)
    assert float(low) < 120 < float(high)
    assert float(snr) == pytest.approx(50, rel=0.1)
    assert outcome.err == ""

    assert (folder / "out.png").read_bytes().startswith(b"\x89PNG")
    before, after = (ax.collections[0].get_array().max() for ax in figures[0].subfigs[1].axes[:2])
    assert before > 500
    assert after < 20

    with h5py.File("out.hdf5") as file:
        record = dict(file.attrs)
    assert record["wavpsd_version"] == wavpsd.__version__
    assert (record["method"], json.loads(record["source"])) == (expected.spectrum.method, [SOURCE])
    assert json.loads(record["transients"])[0]["snr"] == pytest.approx(transient.snr)
    clean(SOURCE, "-o", "out.gwf")
    for text in (
        b"wavpsd:source",
        json.dumps(SOURCE).encode(),
        record["transients"][1:-1].encode(),
    ):
        assert text in (folder / "out.gwf").read_bytes()


@pytest.mark.slow
def test_quiet_strain_and_gaps_come_back_as_they_were(folder):
    samples = NOISE.copy()
    samples[5 * RATE : 6 * RATE] = np.nan
    np.save("quiet.npy", samples)
    outcome = succeed("clean", "quiet.npy", "--sample-rate", RATE, "-o", "out.h5")
    assert "Removed no transients" in outcome.out
    assert "gaps are NaN in the output too: 5.00 to 6.00" in outcome.err
    np.testing.assert_array_equal(read_file(folder / "out.h5").samples, samples)


@pytest.mark.slow
@pytest.mark.parametrize(("end", "is_cut_off"), [(1257296878, True), (1257296849.2, False)])
def test_a_model_that_would_leave_a_step_in_the_whole_file_is_warned_of(folder, end, is_cut_off):
    """The first cut ends on an arch of scattered light."""
    path = real_data.path("corpus/GW191109_010717-L1.hdf5")
    warnings = clean(path, "--start", end - 32, "--end", end, "-o", "out.h5").err
    model = TimeSeries.read("out.h5", "L1:WAVPSD-GLITCH_MODEL").value
    assert model[[0, -1]].any() == is_cut_off
    assert ("would have a step there" in warnings) == is_cut_off


@pytest.mark.slow
def test_the_picture_of_a_glitch_beside_a_gap_shows_the_noise_at_its_level(monkeypatch):
    figures, draw = [], clean_picture.draw
    monkeypatch.setattr(clean_picture, "draw", lambda *a: figures.append(draw(*a)) or Figure())
    samples = STRAIN.copy()
    samples[int(9.5 * RATE) : 13 * RATE] = np.nan
    succeed("clean", write_gwosc("gap.hdf5", samples), "-o", "out.h5")
    assert figures[0].subfigs[1].axes[1].collections[0].get_array().max() < 20


@pytest.mark.slow
def test_every_way_to_protect_a_merger(folder):
    import bilby
    import pandas

    samples = Piece(*Binary(33, 28, 9.2).waveform(RATE, 0)).cut(0, STRAIN.size)
    merger = testing.scaled_to_snr(samples, testing.detector, 25, RATE)
    write_gwosc("event.hdf5", STRAIN + merger)
    warning = clean("event.hdf5", "-o", "out.h5").err
    (trigger,) = re.findall(r"warning: .* fits a compact-binary merger.* --protect (\S+)", warning)

    TimeSeries(merger[6 * RATE : 10 * RATE], t0=GPS + 6, sample_rate=RATE, name="h").write("h.hdf5")
    np.save("h.npy", merger)
    best = {"mass_1": 34.0, "mass_2": 28.0, "geocent_time": GPS + 9.19, "log_likelihood": 1.0}
    result = bilby.core.result.Result(
        "run", ".", posterior=pandas.DataFrame([best]), priors={}, search_parameter_keys=[]
    )
    for extension in ("json", "hdf5"):
        result.save_to_file(extension=extension)
    for signal in (trigger, "h.hdf5", "h.npy", "run_result.json", "run_result.hdf5"):
        assert clean("event.hdf5", "--protect", signal, "-o", "out.h5").err == ""
        error = read_file(folder / "out.h5").samples - NOISE - merger
        unit = testing.scaled_to_snr(error, testing.detector, 1, RATE)
        assert np.abs(error).max() / np.abs(unit).max() < 7


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (f"-o {SOURCE}", "is one of the input files"),
        ("-o link.hdf5", "is one of the input files"),
        ("-o h.h5 --protect h.h5", "is one of the input files"),
        ("-o out.txt", "must end in one of .gwf"),
        ("-o missing/out.gwf", "does not exist"),
        ("-o out.gwf --picture out.txt", "the picture's name"),
        ("-o out.gwf --output-channel strain", "named like L1:STRAIN"),
        (f"-o out.h5 --output-channel {MODEL}", "cannot be named"),
        ("-o out.gwf --method welsh", "welsh"),
        ("-o out.gwf --threshold 0.5", "threshold"),
        ("-o out.gwf --protect GW150914", "neither a file nor a trigger"),
        ("-o out.gwf --protect mass1=30,mas2=30,time=3", "'mas2' is not a binary's parameter"),
        ("-o out.gwf --protect mass1=30,mass2=x,time=3", "mass2 must be one number"),
        ("-o out.gwf --protect mass1=30,mass2=30,time=3", f"but the strain runs from {GPS}"),
    ],
)
def test_refusals_leave_the_folder_as_it_was(folder, words, cause):
    (folder / "link.hdf5").symlink_to(SOURCE)
    (folder / "h.h5").write_bytes(b"a waveform")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert cause in refusal("clean", SOURCE, *words.split())
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.slow
@pytest.mark.parametrize("name", ["out.gwf", "out.hdf5"])
def test_an_interruption_keeps_the_earlier_output(folder, monkeypatch, name):
    def interrupt(*_):
        raise KeyboardInterrupt

    (folder / name).write_bytes(b"earlier")
    monkeypatch.setattr(clean_picture, "draw", interrupt)
    assert run("clean", SOURCE, "-o", name).status == 130
    assert {path.name for path in folder.iterdir()} == {SOURCE, name}
    assert (folder / name).read_bytes() == b"earlier"
