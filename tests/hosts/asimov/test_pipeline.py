"""Submitting, watching, stopping and repeating a job."""

import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from wavpsd._hosts.asimov.attempt import Attempt, Outcome

pytestmark = pytest.mark.slow


def monitor(project, analysis, capsys, listed=()):
    """Run one pass of asimov's monitor, with a new scheduler as each command has."""
    from asimov.monitor_helpers import monitor_analysis
    from asimov.scheduler import JobList

    def no_history(job_id):
        raise ValueError(job_id)

    queue = SimpleNamespace(query_all_jobs=lambda: listed, collect_history=no_history)
    analysis.pipeline._scheduler = None
    capsys.readouterr()
    monitor_analysis(analysis, JobList(queue), project.ledger)
    return capsys.readouterr().out


def succeed(attempt):
    for name in "psd.dat", "psd.xml.gz":
        for detector in "H1", "L1":
            attempt.file(name, detector).write_text(f"{attempt.folder.name} {detector} {name}")
    attempt.conclude(Outcome(verdicts={"H1": "Best: <a|b>", "L1": "A glitch"}, flagged=["L1"]))


@pytest.fixture
def submitted(project):
    """An analysis as HTCondor would have it. The bindings are real, and no daemon is asked."""
    from asimov import config

    config.set("scheduler", "type", "htcondor")
    accounting = {"accounting group": "ligo.dev.o4.cbc.pe.bilby"}
    analysis = project.apply(
        {"scheduler": {"request memory": "1.5 GB"}},
        {"name": "pe", "pipeline": "bilby", "needs": ["psd"], "scheduler": accounting},
    )
    descriptions = []

    def submit(description):
        descriptions.append(description)
        return SimpleNamespace(cluster=lambda: 41)

    analysis.pipeline.scheduler._schedd = SimpleNamespace(submit=submit)
    assert analysis.pipeline.submit_dag() == 41
    return analysis, Attempt.latest(analysis.rundir), descriptions


def test_the_htcondor_description(submitted):
    from asimov.scheduler import htcondor

    _, attempt, (description,) = submitted
    parsed = htcondor.Submit(str(description))
    assert {key: parsed.expand(key) for key in parsed} == {
        "executable": str(attempt.file("job.sh")),
        "output": str(attempt.file("job.out")),
        "error": str(attempt.file("job.err")),
        "log": str(attempt.file("job.log")),
        "universe": "vanilla",
        "should_transfer_files": "NO",
        "request_cpus": "1",
        "request_memory": "1536MB",
        "request_disk": "1024MB",
        "batch_name": "wavpsd/GW150914/psd",
        "accounting_group": "ligo.dev.o4.cbc.pe.bilby",
        "accounting_group_user": "albert.einstein",
        "getenv": "PATH,PYTHONPATH,LD_LIBRARY_PATH,HOME,USER,BEARER_TOKEN_FILE",
        "MY.flock_local": "True",
        "MY.DESIRED_Sites": '"nogrid"',
        "retry_request_memory_increase": "RequestMemory * 2",
        "retry_request_memory_max": "12288MB",
    }


@pytest.mark.parametrize(
    ("given", "size"), [(8192, "8192MB"), (4.0, "4096MB"), ("8192 MB", "8192MB"), ("2g", "2048MB")]
)
def test_sizes_in_bayeswaves_units_and_in_bilbys(home, given, size):
    from wavpsd._hosts.asimov.scheduling import resources

    assert resources({"scheduler": {"request memory": given}})["memory"] == size


def test_a_job_that_is_held_then_released_then_finished(project, submitted, capsys):
    analysis, attempt, _ = submitted
    # This first listing is cached for 15 minutes, and must not be trusted afterwards.
    assert "queued or running" in monitor(project, analysis, capsys, [{"id": 41, "status": 1}])
    held = [{"id": 41, "status": 5, "hold": "over the memory limit"}]
    assert "failed: job 41 is held: over the memory" in monitor(project, analysis, capsys, held)
    assert analysis.status == "stuck"
    assert "over the memory limit" in analysis.pipeline.collect_logs()["Cause of failure"]

    monitor(project, analysis, capsys, [{"id": 41, "status": 2}])
    assert (analysis.status, analysis.pipeline.collect_logs()) == ("running", {})
    succeed(attempt)
    said = monitor(project, analysis, capsys)
    assert "Completion detected" in said
    assert "psd warns: L1: A glitch" in said
    assert analysis.status == "uploaded"
    label, url = analysis.pipeline.result_pages()[0]
    assert (label, url) == ("H1: Best: &lt;a/b&gt;", "GW150914/psd/index.html#H1")


def test_half_of_the_psds_are_never_handed_on(project, submitted, capsys):
    from asimov import logger
    from asimov.cli.manage import check_psds_available
    from asimov.event import DescriptionException

    analysis, attempt, _ = submitted
    succeed(attempt)
    attempt.file("psd.dat", "L1").unlink()
    assert "failed: its results have gone" in monitor(project, analysis, capsys)
    with pytest.raises(DescriptionException, match="psd has not produced any PSDs"):
        check_psds_available(project.analysis("pe"), logger)


def test_running_again_follows_the_ledger_and_keeps_the_earlier_psds(submitted):
    analysis, first, _ = submitted
    pipeline = analysis.pipeline
    succeed(first)
    for _ in range(2):
        pipeline.after_completion()
    earlier = pipeline.collect_assets()["psds"]["H1"]

    analysis.meta["wavpsd"] = {"method": "median-wdm", "at segment": False}
    pipeline.submit_dag()
    assert pipeline.collect_assets() == {}
    second = Attempt.latest(analysis.rundir)
    assert second.settings.method == "median-wdm"
    assert '"median-wdm"' in Path("checkouts/GW150914/analyses/psd.ini").read_text()
    succeed(second)
    pipeline.after_completion()
    assert pipeline.collect_assets()["psds"]["H1"] == str(second.file("psd.dat", "H1"))
    assert Path(earlier).read_text() == "attempt-1 H1 psd.dat"
    assert len(list(Path("results/GW150914/psd").glob("attempt-*"))) == 8


def test_a_refused_submission_has_a_cause(project, submitted, capsys):
    from asimov.pipeline import PipelineException

    def refuse(description):
        raise RuntimeError("invalid accounting group")

    analysis, _, _ = submitted
    analysis.pipeline.scheduler._schedd.submit = refuse
    with pytest.raises(PipelineException):
        analysis.pipeline.submit_dag()
    assert "invalid accounting group" in monitor(project, analysis, capsys)


def test_a_dry_run_leaves_nothing(project, capsys):
    analysis = project.apply()
    analysis.pipeline.submit_dag(dryrun=True)
    assert "segment_start = 1126259460.4" in capsys.readouterr().out
    assert (Attempt.latest(analysis.rundir), analysis.status) == (None, "ready")


def test_a_local_job_is_seen_running_and_can_be_stopped_or_killed(project, capsys):
    import psutil

    analysis = project.apply()
    for stop_by_asimov in True, False:
        process = psutil.Process(analysis.pipeline.submit_dag())
        try:
            process.suspend()
            assert "queued or running" in monitor(project, analysis, capsys)
            if stop_by_asimov:
                analysis.status = "stop"
                monitor(project, analysis, capsys)
                process.resume()
                assert process.wait(10) == -15
                assert analysis.status == "stopped"
        finally:
            if process.is_running():
                process.kill()
                process.wait()
    assert "cancelled, killed or out of memory" in monitor(project, analysis, capsys)
    assert analysis.status == "stuck"


def test_a_process_that_has_taken_over_the_jobs_number_is_left_alone(project, submitted, capsys):
    from asimov import config

    analysis, _, _ = submitted
    config.set("scheduler", "type", "local")
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as stranger:
        analysis.job_id = stranger.pid
        assert "has failed" in monitor(project, analysis, capsys)
        analysis.pipeline.eject_job()
    assert stranger.returncode == 0
