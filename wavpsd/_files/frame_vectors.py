"""Read part of one long frame's channel, which LAL can only read whole, and in three copies.

GWOSC's files hold 4096 s in one frame. The layout is that of version 8 of the frame format
(LIGO-T970130). What this does not know is left to LAL.
"""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from wavpsd._core.arrays import Floats

_FILE_HEADER, _VERSION, _DICTIONARY = 40, 8, 1
_TYPES = {2: "f8", 3: "f4"}
_RAW, _GZIP, _LITTLE_ENDIAN = 0, 1, 256
_BLOCK = 2**22


@dataclass(frozen=True)
class Vector:
    """Where a channel's samples lie in a file, and their times from the frame's start."""

    path: Path
    position: int
    dtype: np.dtype[Any]
    is_packed: bool
    size: int
    step: float
    delay: float

    def read(self, first: int, stop: int) -> Floats:
        """Return some of the samples."""
        samples = np.empty(stop - first, self.dtype)
        target, skipped = samples.view(np.uint8), first * self.dtype.itemsize
        with self.path.open("rb") as file:
            file.seek(self.position + (0 if self.is_packed else skipped))
            done = -skipped if self.is_packed else 0
            for block in (
                _inflated(file) if self.is_packed else iter(lambda: file.read(_BLOCK), b"")
            ):
                part = np.frombuffer(block, np.uint8)[max(-done, 0) : target.size - done]
                target[max(done, 0) :][: part.size] = part
                if (done := done + len(block)) >= target.size:
                    return samples.astype(self.dtype.newbyteorder("="), copy=False)
        raise ValueError("the frame file is damaged: a channel stops short")


def _inflated(file: BinaryIO) -> Iterator[bytes]:
    stream = zlib.decompressobj()
    while not stream.eof and (packed := stream.unconsumed_tail or file.read(_BLOCK)):
        yield stream.decompress(packed, _BLOCK)


class _Fields:
    """Reads the fields of a file's structures in turn."""

    def __init__(self, file: BinaryIO, order: str) -> None:
        self.file, self._order = file, order

    def numbers(self, codes: str) -> tuple[Any, ...]:
        layout = self._order + codes
        return struct.unpack(layout, self.file.read(struct.calcsize(layout)))

    def text(self) -> str:
        return self.file.read(self.numbers("H")[0]).rstrip(b"\0").decode(errors="replace")

    def structures(self, size: int) -> Iterator[str]:
        """Yield each structure's kind, with the file at its first field."""
        kinds, position = {}, _FILE_HEADER
        while position < size:
            self.file.seek(position)
            length, _, number, _ = self.numbers("QBBI")
            if length == 0:
                return
            position += length
            if number == _DICTIONARY:
                name = self.text()
                kinds[self.numbers("H")[0]] = name
            elif number in kinds:
                yield kinds[number]


def find_vector(path: Path, frame_second: int, channel: str) -> Vector | None:
    """Find a processed channel in the frame that starts in some GPS second."""
    with path.open("rb") as file:
        header = file.read(_FILE_HEADER)
        if header[5] != _VERSION:
            return None
        fields, in_frame, delay = _Fields(file, "<" if header[12] == 0x34 else ">"), False, None
        for kind in fields.structures(path.stat().st_size):
            if kind == "FrameH":
                fields.text()
                in_frame, delay = fields.numbers("iIII")[-1] == frame_second, None
            elif in_frame and kind == "FrProcData":
                name, _comment = fields.text(), fields.text()
                delay = fields.numbers("HHd")[-1] if name == channel else None
            elif kind == "FrVect" and delay is not None:
                return _vector(path, fields, delay)
    return None


def _vector(path: Path, fields: _Fields, delay: float) -> Vector | None:
    fields.text()
    compression, kind, size, length = fields.numbers("HHQQ")
    position = fields.file.tell()
    fields.file.seek(position + length)
    dimensions, _, step, origin = fields.numbers("IQdd")
    scheme = compression & ~_LITTLE_ENDIAN
    if kind not in _TYPES or scheme not in (_RAW, _GZIP) or dimensions != 1 or origin:
        return None
    _units = fields.text(), fields.text()
    if fields.numbers("HI")[0]:  # Another vector continues this one.
        return None
    dtype = np.dtype(("<" if compression & _LITTLE_ENDIAN else ">") + _TYPES[kind])
    return Vector(path, position, dtype, scheme == _GZIP, size, step, delay)
