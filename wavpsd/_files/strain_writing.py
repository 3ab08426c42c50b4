"""Write cleaned strain and its model piece by piece, so that neither is ever whole in memory."""

import contextlib
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import h5py

from wavpsd._core.arrays import Floats

from .atomic import blaming, new_hdf5, replacing
from .frames import library_messages_hidden, require_whole
from .recording import MODEL_CHANNEL, Recording, detector_in
from .writing import FORMAT_VERSION

_SUFFIXES = (".gwf", ".hdf5", ".h5", ".hdf")
_GWOSC_STRAIN = "strain/Strain"
# Without the word "strain", so that readers still know which channel that is.
_ACCUMULATED = ("transients", "mergers")  # the keys of a record that list only its own piece's
_CHUNK = 2**16
_HISTORY_BYTES = 2**15  # a frame's strings hold under 64 kB


@dataclass(frozen=True)
class Layout:
    """The names and times of an output.

    Attributes
    ----------
    channel, model : str
        The names of the cleaned strain and of the model, which is not written if it has none.
    gwosc : pathlib.Path or None
        An input in GWOSC's HDF5 layout, which an HDF5 output then keeps.
    """

    channel: str
    model: str
    start: float
    sample_rate: float
    size: int
    gwosc: Path | None = None


class Writer(Protocol):
    """An open output."""

    def append(self, first: int, cleaned: Floats, model: Floats, record: Mapping[str, Any]) -> None:
        """Write the next samples, and record how they were made."""


def strain_format(path: Path) -> str:
    """Return the extension that selects a writer."""
    if path.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"{path}: the output's name must end in one of {', '.join(_SUFFIXES)}")
    return path.suffix.lower()


def plan_layout(
    recording: Recording, inputs: list[Path], output: Path, channel: str | None, with_model: bool
) -> Layout:
    """Name the channels so that whatever read the input can read the output."""
    gwosc = inputs[0] if inputs and _is_gwosc(inputs[0]) else None
    suffix = strain_format(output)
    detector = detector_in(channel or "") or recording.detector
    model = (f"{detector}:{MODEL_CHANNEL}" if detector else MODEL_CHANNEL) if with_model else ""
    if channel is not None:
        name, gwosc = channel, None
    elif suffix == ".gwf":
        name = _frame_channel(recording, gwosc)
    elif gwosc and suffix != ".hdf":
        name = _GWOSC_STRAIN
    else:
        name = recording.channel if suffix != ".hdf" else "data"
        name = name or (f"{detector}:STRAIN" if detector else "strain")
    if suffix == ".gwf" and not re.fullmatch(r"[A-Z]\d:[\w.:-]+", name, re.ASCII):
        raise ValueError(f"a frame's channel is named like L1:STRAIN, not {name!r}")
    if not name.strip("/.") or name == model:
        raise ValueError(f"the cleaned channel cannot be named {name!r}")
    kept = gwosc if name == _GWOSC_STRAIN else None
    size = recording.samples.size
    return Layout(name, model, recording.span[0], recording.sample_rate, size, kept)


@contextlib.contextmanager
def writing_strain(
    path: Path, layout: Layout, drafts: contextlib.ExitStack | None = None
) -> Iterator[Writer]:
    """Open an output. It takes the path when it is complete, or else when ``drafts`` closes."""
    suffix = strain_format(path)
    with contextlib.ExitStack() as own, blaming(path):
        draft = (drafts or own).enter_context(replacing(path, suffix))
        if suffix == ".gwf":
            with contextlib.closing(_FrameWriter(draft, layout)) as frames:
                yield frames
            try:
                # The library does not report a full disk.
                require_whole(draft)
            except ValueError:
                raise OSError("the frame file came out incomplete; is the disk full?") from None
        else:
            with new_hdf5(draft) as file:
                yield _Hdf5Writer(file, layout, for_pycbc=suffix == ".hdf")


def _is_gwosc(path: Path) -> bool:
    if not h5py.is_hdf5(path):
        return False
    with h5py.File(path) as file:
        return _GWOSC_STRAIN in file and "Xspacing" in file[_GWOSC_STRAIN].attrs


def _frame_channel(recording: Recording, gwosc: Path | None) -> str:
    """Return the input's channel, or for GWOSC's HDF5 the one in GWOSC's matching frame file."""
    if not recording.detector:
        raise ValueError("a frame's channel starts with its detector; add --detector")
    name = recording.channel.partition(":")[2] if detector_in(recording.channel) else ""
    if gwosc and name in ("", "Strain"):
        release = re.search(r"GWOSC_(?:O\w+_)?(\d+KHZ_R\d+)-", gwosc.name)
        name = f"GWOSC-{release[1]}_STRAIN" if release else "LOSC-STRAIN" * ("LOSC" in gwosc.name)
    return f"{recording.detector}:{name or 'STRAIN'}"


def _text(value: object) -> str:
    return json.dumps(value, default=str)


class _FrameWriter:
    """One frame for each piece. GWpy's writer can make only a single frame through LAL."""

    def __init__(self, path: Path, layout: Layout) -> None:
        import lalframe

        self._layout, self._count = layout, 0
        self._file = lalframe.FrameUFrFileOpen(str(path), "w")

    def append(self, first: int, cleaned: Floats, model: Floats, record: Mapping[str, Any]) -> None:
        import lal
        import lalframe

        layout = self._layout
        step = 1 / layout.sample_rate
        start = lal.LIGOTimeGPS(layout.start) + first * step
        frame = lalframe.FrameNew(start, cleaned.size * step, "wavpsd", 0, self._count, 0)
        for name, values in ((layout.channel, cleaned), (layout.model, model)):
            if name:
                series = lal.CreateREAL8TimeSeries(
                    name, start, 0, step, lal.StrainUnit, values.size
                )
                series.data.data = values
                lalframe.FrameAddREAL8TimeSeriesProcData(frame, series)
        # Each frame has its own record, because frames are often copied out of their files.
        for key, value in {"format_version": FORMAT_VERSION, **record}.items():
            rows = value if isinstance(value, list) else [value]
            for row in rows:
                lalframe.FrameAddFrHistory(frame, f"wavpsd:{key}", _text(row)[:_HISTORY_BYTES])
        try:
            with library_messages_hidden():
                lalframe.FrameUFrameHWrite(self._file, frame)
        except RuntimeError:
            raise OSError("the frame library failed; is the disk full?") from None
        self._count += 1

    def close(self) -> None:
        """Write the closing records, which LAL does when the file's object goes."""
        del self._file


class _Hdf5Writer:
    """Datasets in the layout of GWpy, PyCBC or GWOSC, with the record in the file's attributes."""

    def __init__(self, file: Any, layout: Layout, for_pycbc: bool) -> None:
        self._file, self._layout = file, layout
        self._rows: dict[str, list[object]] = {}
        start, step = layout.start, 1 / layout.sample_rate
        for name in filter(None, (layout.channel, layout.model)):
            dataset = file.create_dataset(
                name,
                (layout.size,),
                float,
                chunks=(min(layout.size, _CHUNK),),
                compression="gzip" if name == layout.model else None,
            )
            if for_pycbc:
                dataset.attrs.update(start_time=start, delta_t=step)
            elif name == _GWOSC_STRAIN and layout.gwosc:
                self._describe_as_gwosc(layout.gwosc, dataset)
            else:
                dataset.attrs.update(x0=start, dx=step, xunit="s", unit="", name=name)

    def append(self, first: int, cleaned: Floats, model: Floats, record: Mapping[str, Any]) -> None:
        file, layout = self._file, self._layout
        file[layout.channel][first : first + cleaned.size] = cleaned
        if layout.model:
            file[layout.model][first : first + model.size] = model
        for key in _ACCUMULATED:
            self._rows.setdefault(key, []).extend(record.get(key, ()))
        if first + cleaned.size == layout.size:
            for key, value in {"format_version": FORMAT_VERSION, **record, **self._rows}.items():
                file.attrs[key] = value if isinstance(value, str | int | float) else _text(value)

    def _describe_as_gwosc(self, source: Path, dataset: Any) -> None:
        """Copy the description, and the data-quality flags if they cover the same times."""
        layout, file = self._layout, self._file
        start = int(layout.start) if layout.start % 1 == 0 else layout.start
        with h5py.File(source) as original:
            strain = original[_GWOSC_STRAIN]
            dataset.attrs.update({**strain.attrs, "Xstart": start, "Npoints": layout.size})
            same = (strain.attrs["Xstart"], strain.size) == (start, layout.size)
            for name in ("meta", "strain/GWOSCmeta", *(["quality"] if same else [])):
                if name in original:
                    original.copy(name, file, name)
        if not same:
            for name, value in (
                ("GPSstart", start),
                ("Duration", layout.size / layout.sample_rate),
            ):
                file.pop(f"meta/{name}", None)
                file[f"meta/{name}"] = value
            file.pop("meta/UTCstart", None)
