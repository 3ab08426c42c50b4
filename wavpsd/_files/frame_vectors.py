"""Read part of one long frame's channel, which LAL, and so GWpy, can only read whole.

GWOSC's files hold 4096 s in one frame. To give 32 s of one at 4096 Hz, GWpy takes 260 MB, and this
takes 15 MB. The layout is that of version 8 of the frame format (LIGO-T970130).
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from wavpsd._core.arrays import Floats, Span

HEADER_BYTES, BLOCK_BYTES = 40, 2**22


def samples_in(span: Span, start: float, step: float, size: int) -> slice:
    """Return the samples of a series that reach into a span."""
    low, high = np.clip((np.array(span) - start) / step, 0, size)
    return slice(math.floor(low), math.ceil(high))


class _Fields:
    """Reads the fields of a frame file's structures in turn."""

    def __init__(self, file: io.BufferedReader) -> None:
        header = file.read(HEADER_BYTES)
        self.file, self.version, self._order = file, header[5], "<" if header[12] == 0x34 else ">"

    def numbers(self, codes: str) -> tuple[Any, ...]:
        layout = self._order + codes
        return struct.unpack(layout, self.file.read(struct.calcsize(layout)))

    def text(self) -> str:
        return self.file.read(self.numbers("H")[0]).rstrip(b"\0").decode(errors="replace")

    def structures(self, size: int) -> Iterator[tuple[str, str]]:
        """Yield the kind and name of frames, channels and vectors, with the file after the name."""
        kinds, position, length = {}, HEADER_BYTES, 1
        while position < size and length:
            self.file.seek(position)
            length, _, number, _ = self.numbers("QBBI")
            position += length
            if number == 1:  # An entry of the file's dictionary, which numbers the kinds.
                name = self.text()
                kinds[self.numbers("H")[0]] = name
            elif kinds.get(number) in ("FrameH", "FrProcData", "FrVect"):
                yield kinds[number], self.text()


def read_vector(
    path: Path, frame_start: float, channel: str, span: Span
) -> tuple[Floats, float, float] | None:
    """Return a span of a processed channel, its start and its step, or None to leave it to LAL."""
    with path.open("rb") as file:
        fields, in_frame, delay = _Fields(file), False, None
        for kind, name in fields.structures(path.stat().st_size if fields.version == 8 else 0):
            if kind == "FrameH":
                in_frame, delay = fields.numbers("iIII")[-1] == math.floor(frame_start), None
            elif kind == "FrProcData" and in_frame:
                _comment = fields.text()
                delay = fields.numbers("HHd")[-1] if name == channel else None
            elif kind == "FrVect" and delay is not None:
                return _read_span(fields, frame_start + delay, span)
    return None


def _read_span(fields: _Fields, start: float, span: Span) -> tuple[Floats, float, float] | None:
    """Read from a vector of floats that is raw or gzipped, and that no other vector continues."""
    compression, kind, size, length = fields.numbers("HHQQ")
    file, position = fields.file, fields.file.tell()
    file.seek(position + length)
    dimensions, _, step, origin = fields.numbers("IQdd")
    is_little_endian, scheme = divmod(compression, 256)
    if kind not in (2, 3) or scheme not in (0, 1) or dimensions != 1 or origin:
        return None
    _units = fields.text(), fields.text()
    if fields.numbers("HI")[0]:
        return None
    dtype = np.dtype(("<" if is_little_endian else ">") + ("f8" if kind == 2 else "f4"))
    part = samples_in(span, start, step, size)
    skipped, wanted = part.start * dtype.itemsize, (part.stop - part.start) * dtype.itemsize
    file.seek(position + (0 if scheme else skipped))
    kept, stream = bytearray(0 if scheme else wanted), zlib.decompressobj()
    del kept[file.readinto(kept) :]
    while len(kept) < wanted:
        if stream.eof or not (packed := stream.unconsumed_tail or file.read(BLOCK_BYTES)):
            raise ValueError("the frame file is damaged: a channel stops short")
        block = stream.decompress(packed, BLOCK_BYTES)
        kept += block[skipped : skipped + wanted - len(kept)]
        skipped = max(skipped - len(block), 0)
    samples = np.frombuffer(kept, dtype).astype(dtype.newbyteorder("="), copy=False)
    return samples, start + part.start * step, step
