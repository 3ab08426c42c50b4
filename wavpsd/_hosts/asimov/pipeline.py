"""The stage that makes the PSDs, and a glitch model if it is asked for one."""

import contextlib
from pathlib import Path
from typing import Any

from asimov import config
from asimov.scheduler import HTCondor
from asimov.storage import AlreadyPresentException, Store

from . import condor, handover, report, strain
from .attempt import Attempt, Outcome
from .job import Job
from .ledger import settings_of

_PSDS = {"psds": "psd.dat", "xml psds": "psd.xml.gz"}


class Wavpsd(Job):
    """Model each detector's noise in one job, and hand that to the analyses that need this one."""

    name = handover.STAGE
    # With this, asimov will not build an analysis that needs this one until the PSDs exist.
    available_outputs = ("psd",)
    _module = "wavpsd._cli.asimov_job"

    def __init__(self, production: Any, category: str | None = None) -> None:
        super().__init__(production, category)
        if not self.incompatibility():
            handover.register()

    def reminders(self) -> list[str]:
        """Name the analyses that seem to be meant to need this one, and do not."""
        return [
            f"{other.name} will not be built: {cause}"
            for other in self.production.event.analyses
            if other.status == "ready" and (cause := handover.stranded(other))
        ]

    def collect_assets(self) -> dict[str, Any]:
        """Return every detector's files, or nothing."""
        if not (success := self.success()):
            return {}
        attempt, outcome = success

        def files(name: str) -> dict[str, str]:
            return {detector: str(attempt.file(name, detector)) for detector in outcome.verdicts}

        assets: dict[str, Any] = {key: files(name) for key, name in _PSDS.items()}
        paths = [path for each in assets.values() for path in each.values()]
        if outcome.frames:
            frames = {key: str(attempt.file(name)) for key, name in outcome.frames.items()}
            assets |= {"data files": frames, "reconstructions": {"glitch": files("glitch.dat")}}
            paths += [*frames.values(), *files("glitch.dat").values()]
        return assets if all(Path(path).is_file() for path in paths) else {}

    def after_completion(self) -> None:
        """Publish the page, and put the PSDs and glitch models in the project's store."""
        super().after_completion()
        analysis, store = self.production, Store(root=config.get("storage", "directory"))
        attempt = Attempt.latest(analysis.rundir)
        assert attempt is not None
        for path in sorted([*attempt.folder.glob("*-psd.*"), *attempt.folder.glob("*-glitch.dat")]):
            name = f"{attempt.folder.name}-{path.name}"  # A stored file is never replaced.
            with contextlib.suppress(AlreadyPresentException):
                store.add_file(analysis.event.name, analysis.name, file=str(path), new_name=name)

    def _read_ledger(self) -> tuple[str, list[str]]:
        settings = settings_of(self.production)
        return settings.to_ini(), settings.notes

    def _locate_inputs(self, attempt: Attempt) -> list[str]:
        if not isinstance(self.scheduler, HTCondor):
            return []
        settings = condor.with_frames(attempt.settings, self.production.meta)
        attempt.file("settings.ini").write_text(settings.to_ini())
        return [url for each in settings.detectors for url in each.files if strain.is_remote(url)]

    def _body(self, attempt: Attempt, outcome: Outcome, url: str) -> str:
        return report.body(attempt, outcome, url)

    def _shown(self, attempt: Attempt, outcome: Outcome) -> list[Path]:
        return [path for name in outcome.verdicts for path in attempt.folder.glob(f"{name}-*")]
