"""Read strain from a GWF frame file through GWpy."""

import contextlib
import os
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from .recording import Recording, choose_channel, plain_alias

_HEADER_BYTES = 40
_FOOTER_BYTES = 64
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def read_frame(path: Path, channel: str | None) -> Recording:
    """Read the strain channel, or the named one."""
    require_whole(path)
    from gwpy.timeseries import TimeSeries

    # GWpy 3 can list channels only with LDAStools, which pip does not install.
    from lalframe.utils.frtools import get_channels

    with plain_alias(path, ".gwf") as alias, library_messages_hidden():
        try:
            name = choose_channel(get_channels(str(alias)), channel, "channel")
            return Recording.from_gwpy(TimeSeries.read(alias, name, format="gwf"))
        except (RuntimeError, OSError) as error:
            raise ValueError(f"the frame file is damaged ({error})") from None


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
