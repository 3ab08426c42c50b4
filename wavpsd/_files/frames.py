"""Read strain from a GWF frame file through GWpy."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from .recording import Recording, choose_channel, plain_alias

_HEADER_BYTES = 40
_FOOTER_BYTES = 64


def read_frame(path: Path, channel: str | None) -> Recording:
    """Read the strain channel, or the named one."""
    _require_whole(path)
    from gwpy.io.gwf import get_channel_names
    from gwpy.timeseries import TimeSeries

    with plain_alias(path, ".gwf") as alias, _library_messages_hidden():
        try:
            name = choose_channel(get_channel_names(alias), channel, "channel")
            return Recording.from_gwpy(TimeSeries.read(alias, name, format="gwf"))
        except (RuntimeError, OSError) as error:
            raise ValueError(f"the frame file is damaged ({error})") from None


def _require_whole(path: Path) -> None:
    """Look for the record that closes every frame file: without it the frame library crashes."""
    size = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        file.seek(max(size - _FOOTER_BYTES, 0))
        footer = file.read()
    if size > _HEADER_BYTES + _FOOTER_BYTES:
        order: Literal["little", "big"] = "little" if header[12] == 0x34 else "big"
        # The record starts with its own length, which depends on the version of the format.
        lengths = range(30, _FOOTER_BYTES + 1)
        if any(footer[-length:][:8] == length.to_bytes(8, order) for length in lengths):
            return
    raise ValueError(f"the file is truncated: it stops after {size} bytes, with no closing record")


@contextlib.contextmanager
def _library_messages_hidden() -> Iterator[None]:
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
