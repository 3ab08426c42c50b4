"""Read a range of strain from a GWF file, and only the frames that hold it."""

import contextlib
import dataclasses
import os
import sys
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from wavpsd._core.arrays import Span

from .frame_format import read_vector, require_whole, samples_in
from .joining import join
from .recording import Recording, choose_channel, detector_in, format_span, rate_of

_LONG_FRAME = 64  # seconds from which only a part of a frame is read


def read_frame(path: Path, channel: str | None, span: Span) -> Recording:
    """Read the strain channel, or the named one. Frames that lack it are gaps."""
    require_whole(path)
    with tempfile.TemporaryDirectory() as folder, library_messages_hidden():
        alias = Path(folder, "strain.gwf")  # LAL reads a name as a glob.
        alias.symlink_to(path.resolve())
        try:
            return _read(alias, channel, span)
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
    ends = [starts[i] + lalframe.FrFileQueryDt(file, i) for i in indices]
    wanted = [i for i in indices if starts[i] < span[1] and ends[i] > span[0]]
    names, first, last = get_channels(str(path)), min(starts), max(ends)
    detectors = {detector_in(name) for name in ([channel] if channel else names)}
    detector = detectors.pop() if len(detectors) == 1 else ""
    nothing = Recording(np.zeros(0), 1.0, first, detector=detector, extent=(first, last))
    if not wanted:
        return nothing
    name, parts = choose_channel(names, channel, "channel"), []
    for i in wanted:
        is_long = ends[i] - starts[i] >= _LONG_FRAME
        found = read_vector(path, starts[i], name, span) if is_long else None
        if found := found or _read_with_lal(file, i, name, span):
            samples, start, step = found
            part = Recording(samples, rate_of(step), start, name, detector_in(name))
            parts.append((f"frame {i}", part))
    if not parts:
        times = format_span(starts[wanted[0]], ends[wanted[-1]])
        raise ValueError(f"its frames from {times} lack the channel {name}")
    if not any(part.samples.size for _, part in parts):
        return nothing
    whole = join(parts, allow_gaps=True)
    # Where the channel stops within the range, that is where the data end.
    start, end = whole.span
    extent = first if start <= span[0] else start, last if end >= span[1] else end
    return dataclasses.replace(whole, extent=extent)


def _read_with_lal(file: Any, index: int, name: str, span: Span) -> tuple[Any, float, float] | None:
    """Return a span of one frame, its start and its step, or None if it lacks the channel."""
    import lalframe
    from gwpy.utils.lal import find_typed_function

    try:
        kind = lalframe.FrFileQueryChanType(file, name, index)
    except RuntimeError:
        return None
    series = find_typed_function(kind, "FrFileRead", "TimeSeries", lalframe)(file, name, index)
    samples, start, step = series.data.data, float(series.epoch), series.deltaT
    if np.iscomplexobj(samples):
        raise ValueError(f"the channel {name} does not hold real numbers")
    part = samples_in(span, start, step, samples.size)
    return samples[part].copy(), start + part.start * step, step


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
