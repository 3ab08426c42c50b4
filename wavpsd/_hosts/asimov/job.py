"""What our pipelines share: each is one job, submitted in a new folder every time."""

from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

import click
from asimov import __version__ as asimov_version
from asimov import config
from asimov.analysis import GravitationalWaveTransient
from asimov.pipeline import Pipeline, PipelineException

from . import report, scheduling
from .attempt import Attempt, Outcome
from .monitoring import Watch

# Without the first few, bilby_pipe's template would find no PSDs and quietly use Welch's method.
_RELIED_ON = [
    (GravitationalWaveTransient, "_previous_assets"),
    (GravitationalWaveTransient, "_collect_psds"),
    (GravitationalWaveTransient, "make_config"),
    (GravitationalWaveTransient, "has_required_dependencies_satisfied"),
    (Pipeline, "get_state_handlers"),
    (Watch, "_handle_no_condor_job"),
]


class Job(Pipeline):
    """Submit, watch and publish one job. A subclass says what it does."""

    config_template = str(Path(__file__).with_name("wavpsd.ini"))
    _module: str  # which the job runs

    def _read_ledger(self) -> tuple[str, list[str]]:
        """Return the ini file's text and any warnings, or raise a ValueError."""
        raise NotImplementedError

    def _body(self, attempt: Attempt, outcome: Outcome, url: str) -> str:
        """Return the results as HTML, given the address of their folder."""
        raise NotImplementedError

    def _shown(self, attempt: Attempt, outcome: Outcome) -> list[Path]:
        """Return the files to which that HTML refers."""
        raise NotImplementedError

    def _locate_inputs(self, attempt: Attempt) -> list[str]:
        """Return the URLs that the scheduler must bring to the job."""
        return []

    def reminders(self) -> list[str]:
        """Return warnings about the ledger as it is now, which a job does not record."""
        return []

    @classmethod
    def incompatibility(cls) -> str:
        """Say why this pipeline cannot work here, or nothing. ``wavpsd check`` asks too."""
        if moved := [name for owner, name in _RELIED_ON if not hasattr(owner, name)]:
            return f"asimov {asimov_version} has no {' or '.join(moved)}, which wavpsd relies on."
        if not Path(cls.config_template).is_file():
            return f"wavpsd was installed without {cls.config_template}."
        return ""

    @property
    def configuration(self) -> str:
        """The text of the ini file, which is all that the template holds."""
        return self._checked()[0]

    def before_config(self, dryrun: bool = False) -> None:
        """Refuse a bad ledger here, where asimov shows the message plainly."""
        self._checked()
        super().before_config(dryrun=dryrun)

    def build_dag(self, dryrun: bool = False) -> None:
        """Check the ledger. There is one job, so no graph is needed."""
        for note in self._checked()[1] + self.reminders():
            warn(self.production, note)

    def submit_dag(self, dryrun: bool = False) -> int | None:
        """Submit the job, with the settings that the ledger has at this moment."""
        analysis, configuration = self.production, self.configuration
        if dryrun:
            click.echo(f"Would submit a job in {analysis.rundir} with\n{configuration}")
            return None
        attempt = Attempt.create(analysis.rundir, configuration)
        try:
            urls = self._locate_inputs(attempt)
            self._record(attempt)
            job = scheduling.describe(attempt, analysis, self.scheduler, self._module, urls)
            job_id = self.scheduler.submit(job)
        except Exception as error:
            cause = f"the job could not be submitted ({type(error).__name__}: {error})"
            attempt.conclude(Outcome(cause))
            raise PipelineException(cause, production=analysis.name) from error
        analysis.job_id, analysis.status = int(job_id), "running"
        return int(job_id)

    def eject_job(self) -> None:
        """Stop the job on whichever scheduler has it."""
        attempt, job_id = Attempt.latest(self.production.rundir), self.production.job_id
        if attempt and job_id and not attempt.outcome:
            if not scheduling.is_local(self.scheduler):
                self.scheduler.delete(job_id)
            elif process := scheduling.local_process(attempt, job_id):
                process.terminate()
        self.production.job_id = None

    def get_state_handlers(self) -> dict[str, Any]:
        """Watch a stuck job too, to repeat its cause and to notice if it finishes after all."""
        return {"running": Watch(), "stuck": Watch()}

    def detect_completion(self) -> bool:
        """Tell whether the last submission has made all its files."""
        return bool(self.collect_assets())

    def after_completion(self) -> None:
        """Publish the page."""
        analysis = self.production
        if not (success := self.success()):
            raise PipelineException("there are no results to store", production=analysis.name)
        pages = Path(config.get("general", "webroot"), analysis.event.name, analysis.name)
        title, html = f"{analysis.event.name}: {analysis.name}", self._body(*success, ".")
        report.publish(title, html, self._shown(*success), success[0].folder, pages)
        analysis.status = "uploaded"

    def collect_logs(self) -> dict[str, str]:
        """Return the cause of a failure, if there is one, and the last submission's logs."""
        attempt = Attempt.latest(self.production.rundir)
        if attempt is None:
            return {}
        paths = (attempt.file(f"job.{end}") for end in ("err", "out", "log"))
        logs = {"Cause of failure": self._failure()}
        logs |= {path.name: path.read_text(errors="replace") for path in paths if path.is_file()}
        return {name: text for name, text in logs.items() if text}

    def result_pages(self) -> list[tuple[str, str]]:
        """Return each verdict, as a link to what it rests on."""
        success = self.success()
        return report.links(success[1], self._url) if success else []

    def html(self) -> str:
        """Return the verdicts and pictures, or the cause of a failure."""
        success = self.success()
        inner = self._body(*success, self._url) if success else f"<p>{escape(self._failure())}</p>"
        return f'<div class="asimov-pipeline">{inner}</div>'

    def success(self) -> tuple[Attempt, Outcome] | None:
        """Return the last submission, if it has ended well."""
        attempt = Attempt.latest(self.production.rundir)
        outcome = attempt.outcome if attempt else None
        return (attempt, outcome) if attempt and outcome and not outcome.failure else None

    @property
    def _url(self) -> str:
        return quote(f"{self.production.event.name}/{self.production.name}")

    def _checked(self) -> tuple[str, list[str]]:
        if cause := self.incompatibility():
            raise PipelineException(f"{cause} Run 'wavpsd check'.", production=self.production.name)
        try:
            scheduling.resources(self.production.meta)
            return self._read_ledger()
        except ValueError as error:
            # asimov would take a ValueError to mean that the analysis has not been built.
            raise PipelineException(str(error), production=self.production.name) from None

    def _record(self, attempt: Attempt) -> None:
        """Keep the event's repository true to what was run: asimov writes the ini only once."""
        analysis, source = self.production, attempt.file("settings.ini")
        repository = analysis.event.repository
        recorded = Path(repository.find_prods(analysis.name, analysis.category)[0])
        if not recorded.is_file() or recorded.read_text().strip() != source.read_text().strip():
            repository.add_file(str(source), f"{analysis.category}/{recorded.name}")

    def _failure(self) -> str:
        attempt = Attempt.latest(self.production.rundir)
        if attempt is None:
            return ""
        if outcome := attempt.outcome:
            return outcome.failure
        absence = attempt.file("absence.txt")
        is_stuck = self.production.status == "stuck" and absence.is_file()
        return absence.read_text().strip() if is_stuck else ""


def warn(analysis: Any, note: str) -> None:
    """Show a warning as asimov's commands show theirs."""
    click.echo(f"{click.style('●', 'yellow')} {analysis.name} warns: {note}")
