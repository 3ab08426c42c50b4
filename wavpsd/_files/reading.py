"""Read one strain file, telling its format from its first bytes and never from its name."""

import dataclasses
import math
import re
from collections.abc import Callable
from pathlib import Path

import h5py

from wavpsd._core.arrays import Span
from wavpsd._input.paths import reading
from wavpsd._input.tables import read_npy, read_table

from .arrays import read_hdf5, read_npz
from .columns import from_columns
from .frames import read_frame
from .recording import ALL_TIME, Recording, detector_in, span_in


def read_file(
    path: Path,
    channel: str | None = None,
    sample_rate: float | None = None,
    report: Callable[[float], None] = lambda share: None,
    *,
    lazy: bool = False,
    span: Span = ALL_TIME,
) -> Recording:
    """Read a file. Whatever goes wrong is a ValueError that starts with the file's name.

    If ``lazy``, the samples of HDF5 in a host's layout are `Stored`, and only read when sliced.
    Of a frame file, only what lies in ``span`` is read. Of text, the share read is reported.
    """
    with reading(path):
        if path.exists() and not path.is_file():
            raise ValueError("is a folder or a pipe; name the strain files themselves")
        with path.open("rb") as file:
            head = file.read(512)
        if not head:
            raise ValueError("the file is empty")
        if head.startswith(b"IGWD"):
            recording = read_frame(path, channel, span)
        elif head.startswith(b"\x93NUMPY"):
            recording = from_columns(read_npy(path), channel, sample_rate)
        elif head.startswith(b"PK\x03\x04") and b".npy" in head:  # A spreadsheet is a zip file too.
            recording = read_npz(path, channel, sample_rate)
        elif head.startswith(b"\x89HDF") or h5py.is_hdf5(path):
            recording = read_hdf5(path, channel, sample_rate)
        else:
            recording = _read_text(path, channel, sample_rate, report)
        if not recording.samples.size and recording.extent:
            return recording
        if sample_rate and not math.isclose(sample_rate, recording.sample_rate, rel_tol=1e-9):
            raise ValueError(
                f"the file is sampled at {recording.sample_rate:.10g} Hz, not the "
                f"{sample_rate:.10g} Hz of --sample-rate, which does not resample"
            )
    # The file's name fills in what is left open, if its duration shows that it still applies.
    start, named = recording.start, span_in(path.name)
    if start is None and named and math.isclose(named[1] - named[0], recording.span[1]):
        start = float(named[0])
    detector = recording.detector or detector_in(path.name)
    recording = dataclasses.replace(recording, start=start, detector=detector)
    return recording if lazy else recording.loaded()


def _read_text(
    path: Path, channel: str | None, sample_rate: float | None, report: Callable[[float], None]
) -> Recording:
    """Read a table. GWOSC's comment lines give its rate, start, length and detector."""
    preamble, columns = read_table(path, report)
    rate = re.search(r"has\s+(\d+(?:\.\d+)?)\s+samples\s+per\s+second", preamble, re.IGNORECASE)
    recording = from_columns(columns, channel, float(rate[1]) if rate else sample_rate)
    span = re.search(r"starting\s+GPS\s+([\d.]+)\s+duration\s+([\d.]+)", preamble, re.IGNORECASE)
    if span is None:
        return recording
    expected, found = round(float(span[2]) * recording.sample_rate), recording.samples.size
    if found != expected:
        problem = "is truncated" if found < expected else "is too long"
        raise ValueError(
            f"the file {problem}: its header promises {expected} samples, and it holds {found}"
        )
    named = re.search(r"\bfor\s+([A-Z]\d)\b", preamble)
    return dataclasses.replace(recording, start=float(span[1]), detector=named[1] if named else "")
