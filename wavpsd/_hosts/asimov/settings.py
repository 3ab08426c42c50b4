"""All that a job needs to know, and the ini file that carries it there."""

import configparser
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

_HEADER = "; A record, rewritten from the ledger at each submission. Change the ledger instead.\n"


@dataclass(frozen=True)
class Detector:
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
class Signal:
    """The event's time, and a trigger's parameters or else the chirp masses to look between."""

    time: float
    chirp_masses: list[float]
    trigger: dict[str, Any] | None


@dataclass(frozen=True)
class Settings:
    """One analysis. Times are GPS, and lengths are in seconds."""

    method: str
    at_segment: bool
    segment_start: float
    segment_length: float
    roll_off: float
    sample_rate: float
    stretch_length: float
    datafind_url: str | None
    notes: list[str]
    detectors: list[Detector]
    subtract_glitches: bool = False
    signal: Signal | None = None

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
        sections = {"wavpsd": asdict(self)}
        sections |= {each.pop("name"): each for each in sections["wavpsd"].pop("detectors")}
        return write_ini(sections)

    @classmethod
    def read(cls, path: Path) -> "Settings":
        """Read what `to_ini` wrote."""
        sections = read_ini(path)
        own = sections.pop("wavpsd")
        own["signal"] = Signal(**own["signal"]) if own.get("signal") else None
        return cls(**own, detectors=[Detector(name, **values) for name, values in sections.items()])


def write_ini(sections: dict[str, dict[str, Any]]) -> str:
    """Return the text of an ini file whose values are JSON."""
    return _HEADER + "".join(
        f"\n[{name}]\n" + "".join(f"{key} = {json.dumps(v)}\n" for key, v in values.items())
        for name, values in sections.items()
    )


def read_ini(path: Path) -> dict[str, dict[str, Any]]:
    """Read what `write_ini` wrote."""
    ini = configparser.RawConfigParser()
    ini.read_string(path.read_text())
    return {
        name: {key: json.loads(text) for key, text in ini[name].items()} for name in ini.sections()
    }
