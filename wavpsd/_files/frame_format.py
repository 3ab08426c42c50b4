"""What we read of the frame format (version 8, LIGO-T970130) without LAL.

LAL crashes on a broken file, and it, and so GWpy, reads a frame only whole. GWOSC's files hold
4096 s in one frame. To give 32 s of one at 4096 Hz, GWpy takes 260 MB, and this takes 15 MB.
"""

import io
import math
import os
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from wavpsd._core.arrays import Floats, Span

_HEADER_BYTES, _BLOCK_BYTES = 40, 2**22


def samples_in(span: Span, start: float, step: float, size: int) -> slice:
    """Return the samples of a series that reach into a span."""
    low, high = np.clip((np.array(span) - start) / step, 0, size)
    return slice(math.floor(low), math.ceil(high))


class _Fields:
    """Reads the fields of a frame file's structures in turn."""

    def __init__(self, file: io.BufferedReader) -> None:
        self.file, self.size = file, os.fstat(file.fileno()).st_size
        header = file.read(_HEADER_BYTES).ljust(_HEADER_BYTES)
        # The header holds the version, the kind of checksum, and 0x1234 in the file's byte order.
        self.version, self.has_checksum = header[5], header[39] == 1
        self.order = "<" if header[12] == 0x34 else ">"

    def numbers(self, codes: str) -> tuple[Any, ...]:
        layout = self.order + codes
        return struct.unpack(layout, self.file.read(struct.calcsize(layout)))

    def text(self) -> str:
        return self.file.read(self.numbers("H")[0]).rstrip(b"\0").decode(errors="replace")

    def structures(self) -> Iterator[tuple[str, str]]:
        """Yield the kind and name of frames, channels and vectors, with the file after the name."""
        kinds, position, length = {}, _HEADER_BYTES, 1
        while self.version == 8 and position < self.size and length:
            self.file.seek(position)
            length, _, number, _ = self.numbers("QBBI")
            position += length
            if number == 1:  # An entry of the file's dictionary, which numbers the kinds.
                name = self.text()
                kinds[self.numbers("H")[0]] = name
            elif kinds.get(number) in ("FrameH", "FrProcData", "FrVect"):
                yield kinds[number], self.text()


def require_whole(path: Path) -> None:
    """Check the closing record and the checksum."""
    with path.open("rb") as file:
        fields = _Fields(file)
        file.seek(max(fields.size - 64, 0))
        footer, order = file.read(), fields.order
        # The record starts with its own length, which depends on the version of the format.
        if not any(footer[-n:].startswith(struct.pack(order + "Q", n)) for n in range(30, 65)):
            raise ValueError(f"the file is truncated: it has {fields.size} bytes and no end record")
        (recorded,) = struct.unpack(order + "I", footer[-4:])
        is_recorded = fields.version == 8 and fields.has_checksum and recorded
        if is_recorded and recorded != _posix_checksum(file, fields.size - 4):
            raise ValueError("the frame file is damaged: its checksum is wrong")


def _posix_checksum(file: io.BufferedReader, count: int) -> int:
    """Return ``cksum`` of the first bytes of a file. It is zlib's CRC with the bits mirrored."""
    crc, mirrored = 0xFFFFFFFF, bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
    file.seek(0)
    while block := file.read(min(count - file.tell(), _BLOCK_BYTES)):
        crc = zlib.crc32(block.translate(mirrored), crc)
    length = count.to_bytes(-(-count.bit_length() // 8), "little")
    return int(f"{zlib.crc32(length.translate(mirrored), crc):032b}"[::-1], 2)


def read_vector(
    path: Path, frame_start: float, channel: str, span: Span
) -> tuple[Floats, float, float] | None:
    """Return a span of a processed channel, its start and its step, or None to leave it to LAL."""
    with path.open("rb") as file:
        fields, in_frame, delay = _Fields(file), False, None
        for kind, name in fields.structures():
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
    # Kinds 2 and 3 are floats of 8 and 4 bytes. Scheme 0 is raw, and 1 is gzip.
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
        if stream.eof or not (packed := stream.unconsumed_tail or file.read(_BLOCK_BYTES)):
            raise ValueError("the frame file is damaged: a channel stops short")
        block = stream.decompress(packed, _BLOCK_BYTES)
        kept += block[skipped : skipped + wanted - len(kept)]
        skipped = max(skipped - len(block), 0)
    samples = np.frombuffer(kept, dtype).astype(dtype.newbyteorder("="), copy=False)
    return samples, start + part.start * step, step
