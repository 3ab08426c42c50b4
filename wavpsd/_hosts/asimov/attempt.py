"""The folder of one submission: the settings that asimov gives the job, and the job's outcome.

Each submission has a new folder. So a second run cannot disturb a job that is still going, or
change a PSD whose path another analysis has already been given.
"""

import configparser
import json
import re
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from wavpsd._files.atomic import replacing


@dataclass(frozen=True)
class DetectorSettings:
    """Where one detector's strain is, and the frequencies that matter, in Hz."""

    name: str
    channel: str | None
    files: list[str]
    cache: str | None
    frame_type: str | None
    minimum_frequency: float | None
    maximum_frequency: float | None
    suppressed: list[float] | None


@dataclass(frozen=True)
class Settings:
    """What the job that makes the PSDs must do. Times are GPS, and lengths are in seconds."""

    method: str
    at_segment: bool
    segment_start: float
    segment_length: float
    roll_off: float
    sample_rate: float
    stretch_length: float
    datafind_url: str | None
    notes: list[str]
    detectors: list[DetectorSettings]
    subtract_glitches: bool = False
    #: The event's ``time``, the ``chirp_masses`` to look between, and any ``trigger`` to protect.
    signal: dict[str, Any] | None = None

    @property
    def segment(self) -> tuple[float, float]:
        """The times that the likelihood sees."""
        return self.segment_start, self.segment_start + self.segment_length

    @property
    def stretch(self) -> tuple[float, float]:
        """The times to read, as far as the files hold them."""
        middle = self.segment_start + self.segment_length / 2
        return middle - self.stretch_length / 2, middle + self.stretch_length / 2

    def to_ini(self) -> str:
        """Return a section for the analysis and one for each detector."""
        own = asdict(self)
        return as_ini({"wavpsd": own} | {each.pop("name"): each for each in own.pop("detectors")})


def as_ini(sections: dict[str, dict[str, Any]]) -> str:
    """Return the text of an ini file whose values are JSON."""
    header = "; A record, rewritten from the ledger at each submission. Change the ledger instead."
    return f"{header}\n" + "".join(
        f"\n[{name}]\n" + "".join(f"{key} = {json.dumps(v)}\n" for key, v in values.items())
        for name, values in sections.items()
    )


@dataclass
class Outcome:
    """How a job ended: with the cause of its failure, or with its verdicts."""

    failure: str = ""
    verdicts: dict[str, str] = field(default_factory=dict)  # by detector, or by reviewed analysis
    notes: list[str] = field(default_factory=list)
    flagged: list[str] = field(default_factory=list)  # the verdicts on which someone should act
    frames: dict[str, str] = field(default_factory=dict)  # each detector's file of cleaned strain
    start: float | None = None  # from which every detector has unbroken strain up to the segment

    @property
    def warnings(self) -> list[str]:
        """What the terminal must show."""
        return [f"{name}: {self.verdicts[name]}" for name in self.flagged] + self.notes


@dataclass(frozen=True)
class Attempt:
    """The files of one submission."""

    folder: Path

    @classmethod
    def latest(cls, rundir: str | None) -> "Attempt | None":
        """Return the last submission in an analysis's run directory, if there is one."""
        return cls(Path(rundir, f"attempt-{_count(rundir)}")) if rundir and _count(rundir) else None

    @classmethod
    def create(cls, rundir: str, configuration: str) -> "Attempt":
        """Make the next folder, with the text of its settings."""
        attempt = cls(Path(rundir, f"attempt-{_count(rundir) + 1}"))
        attempt.folder.mkdir(parents=True)
        attempt.file("settings.ini").write_text(configuration)
        return attempt

    def file(self, name: str, detector: str = "") -> Path:
        """Return the path of a file of the job's, or of one detector's."""
        return self.folder / (f"{detector}-{name}" if detector else name)

    @property
    def sections(self) -> dict[str, dict[str, Any]]:
        """What `as_ini` was given for the settings."""
        ini = configparser.RawConfigParser()
        ini.read_string(self.file("settings.ini").read_text())
        return {name: {k: json.loads(v) for k, v in ini[name].items()} for name in ini.sections()}

    @property
    def settings(self) -> Settings:
        """What a job that makes PSDs was asked to do."""
        own = (sections := self.sections).pop("wavpsd")
        return Settings(**own, detectors=[DetectorSettings(n, **x) for n, x in sections.items()])

    @property
    def outcome(self) -> Outcome | None:
        """How the job ended, or None if it has not said."""
        path = self.file("outcome.json")
        return Outcome(**json.loads(path.read_text())) if path.is_file() else None

    def conclude(self, outcome: Outcome) -> None:
        """Record the outcome. This comes last, so that a success vouches for the other files."""
        with replacing(self.file("outcome.json"), ".json") as draft:
            draft.write_text(json.dumps(asdict(outcome), indent=2) + "\n")


def _count(rundir: str) -> int:
    names = (re.fullmatch(r"attempt-(\d+)", path.name) for path in Path(rundir).glob("attempt-*"))
    return max((int(name[1]) for name in names if name), default=0)
