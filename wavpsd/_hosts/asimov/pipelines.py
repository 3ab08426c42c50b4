"""The two pipelines. Each is one job, which is submitted in a new folder every time."""

import contextlib
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

import click
from asimov import __version__ as asimov_version
from asimov import config
from asimov.analysis import GravitationalWaveTransient
from asimov.auth import refresh_scitoken
from asimov.pipeline import Pipeline
from asimov.scheduler import HTCondor, LocalProcessScheduler
from asimov.storage import AlreadyPresentException, Store

from wavpsd._hosts import frames, patches

from . import handover, report, scheduling, strain
from .attempt import Attempt, Outcome, as_ini
from .handover import refusal
from .ledger import is_bilby, lookup, needed_by, settings_of
from .monitoring import Watch, local_process, warn


class OneJobPipeline(Pipeline):
    """Submit, watch and publish one job. A subclass says what it reads and what it makes."""

    config_template = str(Path(__file__).with_name("wavpsd.ini"))

    def _read_ledger(self) -> tuple[str, list[str]]:
        """Return the ini file's text and any warnings, or raise a ValueError."""
        raise NotImplementedError

    def _remote_frames(self, attempt: Attempt) -> list[str]:
        """Return the URLs that HTCondor must bring. Datafind is asked here, where the token is."""
        raise NotImplementedError

    def reminders(self) -> list[str]:
        """Return warnings about the ledger as it is now, which a job does not record."""
        return []

    @classmethod
    def incompatibility(cls) -> str:
        """Say why this pipeline cannot work here, or nothing. ``wavpsd check`` asks too."""
        try:
            handover.PATCH.check()
        except RuntimeError as error:
            return f"{error}."
        owners = {"_previous_assets": GravitationalWaveTransient, "get_state_handlers": Pipeline}
        for name, owner in (owners | {"_handle_no_condor_job": Watch}).items():
            if not hasattr(owner, name):
                return f"asimov {asimov_version} has no {name}, which wavpsd relies on."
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
        analysis, repository = self.production, self.production.event.repository
        if dryrun:
            click.echo(f"Would submit a job in {analysis.rundir} with\n{self.configuration}")
            return None
        attempt = Attempt.create(analysis.rundir, self.configuration)
        try:
            urls = self._remote_frames(attempt) if isinstance(self.scheduler, HTCondor) else []
            # Keep the event's repository true to what is run: asimov writes the ini only once.
            old = Path(repository.find_prods(analysis.name, analysis.category)[0])
            new = attempt.file("settings.ini")
            if not old.is_file() or old.read_text().strip() != new.read_text().strip():
                repository.add_file(str(new), f"{analysis.category}/{old.name}")
            job_id = int(self.scheduler.submit(scheduling.describe(attempt, analysis, urls)))
        except Exception as error:
            cause = f"the job could not be submitted ({type(error).__name__}: {error})"
            attempt.conclude(Outcome(cause))
            raise refusal(analysis, cause) from error
        analysis.job_id, analysis.status = job_id, "running"
        return job_id

    def eject_job(self) -> None:
        """Stop the job on whichever scheduler has it."""
        attempt, job_id = Attempt.latest(self.production.rundir), self.production.job_id
        if attempt and job_id and not attempt.outcome:
            if not isinstance(self.scheduler, LocalProcessScheduler):
                self.scheduler.delete(job_id)
            elif process := local_process(attempt, job_id):
                process.terminate()
        self.production.job_id = None

    def get_state_handlers(self) -> dict[str, Any]:
        """Watch a stuck job too, to repeat its cause and to notice if it finishes after all."""
        return {"running": Watch(), "stuck": Watch()}

    def detect_completion(self) -> bool:
        """Tell whether the last submission has made all its files."""
        return bool(self.collect_assets())

    def after_completion(self) -> None:
        """Publish the page, and put any PSDs and glitch models in the project's store."""
        if not (success := self.success()):
            raise refusal(self.production, "there are no results to store")
        event, name, folder = self.production.event.name, self.production.name, success[0].folder
        pages = Path(config.get("general", "webroot"), event, name)
        report.publish(f"{event}: {name}", *success, pages)
        store = Store(root=config.get("storage", "directory"))
        for path in sorted([*folder.glob("*-psd.*"), *folder.glob("*-glitch.dat")]):
            with contextlib.suppress(AlreadyPresentException):  # A stored file is never replaced.
                store.add_file(event, name, file=str(path), new_name=f"{folder.name}-{path.name}")
        self.production.status = "uploaded"

    def collect_logs(self) -> dict[str, str]:
        """Return the cause of a failure, if there is one, and the last submission's logs."""
        if (attempt := Attempt.latest(self.production.rundir)) is None:
            return {}
        logs, absence = {}, attempt.file("absence.txt")
        if outcome := attempt.outcome:
            logs["Cause of failure"] = outcome.failure
        elif self.production.status == "stuck" and absence.is_file():
            logs["Cause of failure"] = absence.read_text()
        paths = (attempt.file(f"job.{end}") for end in ("err", "out", "log"))
        logs |= {path.name: path.read_text(errors="replace") for path in paths if path.is_file()}
        return {name: text for name, text in logs.items() if text}

    def result_pages(self) -> list[tuple[str, str]]:
        """Return each verdict, as a link to what it rests on."""
        return report.links(success[1], self._url) if (success := self.success()) else []

    def html(self) -> str:
        """Return the verdicts and pictures, or the cause of a failure."""
        failure = f"<p>{escape(self.collect_logs().get('Cause of failure', ''))}</p>"
        inner = report.body(*success, self._url) if (success := self.success()) else failure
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
            raise refusal(self.production, f"{cause} Run 'wavpsd check'.")
        try:
            scheduling.resources(self.production.meta)
            return self._read_ledger()
        except ValueError as error:
            # asimov would take a ValueError to mean that the analysis has not been built.
            raise refusal(self.production, str(error)) from None


class PsdPipeline(OneJobPipeline):
    """Model each detector's noise, and hand that to the analyses that need this one."""

    name = handover.STAGE
    # With this, asimov will not build an analysis that needs this one until the PSDs exist.
    available_outputs = ("psd",)

    def __init__(self, production: Any, category: str | None = None) -> None:
        super().__init__(production, category)
        if not self.incompatibility():
            patches.wrap(handover.PATCH)

    def reminders(self) -> list[str]:
        """Name the analyses that seem to be meant to need this one, and do not."""
        return [
            f"{other.name} will not be built: {cause}"
            for other in self.production.event.analyses
            if other.status == "ready" and (cause := handover.unmet_needs(other))
        ]

    def collect_assets(self) -> dict[str, Any]:
        """Return every detector's files, or nothing."""
        if not (success := self.success()):
            return {}
        attempt, outcome = success
        psds, xml, models = (
            {detector: str(attempt.file(name, detector)) for detector in outcome.verdicts}
            for name in ("psd.dat", "psd.xml.gz", "glitch.dat")
        )
        assets: dict[str, Any] = {"psds": psds, "xml psds": xml}
        paths = [*psds.values(), *xml.values()]
        if cleaned := {key: str(attempt.file(name)) for key, name in outcome.frames.items()}:
            assets |= {"data files": cleaned, "reconstructions": {"glitch": models}}
            paths += [*cleaned.values(), *models.values()]
        return assets if all(Path(path).is_file() for path in paths) else {}

    def _read_ledger(self) -> tuple[str, list[str]]:
        settings = settings_of(self.production)
        return settings.to_ini(), settings.notes

    def _remote_frames(self, attempt: Attempt) -> list[str]:
        settings, meta = attempt.settings, self.production.meta
        url_type = lookup(meta, "data.datafind url type") or "osdf"
        server = settings.datafind_url or frames.DATAFIND_SERVER
        for each in settings.detectors:
            if not (each.files or each.cache or each.channel == f"{each.name}:GWOSC"):
                refresh_scitoken(lambda: None)()
                each.files.extend(strain.datafind(each, settings.stretch, server, url_type))
        attempt.file("settings.ini").write_text(settings.to_ini())
        return [url for each in settings.detectors for url in each.files if frames.is_remote(url)]


class ReviewPipeline(OneJobPipeline):
    """Run ``wavpsd review`` on each bilby analysis that this one needs."""

    name = f"{handover.STAGE}-review"

    def collect_assets(self) -> dict[str, Any]:
        """Return the findings on each analysis, as JSON files, or nothing."""
        if not (success := self.success()):
            return {}
        files = {name: success[0].file(f"{name}/review.json") for name in success[1].verdicts}
        is_whole = all(x.is_file() and x.with_suffix(".html").is_file() for x in files.values())
        return {"reviews": {name: str(path) for name, path in files.items()}} if is_whole else {}

    def _read_ledger(self) -> tuple[str, list[str]]:
        if not (reviewed := list(filter(is_bilby, needed_by(self.production)))):
            raise ValueError(
                "its needs match no bilby analysis to review; write needs: [{pipeline: bilby}], "
                "or name one"
            )
        for each in reviewed:
            if not each.pipeline.detect_completion():
                raise ValueError(f"{each.name} has no final result in {each.rundir}")
        return as_ini({each.name: {"folder": each.rundir} for each in reviewed}), []

    def _remote_frames(self, attempt: Attempt) -> list[str]:
        # On demand, since it loads Bilby.
        from wavpsd._hosts.bilby_review.strain import BilbyRun, remote_frames

        refresh_scitoken(lambda: None)()
        runs = (BilbyRun(each["folder"]) for each in attempt.sections.values())
        return list(dict.fromkeys(url for run in runs for url in remote_frames(run)))
