"""What ``asimov monitor`` does with a job that is running or stuck.

asimov's own handlers give no cause for a failure, and take any job that the scheduler does not
list for a failed one: every local job, and any that is newer than the cached listing.
"""

import contextlib
import time
from typing import Any

import click
import psutil
from asimov.monitor_states import RunningState
from asimov.scheduler import LocalProcessScheduler

from .attempt import Attempt


class Watch(RunningState):
    """Go by the job's own record first, and by the scheduler only while there is none."""

    def handle(self, context: Any) -> bool:
        """Bring the analysis's status up to date."""
        analysis, attempt = context.analysis, Attempt.latest(context.analysis.rundir)
        if attempt is None:
            return _update(context, "it has not been submitted")
        if context.dry_run:
            _show(analysis, f"is {analysis.status}", "green")
            return True
        absence = "" if attempt.outcome else _absence(context, attempt)
        # Read again, since the job may have ended while the scheduler was asked.
        if (outcome := attempt.outcome) is None:
            # Not an outcome: a held job may be released, and an unreachable schedd may return.
            attempt.file("absence.txt").write_text(absence)
            return _update(context, absence)
        if not analysis.pipeline.detect_completion():
            gone = f"its results have gone from {attempt.folder}"
            return _update(context, outcome.failure or gone)
        for note in outcome.warnings + analysis.pipeline.reminders():
            warn(analysis, note)
        return bool(self._handle_no_condor_job(context))


def warn(analysis: Any, note: str) -> None:
    """Show a warning as asimov's commands show theirs."""
    _show(analysis, f"warns: {note}", "yellow")


def _show(analysis: Any, text: str, colour: str) -> None:
    click.echo(f"  \t  {click.style('●', colour)} {analysis.name} {text}")


def local_process(attempt: Attempt, job_id: int | None) -> Any:
    """Return a local job's process, unless it has ended or its number has been reused.

    asimov's local scheduler knows a job only within the command that submitted it.
    """
    with contextlib.suppress(psutil.Error):
        for _ in range(40 if job_id else 0):
            if words := (process := psutil.Process(job_id)).cmdline():
                is_ours = {str(attempt.folder), str(attempt.file("job.sh"))} & set(words)
                return process if is_ours else None
            time.sleep(0.05)  # the command line is empty for a moment whenever a program starts
    return None


def _absence(context: Any, attempt: Attempt) -> str:
    """Say why a job that has recorded no outcome will record none, or nothing if it may."""
    job_id = context.job_id
    if isinstance(context.analysis.pipeline.scheduler, LocalProcessScheduler):
        if local_process(attempt, job_id):
            return ""
    else:
        # A listing from the cache holds plain dictionaries, and may be older than the job.
        if not hasattr(context.job_list.jobs.get(job_id), "status"):
            context.refresh_job_list()
        job = context.job_list.jobs.get(job_id)
        if (status := getattr(job, "status", "").lower()) == "held":
            return f"job {job_id} is held: {getattr(job, 'hold', 'the scheduler gives no reason')}"
        if status in ("idle", "running", "unexplained", "unknown"):
            return ""
    errors = attempt.file("job.err")
    said = errors.read_text(errors="replace").strip().splitlines() if errors.is_file() else []
    if not said:
        return f"job {job_id} ended with no message: it was cancelled, killed or out of memory"
    return f"job {job_id} ended without a result: {' '.join(said[-3:])}"


def _update(context: Any, failure: str) -> bool:
    """Mark the analysis as stuck for some cause, or with none as running."""
    context.analysis.status = "stuck" if failure else "running"
    context.update_ledger()
    text = f"has failed: {failure}" if failure else f"is queued or running (job {context.job_id})"
    _show(context.analysis, text, "red" if failure else "green")
    return not failure
