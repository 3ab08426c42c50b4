"""Read the lists in which analyses name their frames: LAL caches and Virgo's FFL files."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from urllib.parse import unquote, urlsplit

from wavpsd._core.arrays import Span

from .recording import ALL_TIME, detector_in, format_span

_NUMBER = r"(\d+(?:\.\d*)?|-)"
# OBSERVATORY DESCRIPTION START DURATION URL, and PATH START DURATION and two times of events.
_CACHE = re.compile(rf"[A-Z\d-]+\s+\S+\s+{_NUMBER}\s+{_NUMBER}\s+(\S*[/.]\S*[A-Za-z].*)")
_FFL = re.compile(rf"(.*\.(?:gwf|ffl|h5|hdf5?))(?:\s+{_NUMBER}\s+{_NUMBER}(?:\s+\S+){{0,2}})?")


def named_files(
    paths: Sequence[Path], span: Span = ALL_TIME, detectors: Sequence[str] = ()
) -> list[Path]:
    """Replace each list by its files that reach into a span and may be of some detectors."""
    files = []
    for path in paths:
        if not _is_list(path):
            files.append(path)
            continue
        entries = list(_entries(path))
        found = [file for file, (start, end) in entries if start < span[1] and end > span[0]]
        if not found:
            starts, ends = zip(*(times for _, times in entries), strict=True)
            raise ValueError(
                f"{path}: it lists no file in the range; its files run from "
                + format_span(min(starts), max(ends))
            )
        own = [file for file in found if detector_in(file.name) in ("", *detectors)]
        files += dict.fromkeys(own if detectors and own else found)
    return files


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(map(str.strip, text.splitlines()), 1):
        if line and not line.startswith("#"):
            yield number, line


def _is_list(path: Path) -> bool:
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):  # The strain's reader says why.
        return False
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        head = file.read(2**16)
    _, line = next(_lines(head), (0, ""))
    return "\0" not in head and bool(_CACHE.fullmatch(line) or _FFL.fullmatch(line))


def _entries(path: Path, *outer: Path) -> Iterator[tuple[Path, Span]]:
    if path.resolve() in outer:
        raise ValueError(f"{path}: this list of files includes itself")
    for number, line in _lines(path.read_text("utf-8-sig", errors="surrogateescape")):
        if match := _CACHE.fullmatch(line):
            start, duration, name = match.groups()
        elif match := _FFL.fullmatch(line):
            name, start, duration = match.groups()
        else:
            raise ValueError(f"{path}: line {number} is no entry of a cache or FFL: {line[:80]!r}")
        if (url := urlsplit(name)).scheme not in ("", "file"):
            raise ValueError(f"{path}: line {number} names {name}; only local files are read")
        file = Path(unquote(url.path) if url.scheme else name)
        # LAL takes a relative name from the working folder, and people from the list's.
        file = file if file.is_absolute() or file.exists() else path.parent / file
        if file.suffix == ".ffl":
            yield from _entries(file, path.resolve(), *outer)
        elif "-" in (start, duration) or not float(duration or 0):
            yield file, ALL_TIME
        else:
            yield file, (float(start), float(start) + float(duration))
