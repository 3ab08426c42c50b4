"""Read strain from text: GWOSC's format, or any table of strain or of time and strain."""

import dataclasses
import re
from collections.abc import Callable
from pathlib import Path

from wavpsd._input.tables import read_table

from .columns import from_columns
from .recording import Recording


def read_text(
    path: Path, channel: str | None, sample_rate: float | None, report: Callable[[float], None]
) -> Recording:
    """Read a text file, gzipped or not, reporting the share of it that has been read."""
    preamble, headings, table = read_table(path, report)
    rate = re.search(r"has\s+(\d+(?:\.\d+)?)\s+samples\s+per\s+second", preamble, re.IGNORECASE)
    recording = from_columns(
        list(table.T), headings, channel, float(rate[1]) if rate else sample_rate
    )
    return _with_gwosc_header(recording, preamble)


def _with_gwosc_header(recording: Recording, preamble: str) -> Recording:
    """Take the start and detector from GWOSC's comment lines, and hold the file to its length."""
    span = re.search(r"starting\s+GPS\s+([\d.]+)\s+duration\s+([\d.]+)", preamble, re.IGNORECASE)
    if span is None:
        return recording
    expected, found = round(float(span[2]) * recording.sample_rate), recording.samples.size
    if found != expected:
        problem = "is truncated" if found < expected else "is too long"
        raise ValueError(
            f"the file {problem}: its header promises {expected} samples, and it holds {found}"
        )
    detector = re.search(r"\bfor\s+([A-Z]\d)\b", preamble)
    return dataclasses.replace(
        recording, start=float(span[1]), detector=detector[1] if detector else ""
    )
