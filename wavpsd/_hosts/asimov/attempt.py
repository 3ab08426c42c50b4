"""The folder of one submission, through which the job and asimov speak.

Each submission has a new folder. So a second run cannot disturb a job that is still going, or
change a PSD whose path another analysis has already been given.
"""

import json
import re
from dataclasses import asdict, dataclass, field
from pathlib import Path

from wavpsd._files.atomic import replacing

from .settings import Settings


@dataclass(frozen=True)
class Outcome:
    """How a job ended: with the cause of its failure, or with its verdicts.

    Attributes
    ----------
    verdicts : dict
        For each detector, or for each analysis that was reviewed.
    flagged : list
        The keys of those verdicts on which someone should act.
    frames : dict
        The name of each detector's cleaned frame file, if glitches were subtracted.
    start : float or None
        The GPS time from which every detector has unbroken strain up to the segment.
    """

    failure: str = ""
    verdicts: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    flagged: list[str] = field(default_factory=list)
    frames: dict[str, str] = field(default_factory=dict)
    start: float | None = None

    @property
    def warnings(self) -> list[str]:
        """What the terminal must show."""
        return [f"{name}: {self.verdicts[name]}" for name in self.flagged] + self.notes


@dataclass(frozen=True)
class Attempt:
    """The names of a submission's files."""

    folder: Path

    @classmethod
    def latest(cls, rundir: str | None) -> "Attempt | None":
        """Return the last submission in an analysis's run directory, if there is one."""
        number = _count(rundir) if rundir else 0
        return cls(Path(rundir, f"attempt-{number}")) if rundir and number else None

    @classmethod
    def create(cls, rundir: str, configuration: str) -> "Attempt":
        """Make the next folder."""
        attempt = cls(Path(rundir, f"attempt-{_count(rundir) + 1}"))
        attempt.folder.mkdir(parents=True)
        attempt.file("settings.ini").write_text(configuration)
        return attempt

    def file(self, name: str, detector: str = "") -> Path:
        """Return the path of a file of the job's, or of one detector's."""
        return self.folder / (f"{detector}-{name}" if detector else name)

    @property
    def settings(self) -> Settings:
        """What the job was asked to do."""
        return Settings.read(self.file("settings.ini"))

    @property
    def outcome(self) -> Outcome | None:
        """How the job ended, or None if it has not said."""
        try:
            return Outcome(**json.loads(self.file("outcome.json").read_text()))
        except FileNotFoundError:
            return None

    def conclude(self, outcome: Outcome) -> None:
        """Record the outcome. This comes last, so that a success vouches for the other files."""
        with replacing(self.file("outcome.json"), ".json") as draft:
            draft.write_text(json.dumps(asdict(outcome), indent=2) + "\n")


def _count(rundir: str) -> int:
    names = (re.fullmatch(r"attempt-(\d+)", path.name) for path in Path(rundir).glob("attempt-*"))
    return max((int(name[1]) for name in names if name), default=0)
