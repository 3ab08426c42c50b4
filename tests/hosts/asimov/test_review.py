"""The review that follows the bilby analyses, from their results to asimov's report."""

from html import unescape
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import bilby_runs
from wavpsd._cli import asimov_job
from wavpsd._hosts.asimov import report
from wavpsd._hosts.asimov.attempt import Attempt, Outcome

pytestmark = pytest.mark.slow

REVIEW = {"name": "review", "pipeline": "wavpsd-review", "needs": [{"pipeline": "bilby"}]}


def apply(project, *names):
    """Apply some bilby analyses that have ended, and return their review."""
    pytest.importorskip("bilby_pipe.asimov.asimov")
    analyses = [{"name": name, "pipeline": "bilby", "status": "finished"} for name in names]
    review = project.apply(REVIEW, *analyses)
    for name in names:
        result = Path(project.analysis(name).rundir, "final_result", "result.hdf5")
        result.parent.mkdir(parents=True)
        result.touch()
    return review


def test_a_review_needs_a_bilby_analysis_with_a_result(project):
    from asimov.pipeline import PipelineException

    with pytest.raises(PipelineException, match="match no bilby analysis"):
        project.apply(REVIEW | {"name": "early", "needs": ["pe"]}).pipeline.build_dag()
    review = apply(project, "other")
    Path(project.analysis("other").rundir, "final_result", "result.hdf5").unlink()
    with pytest.raises(PipelineException, match="other has no final result"):
        review.pipeline.build_dag()


def finish(analysis, glitch, settings=None):
    """Leave a result in an analysis's folder, with the strain and the PSDs that it names."""
    folder, strain = Path(analysis.rundir), bilby_runs.strain(1, glitch)
    interferometers = bilby_runs.interferometers(strain)
    for each in interferometers:
        strain[each.name].write(folder / f"{each.name}.hdf5")
        psd = np.c_[each.frequency_array, each.power_spectral_density_array]
        np.savetxt(folder / f"{each.name}.txt", psd)
    result = bilby_runs.result(interferometers, 500)
    result.meta_data["command_line_args"] = settings or {
        setting: {name: str(folder / f"{name}.{suffix}") for name in strain}
        for setting, suffix in {"data_dict": "hdf5", "psd_dict": "txt"}.items()
    }
    result.save_to_file(str(folder / "final_result" / "run_result.hdf5"), outdir=str(folder))


def test_each_verdict_reaches_the_report_and_a_flagged_one_the_monitor(project, capsys):
    from asimov.monitor_helpers import monitor_analysis

    review = apply(project, "quiet", "glitchy")
    finish(project.analysis("quiet"), 0)
    finish(project.analysis("glitchy"), 20)
    attempt = Attempt.create(review.rundir, review.pipeline.configuration)
    assert asimov_job.run(attempt, review.pipeline.name).flagged == ["glitchy"]
    review.status = "running"
    capsys.readouterr()
    monitor_analysis(review, SimpleNamespace(jobs={}, refresh=lambda: None), project.ledger)

    said = capsys.readouterr().out
    assert "review warns: glitchy: The result depends on" in said
    assert "Nothing to do." not in said
    assert "index.html#quiet|quiet: No treatment" in unescape(review.event.html())
    pages = Path("pages/GW150914/review")
    index = (pages / "index.html").read_text()
    for part in "Nothing to do.", "a glitch in L1", "likelihood-type =", "./glitchy/review.html":
        assert part in index
    assert "a glitch in L1" in (pages / "glitchy/review.html").read_text()
    assert "likelihood-type =" in (pages / "glitchy/review-glitches.ini").read_text()
    assert "&lt;L1&gt;" in report.body(attempt, Outcome(verdicts={"a": "<L1>"}), ".")


def test_htcondor_brings_the_frames_that_the_run_had_from_datafind(project, datafind):
    from asimov import config

    config.set("scheduler", "type", "htcondor")
    review, sent = apply(project, "pe"), []
    settings = {"channel_dict": "{H1: STRAIN, L1: STRAIN}", "data_find_url": datafind.url}
    finish(project.analysis("pe"), 0, settings | {"frame_type_dict": "{H1: A, L1: B}"})
    urls = [f"osdf:///igwn/frames/{site}-{site}1_A-1199999986-32.gwf" for site in "HL"]
    datafind.frames |= {"H": urls[:1], "L": urls[1:]}
    review.pipeline.scheduler._schedd = SimpleNamespace(
        submit=lambda description: sent.append(description) or SimpleNamespace(cluster=lambda: 41)
    )
    review.pipeline.submit_dag()
    assert sent[0]["transfer_input_files"].split(",") == [f"igwn+{url}" for url in urls]


def test_the_commands_refusal_is_the_cause_of_failure(project):
    review = apply(project, "pe")
    attempt = Attempt.create(review.rundir, review.pipeline.configuration)
    outcome = asimov_job.run(attempt, review.pipeline.name)
    assert outcome.failure.startswith("pe: ")
    assert project.analysis("pe").rundir in outcome.failure
