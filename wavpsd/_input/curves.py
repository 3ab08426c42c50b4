"""Read a noise curve as its owner has it, and what it says of being a PSD or an ASD.

That is a host's frequency series, or text, .npy, LIGO_LW XML, or HDF5 of any host or of PESummary.
"""

import json
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wavpsd._core.arrays import Floats, Span

from .paths import datasets_in, listing, reading, split_selector, unpacked
from .series import is_gwpy
from .tables import is_time_heading, read_npy, read_table

_WORDS = {
    "psd": r"(?<![a-z])psds?(?![a-z])|power.?spectr|1 ?/ ?hz|hz\^?[({]?-1(?![\d/.])",
    "asd": r"(?<![a-z])asds?(?![a-z])|amplitude.?spectr|(sqrt|rt|√)\W*hz|hz\^?[({]?-?(1/2|0?\.5)",
}
_FREQUENCIES = re.compile(r"(f|freq[a-z]*)(?![a-z\d]).*", re.IGNORECASE)


class Curve(NamedTuple):
    """A spectrum on any grid. Its quantity is "psd", "asd", or None if nothing states it."""

    frequencies: Floats
    values: Floats
    quantity: str | None
    stop_bands: tuple[Span, ...] = ()


def read_curve(source: Any, detector: str = "") -> Curve:
    """Read a host's PSD, or ``PATH[:PART][:psd|:asd]``, where the part or the detector picks."""
    if isinstance(source, str | os.PathLike):
        path, selector = split_selector(source)
        words = [word for word in selector.split(":") if word]
        stated = words.pop().lower() if words and words[-1].lower() in _WORDS else None
        with reading(path):
            curve = _chosen(_curves_in(path), words, detector)
        return curve._replace(quantity=stated or curve.quantity or _quantity_in(path.name))
    if hasattr(type(source), "psd_array"):
        if source.frequency_array is None:
            raise ValueError("this Bilby PowerSpectralDensity is empty")
        return Curve(source.frequency_array, source.psd_array, "psd")
    if is_gwpy(source) and hasattr(type(source), "df") and source.ndim == 1:
        return Curve(source.frequencies.to_value("Hz"), source.value, _quantity_of(source.unit))
    if hasattr(source, "sample_frequencies") and not hasattr(source, "sample_times"):
        return _stepped(source.numpy(), 0, source.delta_f, None)
    if hasattr(source, "deltaF"):
        return _stepped(source.data.data, source.f0, source.deltaF, _quantity_in(source.name))
    raise TypeError(
        f"spectrum must be a wavpsd.Spectrum, not {type(source).__name__}, unless it is a "
        "FrequencySeries of GWpy or PyCBC, a Bilby PowerSpectralDensity or a file's name"
    )


def _stepped(values: Any, first: float, step: float, quantity: str | None) -> Curve:
    return Curve(float(first) + float(step) * np.arange(len(values)), np.asarray(values), quantity)


def _quantity_in(*labels: object) -> str | None:
    """Return what the first label that names just one of the two quantities says."""
    for label in labels:
        named = [key for key, words in _WORDS.items() if re.search(words, str(label), re.I)]
        if len(named) == 1:
            return named[0]
    return None


def _quantity_of(unit: object) -> str | None:
    """Tell the quantity from an Astropy unit's power of time, whose half shows an ASD."""
    from astropy.units import Unit

    try:
        # GWpy's own units, such as strain, may not be known yet. They hold no time.
        parts = Unit(re.sub(r"\b(strain|counts?)\b", "m", str(unit or ""))).decompose()
    except ValueError:
        return None
    power = dict(zip(map(str, parts.bases), parts.powers, strict=True)).get("s", 0)
    return "asd" if power % 1 else "psd" if power % 2 else None


def _chosen(curves: dict[str, Curve], words: list[str], detector: str) -> Curve:
    if not curves:
        raise ValueError("the file holds no spectrum")
    advice, whole = f"name one as FILE:NAME, from {listing(list(curves))}", ":".join(words)
    names = [name for name in curves if {*words} <= {_detector_in(name), *re.split("[:/]", name)}]
    if not (names := [whole] if whole in curves else names):
        raise ValueError(f"there is no spectrum {whole!r}; {advice}")
    if detector and not any(map(_detector_in, words)):
        names = [name for name in names if _detector_in(name) in (detector, "")]
        if not names:
            raise ValueError(f"none of its spectra is for {detector}; {advice}")
    first, *others = (curves[name] for name in names)
    # A catalogue's analyses of one event mostly share their PSD.
    if not all(np.array_equal(first.values, other.values, equal_nan=True) for other in others):
        raise ValueError(f"it holds several spectra; {advice}")
    return first


def _detector_in(name: str) -> str:
    """Return the detector that a name gives anywhere, by its code or by its site."""
    if match := re.search(r"(?<![A-Za-z\d])[EGHIKLV]\d(?![A-Za-z\d])", name):
        return match[0]
    site = re.search("HANFORD|LIVINGSTON|VIRGO|KAGRA", name.upper())
    return f"{site[0][0]}1" if site else ""


def _curves_in(path: Path) -> dict[str, Curve]:
    import h5py

    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            return _from_hdf5(file)
    with unpacked(path) as file:
        head = file.read(512)
    if b"LIGO_LW" in head:
        return _from_xml(path)
    preamble, columns = ("", read_npy(path)) if head.startswith(b"\x93NUMPY") else read_table(path)
    if len(names := list(columns)) < 2:
        raise ValueError("a spectrum needs a column of frequencies and a column of values")
    if is_time_heading(names[0]):
        raise ValueError("the file holds strain, not a spectrum: its first column is time")
    axis = next(filter(_FREQUENCIES.fullmatch, names), names[0])
    stated = re.search(r"^# stop_bands: (.*)", preamble, re.MULTILINE)
    bands = tuple(map(tuple, json.loads(stated[1]) if stated else ()))
    return {
        name: Curve(columns[axis], columns[name], _quantity_in(name, preamble), bands)
        for index, name in enumerate(names)
        if index > names.index(axis) or (name != axis and _quantity_in(name))
    }


def _from_hdf5(file: Any) -> dict[str, Curve]:
    record = file.attrs if "wavpsd_version" in file.attrs else {}
    bands, curves = tuple(map(tuple, json.loads(record.get("stop_bands", "[]")))), {}
    for name, dataset in datasets_in(file).items():
        stated = _quantity_in(file.attrs.get("quantity"), *reversed(name.split("/")))
        if dataset.ndim and dataset.dtype.kind in "fc" and (curve := _curve_of(dataset, stated)):
            name = f"{record.get('detector', '')}/{name}".lstrip("/")
            curves[name] = curve._replace(stop_bands=bands)
    # pycbc_inference keeps each detector's Fourier transform beside its PSD.
    return {name: c for name, c in curves.items() if not np.imag(c.values).any()} or curves


def _curve_of(dataset: Any, stated: str | None) -> Curve | None:
    attributes = dataset.attrs
    if dataset.ndim == 2:  # PESummary's psds/H1
        is_table = stated and dataset.shape[1] == 2
        return Curve(dataset[:, 0], dataset[:, 1], stated) if is_table else None
    if "delta_f" in attributes:
        # pycbc_calculate_psd and pycbc_inference keep their PSDs scaled.
        scale = float(dataset.file.attrs.get("dynamic_range_factor", 1)) ** 2
        values = dataset[()].astype(np.result_type(dataset.dtype, float)) / scale
        return _stepped(values, 0, attributes["delta_f"], stated)
    if attributes.get("xunit") == "Hz":
        quantity = _quantity_of(attributes.get("unit")) or stated
        if "xindex" in attributes:
            return Curve(attributes["xindex"], dataset[()], quantity)
        return _stepped(dataset[()], attributes.get("x0", 0), attributes["dx"], quantity)
    for name, axis in dataset.parent.items():
        is_beside = axis != dataset and getattr(axis, "shape", None) == dataset.shape
        if is_beside and _FREQUENCIES.fullmatch(name):
            return Curve(axis[()], dataset[()], stated)
    return None


def _from_xml(path: Path) -> dict[str, Curve]:
    import lal.series
    from igwn_ligolw import ligolw, utils

    document = utils.load_filename(str(path), contenthandler=lal.series.PSDContentHandler)
    comments = [each.pcdata or "" for each in document.getElementsByTagName(ligolw.Comment.tagName)]
    records = [json.loads(text) for text in comments if '"wavpsd_version"' in text]
    bands = {each["detector"]: tuple(map(tuple, each.get("stop_bands", ()))) for each in records}
    return {
        name: read_curve(series)._replace(quantity="psd", stop_bands=bands.get(name, ()))
        for name, series in lal.series.read_psd_xmldoc(document, root_name=None).items()
        if series is not None
    }
