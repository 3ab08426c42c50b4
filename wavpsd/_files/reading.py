"""Read one strain file, telling its format from its first bytes and never from its name."""

import dataclasses
import math
from collections.abc import Callable
from pathlib import Path

import h5py

from wavpsd._core.arrays import Span

from .arrays import is_npz, read_npy, read_npz
from .frames import read_frame
from .hdf5 import read_hdf5
from .recording import ALL_TIME, NoSuchChannelError, Recording, detector_in, span_in
from .text import read_text

_HEAD_BYTES = 512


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
    Of a frame file, only what lies in ``span`` is read.
    """
    try:
        recording = _read(path, channel, sample_rate, report, span)
        if not recording.samples.size and recording.extent:
            return recording
        if recording.samples.ndim != 1:
            raise ValueError(f"the strain has shape {recording.samples.shape}, not one dimension")
        if sample_rate and not math.isclose(sample_rate, recording.sample_rate, rel_tol=1e-9):
            raise ValueError(
                f"the file is sampled at {recording.sample_rate:.10g} Hz, not the "
                f"{sample_rate:.10g} Hz of --sample-rate, which does not resample"
            )
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror or error}") from error
    except ValueError as error:
        kind = NoSuchChannelError if isinstance(error, NoSuchChannelError) else ValueError
        raise kind(f"{path}: {error}") from error
    except MemoryError:
        raise
    except Exception as error:  # The hosts' readers raise all kinds on files they do not expect.
        raise ValueError(f"{path}: cannot be read ({type(error).__name__}: {error})") from error
    return _completed_from_name(recording if lazy else recording.loaded(), path.name)


def _read(
    path: Path,
    channel: str | None,
    sample_rate: float | None,
    report: Callable[[float], None],
    span: Span,
) -> Recording:
    if path.exists() and not path.is_file():
        raise ValueError("is a folder or a pipe; name the strain files themselves")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise ValueError("the file is empty")
    if head.startswith(b"IGWD"):
        return read_frame(path, channel, span)
    if head.startswith(b"\x93NUMPY"):
        return read_npy(path, channel, sample_rate)
    if is_npz(head):
        return read_npz(path, channel, sample_rate)
    if head.startswith(b"\x89HDF") or h5py.is_hdf5(path):
        return read_hdf5(path, channel, sample_rate)
    return read_text(path, channel, sample_rate, report)


def _completed_from_name(recording: Recording, name: str) -> Recording:
    """Fill in what the content left open, if the name's duration shows that it still applies."""
    start, span = recording.start, span_in(name)
    duration = recording.samples.size / recording.sample_rate
    if start is None and span and math.isclose(span[1] - span[0], duration):
        start = float(span[0])
    detector = recording.detector or detector_in(name)
    return dataclasses.replace(recording, start=start, detector=detector)
