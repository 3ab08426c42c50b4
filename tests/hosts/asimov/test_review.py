"""The review that follows the bilby analyses, from their results to asimov's report."""

import json
from html import unescape
from pathlib import Path
from types import SimpleNamespace

import pytest

from wavpsd._cli import asimov_review_job
from wavpsd._hosts.asimov.attempt import Attempt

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


def test_each_verdict_reaches_the_report_and_a_flagged_one_the_monitor(
    project, monkeypatch, capsys
):
    from asimov.monitor_helpers import monitor_analysis

    def command(words):
        _, folder, _, page = words
        flagged = Path(folder).name == "low"
        findings = {"flagged": flagged, "verdict": "It rests on <L1>." if flagged else "Sound."}
        findings |= {"recommendation": "Act.", "ini_lines": ["minimum-frequency=40"] * flagged}
        Path(page).write_text(folder)
        Path(page).with_suffix(".json").write_text(json.dumps(findings))
        return 0

    monkeypatch.setattr(asimov_review_job, "main", command)
    review = apply(project, "high", "low")
    asimov_review_job.run(Attempt.create(review.rundir, review.pipeline.configuration))
    review.status = "running"
    monitor_analysis(review, SimpleNamespace(jobs={}, refresh=lambda: None), project.ledger)

    said = capsys.readouterr().out
    assert "review warns: low: It rests on <L1>. Act." in said
    assert "Sound." not in said
    assert "index.html#high|high: Sound. Act." in unescape(review.event.html())
    pages = Path("pages/GW150914/review")
    index = (pages / "index.html").read_text()
    for part in "&lt;L1&gt;", "minimum-frequency=40", 'href="./low/review.html"':
        assert part in index
    assert (pages / "low/review.html").read_text() == project.analysis("low").rundir


def test_the_commands_refusal_is_the_cause_of_failure(project):
    review = apply(project, "pe")
    outcome = asimov_review_job.run(Attempt.create(review.rundir, review.pipeline.configuration))
    assert outcome.failure.startswith("pe: ")
    assert project.analysis("pe").rundir in outcome.failure
