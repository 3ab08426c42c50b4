"""Read strain from named arrays: .npz, and HDF5 in the layouts of GWOSC, GWpy, PyCBC or none."""

import contextlib
import dataclasses
import math
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from wavpsd._input.paths import datasets_in, text_of
from wavpsd._input.tables import columns_of

from .columns import from_columns
from .recording import Recording, Stored, choose_channel, detector_in, rate_of

GWOSC_STRAIN = "strain/Strain"
# What people call arrays and labels, in lower case and without punctuation.
_TIMES = r"t|(gps|sample)?times?|gps|time(array|stamps?)"
_FREQUENCIES = r"f|freqs?|frequenc(y|ies)"
_RATE = r"(fs|fsamp(le)?|sr|s?rate|sampl(e|ing)(rate|freq(uency)?))(hz)?"
_STEP = r"(dt|dx|deltat|xspacing|timestep|sampl(e|ing)(interval|period))(s|sec)?"
# A plain "gps" or "gps_time" is as often the event's time as the first sample's.
_START = r"[tx]0|epoch|[tx]start|(gps)?start(time)?(gps)?"


def read_npz(path: Path, channel: str | None, sample_rate: float | None) -> Recording:
    """Read what ``numpy.savez`` wrote. Pickled members are passed over, since they can run code."""
    members = {}
    try:
        with path.open("rb") as file, np.load(file) as archive:
            for name in archive.files:
                try:
                    members[name] = np.asarray(archive[name])
                except ValueError as error:
                    if "pickle" not in str(error):
                        raise
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"the file is truncated or damaged ({error})") from None
    arrays = _series_among(members)
    if list(arrays) == ["arr_0", "arr_1"] and channel is None:  # savez(path, times, strain)
        arrays = {"time": arrays["arr_0"], "arr_1": arrays["arr_1"]}
        if arrays["time"].shape != arrays["arr_1"].shape:
            raise ValueError("cannot tell which array is strain; give --channel arr_0 or arr_1")
    return _labelled(arrays, _strain_among(arrays, channel, "array"), [members], sample_rate)


def is_gwosc(file: Any) -> bool:
    """Tell whether an open HDF5 file has GWOSC's layout."""
    return GWOSC_STRAIN in file and "Xspacing" in file[GWOSC_STRAIN].attrs


def read_hdf5(path: Path, channel: str | None, sample_rate: float | None) -> Recording:
    """Read the strain dataset, or the one that a channel names."""
    try:
        file = h5py.File(path, "r")
    except OSError as error:
        problem = "is truncated" if "truncated" in str(error) else "is truncated, damaged or locked"
        raise ValueError(f"the file {problem} ({error})") from None
    with file:
        if is_gwosc(file):
            detector = text_of(file.get("meta/Detector", ""))
            # From O2 on, the files give the name of the matching GWF channel.
            name = f"{detector}:{text_of(file.get('strain/GWOSCmeta', 'Strain'))}".lstrip(":")
            # There is one strain, so the name that it has in any matching GWF file selects it too.
            if channel and not ("STRAIN" in channel and detector_in(channel) == detector_in(name)):
                choose_channel([name, GWOSC_STRAIN], channel, "channel")
            if "Xstart" not in file[GWOSC_STRAIN].attrs:
                raise ValueError("the file has GWOSC's layout, but its strain lacks Xstart")
            return _stored(file[GWOSC_STRAIN], name, "Xspacing", "Xstart")
        arrays = _series_among(datasets_in(file))
        name = _strain_among(arrays, channel, "dataset")
        item, attributes = arrays[name], arrays[name].attrs
        if "delta_f" in attributes or attributes.get("xunit") == "Hz":
            raise ValueError(f"dataset {name!r} is a spectrum, not strain")
        if "dx" in attributes and {"x0", "xunit"} & set(attributes):
            return _stored(item, name, "dx", "x0")
        if {"delta_t", "start_time"} <= set(attributes):
            return _stored(item, name, "delta_t", "start_time")
        scopes = [attributes]
        while item.name != "/":
            item = item.parent
            scopes += [item.attrs, {key: x for key, x in item.items() if hasattr(x, "shape")}]
        return _labelled(arrays, name, scopes, sample_rate)


def _stored(dataset: Any, name: str, step_key: str, start_key: str) -> Recording:
    """Leave a host's samples in the file.

    The hosts' own readers load them all, even to crop them, and GWpy's unpickles a channel that is
    stored as bytes, which can run code from the file.
    """
    from astropy.units import Unit

    if dataset.ndim != 1:
        raise ValueError(f"the strain has shape {dataset.shape}, not one dimension")
    seconds = Unit(dataset.attrs.get("xunit", "s")).to("s")
    step, start = (seconds * float(dataset.attrs.get(key, 0)) for key in (step_key, start_key))
    samples: Any = Stored(dataset.file.filename, dataset.name, dataset.dtype, range(dataset.size))
    return Recording(samples, rate_of(step), start, name, detector_in(name))


def _series_among(arrays: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out single values and text."""
    return {k: a for k, a in arrays.items() if a.shape and a.size != 1 and a.dtype.kind in "fiucV"}


def _is_called(name: str, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, re.sub(r"[\W_]", "", posixpath.basename(name).lower())))


def _strain_among(arrays: Mapping[str, Any], channel: str | None, kind: str) -> str:
    """Return the name of the array that holds the strain."""
    names = [name for name in arrays if not _is_called(name, _TIMES)]
    if arrays and not names:
        raise ValueError(f"the file holds only times ({', '.join(arrays)}), and no strain")
    name = choose_channel([n for n in names if not _is_called(n, _FREQUENCIES)], channel, kind)
    if _axis_of(arrays, name, _FREQUENCIES) and not _axis_of(arrays, name, _TIMES):
        raise ValueError(f"{kind} {name!r} is a spectrum, not strain: frequencies go with it")
    return name


def _axis_of(arrays: Mapping[str, Any], name: str, pattern: str) -> str | None:
    """Return the nearest array of the same length whose name matches, in its group or above."""
    found = [
        other
        for other, array in arrays.items()
        if _is_called(other, pattern)
        and name.startswith(other.removesuffix(posixpath.basename(other)))
        and array.size == max(arrays[name].shape) == arrays[name].size
    ]
    return max(found, key=lambda other: other.count("/"), default=None)


def _labelled(
    arrays: Mapping[str, Any], name: str, scopes: Sequence[Mapping[str, Any]], given: float | None
) -> Recording:
    """Read an array, with the times beside it or the labels in the nearest scope that has them."""
    rate = _agreed("sample rate", map(_rates, _labels(scopes, f"{_RATE}|{_STEP}")), 1e-4)
    start = _agreed("start", map(_numbers, _labels(scopes, _START)), 1e-15)
    named = _labels(scopes, "detector|ifo|interferometer|channel")
    detectors = map(detector_in, [name, *(text for each in named for text in each.values())])
    if times := _axis_of(arrays, name, _TIMES):
        columns = {"time": np.ravel(arrays[times]), "strain": np.ravel(arrays[name])}
    else:
        columns = columns_of(arrays[name][()])
    recording = from_columns(columns, None, rate or given)
    if rate and not math.isclose(rate, recording.sample_rate, rel_tol=1e-6):
        raise ValueError(
            f"the file contradicts itself: it states a rate of {rate:.10g} Hz, "
            f"but its times give {recording.sample_rate:.10g} Hz"
        )
    return dataclasses.replace(
        recording,
        # Times that run from 0 count from the stated start.
        start=recording.start or (recording.start if start is None else start),
        channel=name if ":" in name else recording.channel,
        detector=next(filter(None, detectors), recording.detector),
    )


def _labels(scopes: Iterable[Mapping[str, Any]], pattern: str) -> Iterator[dict[str, str]]:
    """Yield each scope's single values whose names match, as text."""
    for scope in scopes:
        # A label's name is no path, and may give a unit after a slash.
        names = {name.replace("/", " "): name for name in scope}
        found = {key: scope[name] for key, name in names.items() if _is_called(key, pattern)}
        yield {key: text_of(value) for key, value in found.items() if np.size(value) == 1}


def _numbers(labels: Mapping[str, str]) -> dict[str, float]:
    """Return the labels that are finite numbers, which a unit may follow."""
    numbers = {}
    for name, text in labels.items():
        with contextlib.suppress(ValueError):
            numbers[name] = float(re.sub(r"(?i)(hz|s|sec|seconds?)\s*$", "", text))
    return {name: number for name, number in numbers.items() if math.isfinite(number)}


def _rates(labels: Mapping[str, str]) -> dict[str, float]:
    """Return the sample rate that each label of a rate or of a step gives."""
    numbers = _numbers(labels)
    for name, text in labels.items():
        if numbers.get(name, 0) <= 0:
            unit = "Hz" if _is_called(name, _RATE) else "seconds"
            raise ValueError(f"its {name} is {text}, not a positive number of {unit}")
    return {name: x if _is_called(name, _RATE) else rate_of(x) for name, x in numbers.items()}


def _agreed(what: str, scopes: Iterable[dict[str, float]], rel_tol: float) -> float | None:
    """Return the value in the first scope that has any, unless its labels disagree."""
    for values in filter(None, scopes):
        if not math.isclose(min(values.values()), max(values.values()), rel_tol=rel_tol):
            ordered = sorted(values.items(), key=lambda item: -item[1])
            stated = " and ".join(f"{value:.15g} by {name}" for name, value in ordered)
            raise ValueError(f"the file contradicts itself: its {what} is {stated}")
        return next(iter(values.values()))
    return None
