"""Review a real run of bilby_pipe from its folder, and start the run that the review asks for."""

import copy
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from bilby_pipe import data_analysis, data_generation
from bilby_pipe import main as pipe
from gwpy.timeseries import TimeSeries

import bilby_runs
import wavpsd
from cli_tools import refusal, succeed
from wavpsd._hosts.bilby_review import strain
from wavpsd._hosts.bilby_review.ini import new_ini
from wavpsd._hosts.bilby_review.rebuilding import Choices, rebuild
from wavpsd._hosts.bilby_review.result import BilbyRun

pytestmark = pytest.mark.slow

TRIGGER = bilby_runs.START + 2.5
PRIORS = bilby_runs.TRUTH | {
    "chirp_mass": "Uniform(minimum=29, maximum=31)",
    "luminosity_distance": "Uniform(minimum=1000, maximum=2400)",
    "phase": "Uniform(minimum=0, maximum=6.2832)",
}
INI = f"""
label = event
outdir = outdir
accounting = ligo.dev.o4.cbc.pe.bilby
detectors = [H1, L1]
channel-dict = {{H1:STRAIN, L1:STRAIN}}
data-dict = {{H1:H1.gwf, L1:L1.hdf5}}
ignore-gwpy-data-quality-check = True
trigger-time = {TRIGGER}
post-trigger-duration = 1.5
duration = 4
tukey-roll-off = 0.4
sampling-frequency = 512
minimum-frequency = {{H1: 20, L1: 22}}
psd-length = 3
psd-method = wavelet-adaptive
prior-dict = {{{", ".join(f"{key}={value}" for key, value in PRIORS.items())}}}
distance-marginalization = False
time-marginalization = False
phase-marginalization = True
waveform-approximant = IMRPhenomD
sampler-kwargs = {{nlive: 120, sample: unif, bound: single, bootstrap: 0, check_point_plot: False}}
sampling-seed = 1
plot-data = False
plot-spectrogram = False
"""


def start(ini, monkeypatch, with_jobs=True):
    """Write a run's jobs and do its generation job. Return the complete ini and the data."""
    parser = data_generation.create_generation_parser()
    outdir = Path(pipe.parse_args([ini], parser)[0].outdir)
    complete = str(outdir / "event_config_complete.ini")
    if with_jobs:
        monkeypatch.setattr("sys.argv", ["bilby_pipe", ini])
        pipe.main()
    else:
        (outdir / "result").mkdir(parents=True)
        shutil.copy(ini, complete)
    words = [complete, "--idx", "0", "--trigger-time", str(TRIGGER), "--label", "event_data0"]
    data_generation.DataGenerationInput(*pipe.parse_args(words, parser)).save_data_dump()
    (dump,) = outdir.glob("data/*data_dump.pickle")
    return complete, dump


def test_a_folder_alone_is_enough_and_the_new_ini_runs(glitchy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    glitchy.strain["H1"].copy().write("H1.gwf")
    glitchy.strain["L1"].write("L1.hdf5")
    Path("run.ini").write_text(INI)
    complete, dump = start("run.ini", monkeypatch)
    words = [complete, "--data-dump-file", str(dump), "--label", "event_analysis"]
    parser = data_analysis.create_analysis_parser()
    data_analysis.DataAnalysisInput(*pipe.parse_args(words, parser)).run_sampler()

    monkeypatch.chdir("outdir")  # the run's own paths are relative to the folder above
    outcome = succeed("review", ".", "--output", tmp_path / "review.html")
    monkeypatch.chdir(tmp_path)
    findings = json.loads(Path("review.json").read_text())
    assert (findings["flagged"], findings["notes"]) == (True, [])
    assert findings["ini_lines"][0] in outcome.out
    assert findings["detectors"]["L1"]["band"] == [22, 256]
    (line,) = findings["treatments"]["low-band-H1"]["ini_lines"]
    assert line == "minimum-frequency = {waveform: 20, H1: 40, L1: 22}"

    _, new = start("review-glitches.ini", monkeypatch)
    assert new.parents[1].name == "outdir_glitches"
    assert pickle.loads(new.read_bytes()).interferometers[1].noise_model.transients

    Path("L1.hdf5").unlink()
    assert "L1: the run read L1.hdf5, which is not there" in refusal("review", "outdir")


@pytest.fixture
def finished(quiet, tmp_path, monkeypatch):
    """Do the generation job of an ini with some changes, and put the quiet samples beside it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("wavpsd._hosts.accounts.draw", lambda *a: None)  # slow, and not read here
    monkeypatch.setattr(TimeSeries, "get", lambda *a, **k: pytest.fail("it needed the network"))

    def finish(*changes, slide=0, likelihood=None, event=quiet):
        uses_datafind = "data-dict = None" in changes
        for name, series in {} if uses_datafind else event.strain.items():
            series = series.copy()
            series.t0 = series.t0.value + slide * (name == "L1")
            series.write("H1.gwf" if name == "H1" else "L1.hdf5")
        names = [line.split()[0] for line in changes]
        kept = [line for line in INI.splitlines() if line.partition(" ")[0] not in names]
        Path("run.ini").write_text("\n".join([*kept, *changes]))
        _, path = start("run.ini", monkeypatch, with_jobs=uses_datafind)
        dump = pickle.loads(path.read_bytes())
        result = copy.deepcopy(event.result)
        result.posterior = result.posterior[:300].drop(columns="log_likelihood")
        result.meta_data |= dump.meta_data | {"data_dump": str(path)}
        result.meta_data["likelihood"] |= {"wavpsd": {"likelihood": likelihood}}
        save(result, "H1L1")
        return result, dump.interferometers

    return finish


def save(result, detectors):
    name = f"outdir/result/event_data0_analysis_{detectors}_result.hdf5"
    result.save_to_file(name, outdir="outdir/result", overwrite=True)


def strain_of(folder):
    made = rebuild(BilbyRun(folder), None, Choices())
    return {name: each.strain for name, each in made.detectors.items()}


def require_same(found, expected):
    assert list(found) == list(expected)
    for name, series in expected.items():
        assert found[name].t0 == series.t0
        np.testing.assert_array_equal(found[name].value, series.value)


@pytest.mark.parametrize(
    "slides",
    [["timeslide-dict = {H1: 0, L1: 300}"], ["timeslide-file = slides.txt", "gps-file = gps.txt"]],
)
def test_a_time_slide_and_a_coherence_test_are_followed(quiet, finished, slides):
    Path("slides.txt").write_text("0 300\n")
    Path("gps.txt").write_text(f"{bilby_runs.START}\n")
    timeless = ["trigger-time = None"] * (len(slides) - 1)
    result, _ = finished("coherence-test = True", *slides, *timeless, slide=300)
    del result.meta_data["likelihood"]["interferometers"]["H1"]
    save(result, "L1")
    require_same(strain_of("outdir"), quiet.strain)
    (single,) = Path("outdir/result").glob("*data0_analysis_L1_result.hdf5")
    require_same(strain_of(single), {"L1": quiet.strain["L1"]})
    if timeless:
        return  # the command does not depend on how the slide was written
    succeed("review", single, "L1.hdf5")
    lines = json.loads(Path("review.json").read_text())["treatments"]["low-band-L1"]["ini_lines"]
    assert lines == ["minimum-frequency = {waveform: 20, H1: 20, L1: 40}"]


def test_frames_from_datafind_are_found_again(quiet, finished, datafind, tmp_path, monkeypatch):
    frames = [tmp_path / f"{name[0]}-{name}_TEST-1199999986-32.gwf" for name in quiet.strain]
    for frame, series in zip(frames, quiet.strain.values(), strict=True):
        series.copy().write(frame)  # where HTCondor puts them for the generation job
        datafind.frames[frame.name[0]] = [f"file://localhost{tmp_path}/store/{frame.name}"]
    kinds = "frame-type-dict = {H1: H1_TEST, L1: L1_TEST}"
    finished("data-dict = None", kinds, f"data-find-url = {datafind.url}")
    require_same(strain_of("outdir"), quiet.strain)

    Path("store").mkdir()
    for frame in frames:
        frame.rename(Path("store", frame.name))
    require_same(strain_of("outdir"), quiet.strain)
    assert "/L1_TEST/1199999952,1200000052/file.json" in datafind.asked[-1]

    remote = {frame.name[0]: [f"osdf:///igwn/{frame.name}"] for frame in frames}
    datafind.frames |= remote
    assert strain.remote_frames(BilbyRun("outdir")) == [*remote["H"], *remote["L"]]

    datafind.frames |= {"H": [], "L": []}  # which leaves the generation job's own list
    require_same(strain_of("outdir"), quiet.strain)
    next(Path("outdir/submit").glob("*_generation.submit")).unlink()
    with pytest.raises(ValueError, match="H1: the run's frames came from datafind, which gave no"):
        strain_of("outdir")


def new_data(review, key, monkeypatch):
    """Do the generation job of a treatment's ini."""
    lines = review.findings["treatments"][key]["ini_lines"]
    Path("new.ini").write_text(new_ini(review._run.origin, key, lines))
    return pickle.loads(start("new.ini", monkeypatch, with_jobs=False)[1].read_bytes())


OURS = "bilby_wavpsd.GlitchMarginalizedLikelihood"


@pytest.mark.parametrize(
    "line",
    [f"reweighting-configuration = {{likelihood-type: {OURS}}}", f"likelihood-type = {OURS}"],
)
def test_the_ini_for_the_psd_at_the_segment_gives_it_to_a_marginalised_run(
    finished, monkeypatch, line
):
    steering = "extra-likelihood-kwargs = {threshold: 7}"
    _, (old, _) = finished(line, steering, likelihood="GlitchMarginalizedLikelihood")
    dump = new_data(wavpsd.review("outdir"), "psd-at-segment", monkeypatch)
    new, settings = dump.interferometers[0], dump.meta_data["command_line_args"]
    assert settings["likelihood_type"] == "GravitationalWaveTransient"
    assert not hasattr(new, "noise_model")
    assert "segment" in new.meta_data["wavpsd"]["options"]
    assert (new.power_spectral_density_array != old.power_spectral_density_array).any()


@pytest.mark.filterwarnings("ignore:[HL]1. ")
def test_a_fast_run_is_told_to_subtract_and_that_run_is_clear(glitchy, finished, monkeypatch):
    result, _ = finished(event=glitchy)
    result.meta_data["command_line_args"]["likelihood_type"] = "MBGravitationalWaveTransient"
    save(result, "H1L1")
    review = wavpsd.review("outdir")
    assert review.ini_lines == ["psd-method = wavelet-adaptive:glitches=subtract"]
    assert "subtracted" in review.recommendation

    dump = new_data(review, "glitches", monkeypatch)
    result = bilby_runs.result(dump.interferometers)
    result.meta_data |= dump.meta_data
    again = wavpsd.review(result, interferometers=dump.interferometers)
    assert again.conclusion == "clear"
    assert "the run allowed for that" in again.verdict


def test_each_ini_changes_a_run_that_was_given_its_psds(quiet, finished, monkeypatch):
    frequencies = quiet.interferometers[0].frequency_array
    np.savetxt("psd.txt", np.c_[frequencies, bilby_runs.density(frequencies)])
    # The files hold far less than this psd-length, which the run did not use.
    finished("psd-dict = {H1: psd.txt, L1: psd.txt}", "psd-method = median", "psd-length = 32")
    review = wavpsd.review("outdir")
    at_segment = new_data(review, "psd-at-segment", monkeypatch).interferometers[0]
    assert "segment" in at_segment.meta_data["wavpsd"]["options"]
    assert new_data(review, "glitches", monkeypatch).interferometers[0].noise_model
    cut = new_data(review, "low-band-L1", monkeypatch).interferometers
    assert [each.minimum_frequency for each in cut] == [20, 40]

    for name, file in {"H1": "H1.gwf", "L1": "L1.hdf5"}.items():
        Path(file).unlink()
        series = quiet.strain[name]
        longer = np.tile(series.value, 3)
        type(series)(longer, t0=series.t0.value - 64, dt=series.dt, name=series.name).write(file)
    record = new_data(review, "psd-draws", monkeypatch).interferometers[0].meta_data["wavpsd"]
    assert record["end"] - record["start"] == 2 * bilby_runs.SECONDS
