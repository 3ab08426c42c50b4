"""Write cleaned strain and its model piece by piece, so that neither is ever whole in memory."""

import contextlib
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from wavpsd._core.arrays import Floats

from .arrays import GWOSC_STRAIN, is_gwosc
from .atomic import blaming, new_hdf5, replacing
from .frame_format import require_whole
from .frames import library_messages_hidden
from .recording import MODEL_CHANNEL, Recording, detector_in
from .writing import FORMAT_VERSION, annotate


@dataclass(frozen=True)
class StrainLayout:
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


def strain_format(path: Path) -> str:
    """Return the extension that selects a writer."""
    if path.suffix.lower() not in (known := (".gwf", ".hdf5", ".h5", ".hdf")):
        raise ValueError(f"{path}: the output's name must end in one of {', '.join(known)}")
    return path.suffix.lower()


def plan_layout(
    recording: Recording, inputs: list[Path], output: Path, channel: str | None, with_model: bool
) -> StrainLayout:
    """Name the channels so that whatever read the input can read the output."""
    suffix, gwosc = strain_format(output), None
    if inputs and channel is None and h5py.is_hdf5(inputs[0]):
        with h5py.File(inputs[0]) as file:
            gwosc = inputs[0] if is_gwosc(file) else None
    detector = detector_in(channel or "") or recording.detector
    model = (f"{detector}:{MODEL_CHANNEL}" if detector else MODEL_CHANNEL) if with_model else ""
    if channel is not None:
        name = channel
    elif suffix == ".gwf":
        name = _frame_channel(recording, gwosc)
    elif suffix == ".hdf":
        name = "data"
    elif gwosc:
        name = GWOSC_STRAIN
    else:
        name = recording.channel or (f"{detector}:STRAIN" if detector else "strain")
    if suffix == ".gwf" and not re.fullmatch(r"[A-Z]\d:[\w.:-]+", name, re.ASCII):
        raise ValueError(f"a frame's channel is named like L1:STRAIN, not {name!r}")
    if not name.strip("/.") or name == model:
        raise ValueError(f"the cleaned channel cannot be named {name!r}")
    size, kept = recording.samples.size, gwosc if name == GWOSC_STRAIN else None
    return StrainLayout(name, model, recording.span[0], recording.sample_rate, size, kept)


@contextlib.contextmanager
def writing_strain(
    path: Path, layout: StrainLayout, drafts: contextlib.ExitStack | None = None
) -> Iterator["_FrameWriter | _Hdf5Writer"]:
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


def _frame_channel(recording: Recording, gwosc: Path | None) -> str:
    """Return the input's channel, or for GWOSC's HDF5 the one in GWOSC's matching frame file."""
    if not recording.detector:
        raise ValueError("a frame's channel starts with its detector; add --detector")
    name = recording.channel.partition(":")[2] if detector_in(recording.channel) else ""
    if gwosc and name in ("", "Strain"):
        release = re.search(r"GWOSC_(?:O\w+_)?(\d+KHZ_R\d+)-", gwosc.name)
        name = f"GWOSC-{release[1]}_STRAIN" if release else "LOSC-STRAIN" * ("LOSC" in gwosc.name)
    return f"{recording.detector}:{name or 'STRAIN'}"


class _FrameWriter:
    """One frame for each piece. GWpy's writer can make only a single frame through LAL."""

    def __init__(self, path: Path, layout: StrainLayout) -> None:
        import lalframe

        self._layout, self._count = layout, 0
        self._file = lalframe.FrameUFrFileOpen(str(path), "w")

    def append(self, first: int, cleaned: Floats, model: Floats, record: Mapping[str, Any]) -> None:
        """Write the next samples, and record how they were made."""
        import lal
        import lalframe

        layout, step, size = self._layout, 1 / self._layout.sample_rate, cleaned.size
        start = lal.LIGOTimeGPS(layout.start) + first * step
        frame = lalframe.FrameNew(start, size * step, "wavpsd", 0, self._count, 0)
        for name, values in ((layout.channel, cleaned), (layout.model, model)):
            if name:
                series = lal.CreateREAL8TimeSeries(name, start, 0, step, lal.StrainUnit, size)
                series.data.data = values
                lalframe.FrameAddREAL8TimeSeriesProcData(frame, series)
        # Each frame has its own record, because frames are often copied out of their files.
        for key, value in {"format_version": FORMAT_VERSION, **record}.items():
            for row in value if isinstance(value, list) else [value]:
                text = json.dumps(row, default=str)[: 2**15]  # A frame's strings hold under 64 kB.
                lalframe.FrameAddFrHistory(frame, f"wavpsd:{key}", text)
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

    def __init__(self, file: Any, layout: StrainLayout, for_pycbc: bool) -> None:
        self._file, self._layout = file, layout
        # Each piece's record lists only its own of these.
        self._rows: dict[str, list[object]] = {"transients": [], "mergers": []}
        start, step = layout.start, 1 / layout.sample_rate
        size, chunks = layout.size, (min(layout.size, 2**16),)
        for name in filter(None, (layout.channel, layout.model)):
            packing = "gzip" if name == layout.model else None
            dataset = file.create_dataset(name, size, float, chunks=chunks, compression=packing)
            if for_pycbc:
                dataset.attrs.update(start_time=start, delta_t=step)
            elif name == GWOSC_STRAIN and layout.gwosc:
                self._describe_as_gwosc(layout.gwosc, dataset)
            else:
                dataset.attrs.update(x0=start, dx=step, xunit="s", unit="", name=name)

    def append(self, first: int, cleaned: Floats, model: Floats, record: Mapping[str, Any]) -> None:
        """Write the next samples, and with the last the record of how they were made."""
        file, layout = self._file, self._layout
        file[layout.channel][first : first + cleaned.size] = cleaned
        if layout.model:
            file[layout.model][first : first + model.size] = model
        for key, rows in self._rows.items():
            rows.extend(record.get(key, ()))
        if first + cleaned.size == layout.size:
            annotate(file, {"format_version": FORMAT_VERSION, **record, **self._rows})

    def _describe_as_gwosc(self, source: Path, dataset: Any) -> None:
        """Copy the description, and the data-quality flags if they cover the same times."""
        layout, file = self._layout, self._file
        start = int(layout.start) if layout.start % 1 == 0 else layout.start
        with h5py.File(source) as original:
            strain = original[GWOSC_STRAIN]
            dataset.attrs.update({**strain.attrs, "Xstart": start, "Npoints": layout.size})
            same = (strain.attrs["Xstart"], strain.size) == (start, layout.size)
            for name in ("meta", "strain/GWOSCmeta", *(["quality"] if same else [])):
                if name in original:
                    original.copy(name, file, name)
        if not same:
            for name in ("GPSstart", "Duration", "UTCstart"):
                file.pop(f"meta/{name}", None)
            file["meta/GPSstart"], file["meta/Duration"] = start, layout.size / layout.sample_rate
