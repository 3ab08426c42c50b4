"""Read strain from HDF5 in the layouts of GWOSC, GWpy and PyCBC, or from a bare dataset."""

import dataclasses
from pathlib import Path
from typing import Any

import h5py

from .columns import from_array, from_columns
from .recording import Recording, choose_channel, detector_in, plain_alias

_GWOSC_STRAIN = "strain/Strain"
_TIME_DATASETS = ("time", "times", "t", "gps")


def read_hdf5(path: Path, channel: str | None, sample_rate: float | None) -> Recording:
    """Read the strain dataset, or the one that a channel names."""
    try:
        file = h5py.File(path, "r")
    except OSError as error:
        problem = "is truncated" if "truncated" in str(error) else "is truncated, damaged or locked"
        raise ValueError(f"the file {problem} ({error})") from None
    with file:
        if _GWOSC_STRAIN in file and "Xspacing" in file[_GWOSC_STRAIN].attrs:
            return _read_gwosc(file, channel)
        names = _numeric_datasets(file)
        times = next((name for name in names if name.lower() in _TIME_DATASETS), None)
        name = choose_channel([name for name in names if name != times], channel, "dataset")
        dataset = file[name]
        if "delta_f" in dataset.attrs or dataset.attrs.get("xunit") == "Hz":
            raise ValueError(f"dataset {name!r} is a spectrum, not strain")
        if "dx" in dataset.attrs:
            return _read_gwpy(dataset)
        if "delta_t" in dataset.attrs:
            return _read_pycbc(path, name)
        if times is not None and file[times].shape == dataset.shape:
            return from_columns([file[times][()], dataset[()]], ["time", name], None, sample_rate)
        return from_array(dataset[()], None, sample_rate)


def _numeric_datasets(file: Any) -> list[str]:
    names: list[str] = []
    file.visit(names.append)
    datasets = {name: file[name] for name in names if isinstance(file[name], h5py.Dataset)}
    return [name for name, data in datasets.items() if data.ndim and data.dtype.kind in "fiucV"]


def _read_gwosc(file: Any, channel: str | None) -> Recording:
    from gwpy.timeseries import TimeSeries

    recording = Recording.from_gwpy(TimeSeries.read(file, format="hdf5.gwosc"))
    if "meta/Detector" in file:  # GWpy 3 leaves the detector out of the name
        recording = dataclasses.replace(recording, detector=file["meta/Detector"].asstr()[()])
    # There is one strain, so the name that it has in the matching GWF file selects it too.
    is_alias = channel and "STRAIN" in channel and detector_in(channel) == recording.detector
    if not (channel is None or is_alias):
        choose_channel([recording.channel, _GWOSC_STRAIN], channel, "channel")
    return recording


def _read_gwpy(dataset: Any) -> Recording:
    from gwpy.timeseries import TimeSeries

    # GWpy's reader would unpickle a channel stored as bytes, which can run code from the file.
    axis = {key: dataset.attrs[key] for key in ("x0", "dx", "xunit") if key in dataset.attrs}
    return Recording.from_gwpy(TimeSeries(dataset[()], name=dataset.name[1:], copy=False, **axis))


def _read_pycbc(path: Path, name: str) -> Recording:
    from pycbc.types import load_timeseries

    with plain_alias(path, ".hdf") as alias:
        series = load_timeseries(alias, group=name)
    rate, start = 1 / float(series.delta_t), float(series.start_time)
    return Recording(series.numpy(), rate, start, name, detector_in(name))
