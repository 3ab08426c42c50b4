"""What reaches a bilby analysis's ini, and what stops it from being written."""

import numpy as np
import pytest
from gwpy.timeseries import TimeSeries
from scipy import signal

from wavpsd._files.recording import Recording
from wavpsd._hosts.asimov import strain
from wavpsd._hosts.asimov.attempt import Attempt, Outcome

pytestmark = pytest.mark.slow

LIKELIHOOD = "bilby_wavpsd.GlitchMarginalizedLikelihood"
GLITCH_MODEL = {"likelihood": {"components": {"glitch": "wavelets"}}}


@pytest.fixture
def folder_name():
    return "project"


def bilby(project, name="pe", **changes):
    pytest.importorskip("bilby_pipe.asimov.asimov")
    likelihood = project.bilby["likelihood"] | changes.pop("likelihood", {})
    return project.bilby | {"name": name, "needs": ["psd"], "likelihood": likelihood} | changes


def finish(project):
    """Leave the files of a job that has ended well."""
    stage = project.analysis("psd")
    attempt = Attempt.create(stage.rundir, stage.pipeline.configuration)
    names = stage.meta["interferometers"]
    for detector in names:
        for name in "psd.dat", "psd.xml.gz", "glitch.dat", "cleaned.gwf":
            attempt.file(name, detector).touch()
    frames = {name: f"{name}-cleaned.gwf" for name in names if attempt.settings.subtract_glitches}
    attempt.conclude(Outcome(verdicts=dict.fromkeys(names, ""), frames=frames))
    return attempt


def refusal(project, name):
    from asimov.pipeline import PipelineException

    with pytest.raises(PipelineException) as caught:
        project.build(name)
    assert not (project.folder / f"{name}.ini").exists()
    return str(caught.value)


def test_needs_that_match_nothing_stop_the_build_and_are_named_by_the_stage(project, capsys):
    stale = {"old": [{"pipeline": "bayeswave"}], "misspelt": ["pds"], "half": ["old", "Prod0"]}
    stage = project.apply({}, *(bilby(project, name, needs=needs) for name, needs in stale.items()))
    stage.pipeline.build_dag()
    said = capsys.readouterr().out
    finish(project)
    for name in stale:
        assert f"psd warns: {name} will not be built" in said
        assert "Write needs: [psd], or needs: [{pipeline: wavpsd}]" in refusal(project, name)


def test_a_stage_that_stands_later_in_the_ledger_still_gives_its_psds(project):
    project.apply(bilby(project, needs=[{"pipeline": "wavpsd"}]), {})
    assert "psd has not produced any PSDs yet" in refusal(project, "pe")
    assert str(finish(project).file("psd.dat", "L1")) in project.build("pe")


def test_a_detector_without_a_psd_stops_the_build(project):
    project.apply({"interferometers": ["H1"]}, bilby(project))
    finish(project)
    assert "no PSD for L1" in refusal(project, "pe")


def test_an_analysis_that_needs_nothing_is_built_with_a_warning(project, capsys):
    project.apply({}, bilby(project, needs=[]))
    assert "psd-dict" not in project.build("pe")
    assert "pe warns: it does not need psd" in capsys.readouterr().out


def test_cleaned_frames_go_to_every_likelihood_but_ours(project):
    (project.folder / "later.json").write_text(f'{{"likelihood-type": "{LIKELIHOOD}"}}')
    project.apply(
        GLITCH_MODEL,
        bilby(project),
        bilby(project, "ours", likelihood={"type": LIKELIHOOD}),
        bilby(project, "later", likelihood={"reweighting_configuration": "later.json"}),
        bilby(project, "faster", likelihood={"sample rate": 4096}),
    )
    attempt = finish(project)
    assert f"L1:{attempt.file('cleaned.gwf', 'L1')}," in project.build("pe")
    for name in "ours", "later":
        assert "L1:L-L1_GWOSC_4KHZ_R1-1126259447-32.gwf," in project.build(name)
    assert "its sample rate is 4096, not 2048" in refusal(project, "faster")


def test_building_leaves_the_raw_frames_in_the_ledger(project):
    project.apply(GLITCH_MODEL, bilby(project))
    finish(project)
    analysis = project.analysis("pe")
    before = analysis.to_dict()
    analysis.make_config("pe.ini")
    assert analysis.to_dict() == before


def test_a_template_that_takes_no_frames_is_refused(project):
    from asimov import config

    config.read_dict({"templating": {"directory": str(project.folder)}})
    (project.folder / "bilby.ini").write_text("{{ production.meta['data']['channels']['H1'] }}")
    project.apply(GLITCH_MODEL, bilby(project))
    finish(project)
    assert "cannot take the cleaned frames" in refusal(project, "pe")


def test_bilbys_own_glitch_model_is_our_likelihood(project):
    other = GLITCH_MODEL["likelihood"] | {"type": "ROQGravitationalWaveTransient"}
    project.apply({}, bilby(project, **GLITCH_MODEL), bilby(project, "roq", likelihood=other))
    finish(project)
    assert f"likelihood-type={LIKELIHOOD}" in project.build("pe")
    assert "which ROQGravitationalWaveTransient lacks" in refusal(project, "roq")


@pytest.mark.usefixtures("untested")
def test_the_psd_is_of_the_open_data_and_the_window_that_bilby_takes(project, monkeypatch):
    start, rate = 1126259440, 16384
    wide = 1e-21 * np.random.default_rng(0).normal(size=40 * rate)
    low_pass = signal.firwin(801, 1650, fs=rate)
    served = {16384: wide, 4096: signal.resample_poly(wide, 1, 4, window=low_pass)}

    def fetch_open_data(ifo, start_, end, sample_rate):
        return TimeSeries(served[sample_rate], t0=start, sample_rate=sample_rate).crop(start_, end)

    monkeypatch.setattr(strain, "fetch", lambda _, a, b, r, **k: Recording(served[r], r, start))
    monkeypatch.setattr(
        TimeSeries, "fetch_open_data", lambda start, **rest: fetch_open_data(start_=start, **rest)
    )
    project.event["interferometers"] = ["H1"]
    project.event["data"]["channels"] = {"H1": "H1:GWOSC"}
    del project.event["likelihood"]["roll off time"]
    project.event["likelihood"] |= {"sample rate": 4096, "roll off": 1}
    project.apply({}, bilby(project, scheduler={"transfer files": "False"}))
    attempt = project.run()
    (detector,) = project.generate("pe").interferometers

    assert attempt.settings.roll_off == detector.strain_data.roll_off == 0.4
    assert "likelihood.roll off is ignored" in attempt.outcome.notes[0]
    assert "data.data files is ignored" in attempt.outcome.notes[1]
    top = detector.frequency_mask & (detector.frequency_array > 1650)
    power = np.abs(detector.whitened_frequency_domain_strain[top]) ** 2 / 2
    # These 570 bins give an error of 0.045.
    assert power.mean() / detector.strain_data.window_factor == pytest.approx(1, abs=0.15)
