"""Read a range of strain from a GWF file, and only the frames that hold it."""

import contextlib
import dataclasses
import math
import os
import sys
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np

from wavpsd._core.arrays import Floats, Span

from .frame_vectors import find_vector
from .joining import join
from .recording import ALL_TIME, Recording, choose_channel, detector_in, format_span, plain_alias

_KINDS = {"S": "REAL4", "D": "REAL8"} | {
    f"{letter}{size}": f"{kind}{size}"
    for letter, kind in (("I", "INT"), ("U", "UINT"))
    for size in (2, 4, 8)
}
_LONG_FRAME = 64  # seconds
_HEADER_BYTES = 40
_FOOTER_BYTES = 64
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def read_frame(path: Path, channel: str | None, span: Span = ALL_TIME) -> Recording:
    """Read the strain channel, or the named one. Frames that lack it are gaps."""
    require_whole(path)
    with plain_alias(path, ".gwf") as alias, library_messages_hidden():
        try:
            return _read(Path(alias), channel, span)
        except (RuntimeError, OSError, zlib.error) as error:
            raise ValueError(f"the frame file is damaged ({error})") from None


def _read(path: Path, channel: str | None, span: Span) -> Recording:
    import lal
    import lalframe

    # GWpy 3 can list channels only with LDAStools, which pip does not install.
    from lalframe.utils.frtools import get_channels

    file = lalframe.FrFileOpenURL(str(path))
    indices = range(lalframe.FrFileQueryNFrame(file))
    starts = [float(lalframe.FrFileQueryGTime(lal.LIGOTimeGPS(), file, i)) for i in indices]
    frames = [(starts[i], starts[i] + lalframe.FrFileQueryDt(file, i)) for i in indices]
    extent = min(starts), max(end for _, end in frames)
    wanted = [i for i in indices if frames[i][0] < span[1] and frames[i][1] > span[0]]
    names = get_channels(str(path))
    detectors = {detector_in(name) for name in ([channel] if channel else names)}
    detector = detectors.pop() if len(detectors) == 1 else ""
    nothing = Recording(np.zeros(0), 1.0, extent[0], detector=detector, extent=extent)
    if not wanted:
        return nothing
    name = choose_channel(names, channel, "channel")
    read = ((i, _read_one(path, file, i, frames[i], name, span)) for i in wanted)
    parts = [(f"frame {i}", part) for i, part in read if part is not None]
    if not parts:
        times = format_span(frames[wanted[0]][0], frames[wanted[-1]][1])
        raise ValueError(f"its frames from {times} lack the channel {name}")
    if not (parts := [(label, part) for label, part in parts if part.samples.size]):
        return nothing
    whole = join(parts, allow_gaps=True)
    # Where the channel stops within the range, that is where the data end.
    start = extent[0] if whole.span[0] <= span[0] else whole.span[0]
    end = extent[1] if whole.span[1] >= span[1] else whole.span[1]
    return dataclasses.replace(whole, extent=(start, end))


def _read_one(
    path: Path, file: Any, index: int, frame: Span, name: str, span: Span
) -> Recording | None:
    """Read what one frame holds of a span, or None if it lacks the channel."""
    import lal
    import lalframe

    def part(read: Callable[[int, int], Floats], start: float, step: float, size: int) -> Recording:
        low, high = np.clip((np.array(span) - start) / step, 0, size)
        first, stop = math.floor(low), math.ceil(high)
        rate = round(1 / step) if math.isclose(round(1 / step) * step, 1) else 1 / step
        return Recording(
            read(first, stop), float(rate), start + first * step, name, detector_in(name)
        )

    is_long = frame[1] - frame[0] >= _LONG_FRAME
    if is_long and (vector := find_vector(path, math.floor(frame[0]), name)):
        return part(vector.read, frame[0] + vector.delay, vector.step, vector.size)
    try:
        code = lalframe.FrFileQueryChanType(file, name, index)
    except RuntimeError:
        return None
    kinds = {getattr(lal, f"{letter}_TYPE_CODE"): kind for letter, kind in _KINDS.items()}
    if code not in kinds:
        raise ValueError(f"the channel {name} does not hold real numbers")
    series = getattr(lalframe, f"FrFileRead{kinds[code]}TimeSeries")(file, name, index)
    samples = series.data.data
    return part(lambda a, b: samples[a:b].copy(), float(series.epoch), series.deltaT, samples.size)


def require_whole(path: Path) -> None:
    """Check the closing record and the checksum: the frame library crashes on a broken file."""
    size = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES).ljust(_HEADER_BYTES)
        file.seek(max(size - _FOOTER_BYTES, 0))
        footer = file.read()
    order: Literal["little", "big"] = "little" if header[12] == 0x34 else "big"
    # The record starts with its own length, which depends on the version of the format.
    lengths = range(30, _FOOTER_BYTES + 1)
    if not any(footer[-length:][:8] == length.to_bytes(8, order) for length in lengths):
        raise ValueError(f"the file is truncated: it stops after {size} bytes, with no end record")
    version, has_checksum = header[5], header[39] == 1
    recorded = int.from_bytes(footer[-4:], order)
    if version == 8 and has_checksum and recorded and recorded != _posix_checksum(path, size - 4):
        raise ValueError("the frame file is damaged: its checksum is wrong")


def _posix_checksum(path: Path, count: int) -> int:
    """Return ``cksum`` of the first bytes of a file. It is zlib's CRC with the bits mirrored."""
    crc = 0xFFFFFFFF
    with path.open("rb") as file:
        while block := file.read(min(count - file.tell(), 2**22)):
            crc = zlib.crc32(block.translate(_MIRRORED), crc)
    length = count.to_bytes(-(-count.bit_length() // 8), "little")
    crc = zlib.crc32(length.translate(_MIRRORED), crc)
    return int(f"{crc:032b}"[::-1], 2)


@contextlib.contextmanager
def library_messages_hidden() -> Iterator[None]:
    """Silence the C libraries, which print a stack of messages for every error that they raise."""
    sys.stderr.flush()
    saved = os.dup(2)
    try:
        with open(os.devnull, "wb") as sink:
            os.dup2(sink.fileno(), 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
