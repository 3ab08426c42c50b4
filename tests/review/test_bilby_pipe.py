"""Review a real run of bilby_pipe from its folder, and start the run that the review asks for."""

import json
import pickle
from pathlib import Path

import pytest
from bilby_pipe import data_analysis, data_generation
from bilby_pipe import main as pipe

import bilby_runs
from cli_tools import refusal, succeed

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


def start(ini, monkeypatch):
    """Write a run's jobs and do its generation job. Return the complete ini and the data."""
    monkeypatch.setattr("sys.argv", ["bilby_pipe", ini])
    pipe.main()
    parser = data_generation.create_generation_parser()
    outdir = Path(pipe.parse_args([ini], parser)[0].outdir)
    complete = str(outdir / "event_config_complete.ini")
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
