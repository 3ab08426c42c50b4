"""Choose some strain by the flags that the commands share, and read or fetch it."""

import argparse
import dataclasses
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from wavpsd._core.arrays import Span
from wavpsd._files.fetching import fetch, fetch_event
from wavpsd._files.joining import Named, cropped, join, summarise_names, too_long
from wavpsd._files.lists import named_files
from wavpsd._files.reading import read_file
from wavpsd._files.recording import NoSuchChannelError, Recording, detector_in, format_span
from wavpsd._input.strain import MAX_SAMPLES
from wavpsd._version import __version__

from .flags import REPEATED, detector, number, positive
from .terminal import Progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the strain files, and the flags that select from them or fetch strain."""
    add = parser.add_argument_group("strain").add_argument
    text = "HDF5, GWF, .npy, .npz, text or CSV, or a LAL cache or FFL that lists them"
    add("files", nargs="*", type=Path, metavar="FILE", help=text)
    text = "the channel, dataset or column, if it is not clear; one for each detector"
    add("--channel", metavar="NAME", help=text, **REPEATED)
    text = "for a file that gives none; or the rate to fetch, 4096 (default) or 16384"
    add("--sample-rate", type=positive, metavar="HZ", help=text)
    add("--start", type=number, metavar="GPS", help="use the data from this time")
    add("--end", type=number, metavar="GPS", help="use the data up to this time")
    text = "leave these GPS times out, such as a signal's; may be repeated"
    add("--exclude", nargs=2, type=number, metavar=("START", "END"), help=text, **REPEATED)
    text = "with no FILE, fetch this detector's data from GWOSC; otherwise label the data"
    add("--detector", type=detector, metavar="IFO", help=text, **REPEATED)
    text = "fetch the 32 s around this event: GW150914, or GW150914-v2 for one release"
    add("--event", metavar="NAME", help=text)


def inputs(arguments: argparse.Namespace) -> list[Path]:
    """Return the strain files and the lists that name them, which no output may replace."""
    return [*arguments.files, *named_files(arguments.files)]


class Source(NamedTuple):
    """One detector's strain, and the files that it came from."""

    recording: Recording
    files: list[Path]

    @property
    def record(self) -> dict[str, object]:
        """What an output records of its origin."""
        recording = self.recording
        return {
            "wavpsd_version": __version__,
            "source": [path.name for path in self.files] or ["GWOSC"],
            "detector": recording.detector,
            "channel": recording.channel,
            "sample_rate": recording.sample_rate,
            "start": recording.span[0],
            "end": recording.span[1],
        }


def require_one(sources: list[Source], advice: str) -> None:
    """Refuse the strain of several detectors."""
    if len(sources) > 1:
        first, second = (
            f"{each.files[0] if each.files else 'one strain'} is from {each.recording.detector}"
            for each in sources[:2]
        )
        raise ValueError(f"{first} but {second}; {advice}")


@dataclasses.dataclass(frozen=True)
class StrainRequest:
    """The strain that is wanted from some files, or from GWOSC. Each field is a flag's value."""

    files: Sequence[Path]
    channel: Sequence[str] = ()
    start: float | None = None
    end: float | None = None
    sample_rate: float | None = None
    detector: Sequence[str] = ()
    event: str | None = None
    exclude: Sequence[Span] = ()

    @classmethod
    def from_flags(cls, arguments: argparse.Namespace) -> Self:
        """Return what a command line asks for."""
        return cls(*(getattr(arguments, field.name) for field in dataclasses.fields(cls)))

    @property
    def name(self) -> str:
        """What a message calls the strain."""
        return summarise_names(self.files) or f"{', '.join(self.detector)} data from GWOSC"

    @property
    def span(self) -> Span:
        """The times that are wanted, with an open end as infinite."""
        start = -np.inf if self.start is None else self.start
        end = np.inf if self.end is None else self.end
        if start >= end:
            raise ValueError(
                f"--end must come after --start, but they run {format_span(start, end)}"
            )
        return start, end

    @cached_property
    def paths(self) -> list[Path]:
        """The strain files, with each list of files replaced by those that are needed."""
        return named_files(self.files, self.span, self.detector)

    @property
    def steps(self) -> int:
        """How many steps of progress `load` takes."""
        return len(self.paths) or len(self.detector) or 1

    def load(self, progress: Progress, *, allow_gaps: bool) -> list[Source]:
        """Return each detector's strain. A single HDF5 file is read only when it is sliced."""
        sources = []
        if not self.files:
            sources = [Source(each, []) for each in self._fetch(progress, allow_gaps)]
        elif self.event:
            raise ValueError(
                "--event fetches data; with files, choose times with --start and --end"
            )
        else:
            for name, parts in self.read(progress).items():
                joined = join(parts, self.start, self.end, allow_gaps=allow_gaps)
                used = [Path(path) for path, part in parts if part.samples.size]
                sources.append(Source(dataclasses.replace(joined, detector=name), used))
        edges = [time for each in sources for time in each.recording.span]
        for start, end in self.exclude:
            if not max(start, min(edges)) < min(end, max(edges)):
                raise ValueError(
                    f"{self.name}: --exclude {format_span(start, end)} holds none of the "
                    f"data, which run from {format_span(min(edges), max(edges))}"
                )
        return sources

    def read(self, progress: Progress) -> dict[str, list[Named]]:
        """Return what each file holds, by detector, with a step of progress for each file.

        A part that names no detector belongs to the only one there is, whose name may be empty.
        """
        parts, allowed = list(self._read_channels(progress)), self.detector
        for path, part in parts:
            if allowed and part.detector not in ("", *allowed):
                raise ValueError(
                    f"{path}: the data are from {part.detector}, not {' or '.join(allowed)}"
                )
        found = list(dict.fromkeys(part.detector for _, part in parts if part.detector))
        if len(detectors := {*found, *allowed}) < 2:
            return {"".join(detectors): parts}
        if bare := [path for path, part in parts if part.samples.size and not part.detector]:
            raise ValueError(
                f"{bare[0]}: the file names no detector; start its name with one, as H1-"
            )
        if absent := [name for name in allowed if name not in found]:
            raise ValueError(f"{self.name}: there is no strain from {absent[0]}")
        return {key: [each for each in parts if each[1].detector == key] for key in found}

    def _read_channels(self, progress: Progress) -> Iterator[Named]:
        """Read each file's channels. Every file must hold one, and every channel must be found."""
        channels: list[str | None] = [*dict.fromkeys(self.channel)] or [None]
        if len({detector_in(channel or "") for channel in channels}) < len(channels):
            raise ValueError("give one --channel for each detector, named like H1:STRAIN")
        seen, held = set(), 0
        for path in self.paths:
            progress.begin(f"reading {path.name}")
            lacking = {}
            for channel in channels:
                try:
                    whole = read_file(
                        path, channel, self.sample_rate, progress.report, lazy=True, span=self.span
                    )
                except NoSuchChannelError as error:
                    lacking[channel] = error
                    continue
                seen.add(channel)
                # A file that gives no times keeps that mark, so that it is joined to no other.
                recording = whole if whole.start is None else cropped(whole, self.start, self.end)
                held += recording.samples.size * isinstance(recording.samples, np.ndarray)
                if held > 3 * MAX_SAMPLES:  # in memory, for a network of detectors
                    raise too_long([str(each) for each in self.files])
                yield str(path), recording
            if len(lacking) == len(channels):
                raise lacking[channels[0]]
        if unseen := [channel for channel in channels if channel not in seen]:
            raise lacking[unseen[0]]

    def _fetch(self, progress: Progress, allow_gaps: bool) -> Iterator[Recording]:
        if not self.detector or not (self.event or np.isfinite(self.span).all()):
            raise ValueError(
                "give strain files, or fetch from GWOSC with --detector and either --event "
                "or both --start and --end"
            )
        if self.event and np.isfinite(self.span).any():
            raise ValueError("give either --event or --start and --end, not both")
        if self.channel:
            raise ValueError(
                "--channel selects from a file; GWOSC serves one strain for a detector"
            )
        for name in dict.fromkeys(self.detector):
            progress.begin(f"fetching {name} data from GWOSC")
            if self.event:
                yield fetch_event(name, self.event, self.sample_rate)
            else:
                yield fetch(name, *self.span, self.sample_rate, allow_gaps=allow_gaps)
