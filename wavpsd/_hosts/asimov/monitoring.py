"""What ``asimov monitor`` does with a job that is running or stuck.

asimov's own handlers give no cause for a failure, and take any job that the scheduler does not
list for a failed one: every local job, and any that is newer than the cached listing.
"""

from typing import Any

import click
from asimov.monitor_states import RunningState

from .attempt import Attempt, Outcome
from .scheduling import is_local, local_process

_QUEUED = ("idle", "running", "unexplained", "unknown")
_LAST_WORDS = 3


class Watch(RunningState):
    """Go by the job's own record first, and by the scheduler only while there is none."""

    def handle(self, context: Any) -> bool:
        """Bring the analysis's status up to date."""
        analysis = context.analysis
        attempt = Attempt.latest(analysis.rundir)
        if attempt is None:
            return _fail(context, "it has not been submitted")
        if context.dry_run:
            _show(context, "green", f"is {analysis.status}")
            return True

        absence = "" if attempt.outcome else _absence(context, attempt)
        # Read again, since the job may have ended while the scheduler was asked.
        outcome = attempt.outcome
        if outcome is None and not absence:
            analysis.status = "running"
            context.update_ledger()
            _show(context, "green", f"is queued or running (job {context.job_id})")
            return True
        if outcome is None:
            # Not an outcome: a held job may be released, and an unreachable schedd may return.
            attempt.file("absence.txt").write_text(absence + "\n")
            return _fail(context, absence)
        if not outcome.failure and not analysis.pipeline.detect_completion():
            outcome = Outcome(f"its results have gone from {attempt.folder}")
        if outcome.failure:
            return _fail(context, outcome.failure)
        for note in outcome.warnings + analysis.pipeline.reminders():
            _show(context, "yellow", f"warns: {note}")
        return bool(self._handle_no_condor_job(context))


def _absence(context: Any, attempt: Attempt) -> str:
    """Say why a job that has recorded no outcome will record none, or nothing if it may."""
    job_id = context.job_id
    if is_local(context.analysis.pipeline.scheduler):
        if local_process(attempt, job_id):
            return ""
    else:
        # A listing from the cache holds plain dictionaries, and may be older than the job.
        if not hasattr(context.job_list.jobs.get(job_id), "status"):
            context.refresh_job_list()
        job = context.job_list.jobs.get(job_id)
        if job is not None and job.status.lower() in _QUEUED:
            return ""
        if job is not None and job.status.lower() == "held":
            return f"job {job_id} is held: {getattr(job, 'hold', 'the scheduler gives no reason')}"
    errors = attempt.file("job.err")
    said = errors.read_text(errors="replace").strip().splitlines() if errors.is_file() else []
    if not said:
        return f"job {job_id} ended with no message: it was cancelled, killed or out of memory"
    return f"job {job_id} ended without a result: {' '.join(said[-_LAST_WORDS:])}"


def _fail(context: Any, cause: str) -> bool:
    context.analysis.status = "stuck"
    context.update_ledger()
    _show(context, "red", f"has failed: {cause}")
    return False


def _show(context: Any, colour: str, text: str) -> None:
    click.echo(f"  \t  {click.style('●', colour)} {context.analysis.name} {text}")
