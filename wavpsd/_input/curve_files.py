"""Read a noise curve from a file: text, .npy, LIGO_LW XML, or HDF5 of any host or of PESummary."""

import gzip
import json
import os
import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from wavpsd._core.arrays import Span

from .curves import Curve, quantity_in, quantity_of_unit, stepped
from .headings import is_time_heading
from .paths import split_selector
from .tables import read_table

_SITES = {"hanford": "H1", "livingston": "L1", "virgo": "V1", "kagra": "K1"}
_FREQUENCIES = re.compile(r"(f|freq[a-z]*)(?![a-z\d]).*", re.IGNORECASE)
_NAMES_SHOWN = 12


def read_curve(source: str | os.PathLike[str], detector: str = "") -> Curve:
    """Read ``PATH[:PART][:psd|:asd]``. Of several curves, the part or the detector picks one."""
    path, selector = split_selector(source)
    words = [word for word in selector.split(":") if word]
    stated = quantity_in(words.pop()) if words and words[-1].lower() in ("psd", "asd") else None
    try:
        curve = _chosen(_curves_in(path), words, detector)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    except MemoryError:
        raise
    except Exception as error:  # The hosts' readers raise all kinds on files they do not expect.
        raise ValueError(f"{path}: cannot be read ({type(error).__name__}: {error})") from error
    return curve._replace(quantity=stated or curve.quantity or quantity_in(path.name))


def _chosen(curves: dict[str, Curve], words: list[str], detector: str) -> Curve:
    if not curves:
        raise ValueError("the file holds no spectrum")
    advice = f"name one as FILE:NAME, from {', '.join(list(curves)[:_NAMES_SHOWN])}"
    names = [name for name in curves if all(_mentions(name, word) for word in words)]
    if (whole := ":".join(words)) in curves:
        names = [whole]
    if not names:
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


def _mentions(name: str, word: str) -> bool:
    return word == _detector_in(name) or word in re.split("[:/]", name)


def _detector_in(name: str) -> str:
    if match := re.search(r"(?<![A-Za-z\d])[EGHIKLV]\d(?![A-Za-z\d])", name):
        return match[0]
    return next((code for site, code in _SITES.items() if site in name.lower()), "")


def _curves_in(path: Path) -> dict[str, Curve]:
    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            return _from_hdf5(file)
    with path.open("rb") as file:
        is_packed = file.peek(2).startswith(b"\x1f\x8b")
        head = (gzip.GzipFile(fileobj=file) if is_packed else file).read(512)
    if head.startswith(b"\x93NUMPY"):
        table = np.load(path)
        return _from_table(table.T if table.ndim == 2 and len(table) == 2 else table, [], "")
    if b"LIGO_LW" in head:
        return _from_xml(path)
    preamble, headings, table = read_table(path)
    stated = re.search(r"^# stop_bands: (.*)", preamble, re.MULTILINE)
    curves = _from_table(table, headings, preamble)
    return _with_stop_bands(curves, json.loads(stated[1]) if stated else ())


def _with_stop_bands(curves: dict[str, Curve], bands: Any) -> dict[str, Curve]:
    spans: tuple[Span, ...] = tuple((low, high) for low, high in bands)
    return {name: curve._replace(stop_bands=spans) for name, curve in curves.items()}


def _from_table(table: Any, headings: list[str], preamble: str) -> dict[str, Curve]:
    """Read frequencies and one or more spectra. Unnamed columns go by number, from 1."""
    if table.ndim != 2 or table.shape[1] < 2:
        raise ValueError("a spectrum needs a column of frequencies and a column of values")
    if len(set(headings)) != table.shape[1]:
        headings = [str(number) for number in range(1, table.shape[1] + 1)]
    if is_time_heading(headings[0]):
        raise ValueError("the file holds strain, not a spectrum: its first column is time")
    axis = next((i for i, name in enumerate(headings) if _FREQUENCIES.fullmatch(name)), 0)
    return {
        name: Curve(table[:, axis], table[:, index], quantity_in(name, preamble))
        for index, name in enumerate(headings)
        if index > axis or (index < axis and quantity_in(name))
    }


def _from_hdf5(file: Any) -> dict[str, Curve]:
    names: list[str] = []
    file.visit(names.append)
    curves = {}
    for name in names:
        item = file[name]
        if isinstance(item, h5py.Dataset) and item.ndim and item.dtype.kind in "fc":
            stated = quantity_in(file.attrs.get("quantity"), *reversed(name.split("/")))
            if (curve := _from_dataset(item, stated)) is not None:
                curves[name] = curve
    # pycbc_inference keeps each detector's Fourier transform beside its PSD.
    curves = {name: c for name, c in curves.items() if not np.imag(c.values).any()} or curves
    if "wavpsd_version" in file.attrs:
        detector = file.attrs.get("detector", "")
        curves = {f"{detector}/{name}".lstrip("/"): curve for name, curve in curves.items()}
        return _with_stop_bands(curves, json.loads(file.attrs.get("stop_bands", "[]")))
    return curves


def _from_dataset(dataset: Any, stated: Any) -> Curve | None:
    attributes = dataset.attrs
    if dataset.ndim == 2:  # PESummary's psds/H1
        is_table = stated and dataset.shape[1] == 2
        return Curve(dataset[:, 0], dataset[:, 1], stated) if is_table else None
    if "delta_f" in attributes:
        # pycbc_calculate_psd and pycbc_inference keep their PSDs scaled.
        scale = float(dataset.file.attrs.get("dynamic_range_factor", 1)) ** 2
        values = dataset[()].astype(np.result_type(dataset.dtype, float)) / scale
        return stepped(values, 0, float(attributes["delta_f"]), stated)
    if attributes.get("xunit") == "Hz":
        quantity = quantity_of_unit(attributes.get("unit")) or stated
        if "xindex" in attributes:
            return Curve(attributes["xindex"], dataset[()], quantity)
        return stepped(dataset[()], float(attributes.get("x0", 0)), attributes["dx"], quantity)
    group, own = dataset.parent, dataset.name.rpartition("/")[2]
    axes = [group[name] for name in group if _FREQUENCIES.fullmatch(name) and name != own]
    axes = [axis for axis in axes if getattr(axis, "shape", None) == dataset.shape]
    return Curve(axes[0][()], dataset[()], stated) if axes else None


def _from_xml(path: Path) -> dict[str, Curve]:
    import lal.series
    from igwn_ligolw import ligolw, utils

    document = utils.load_filename(str(path), contenthandler=lal.series.PSDContentHandler)
    comments = document.getElementsByTagName(ligolw.Comment.tagName)
    texts = [each.pcdata or "" for each in comments]
    records = [json.loads(text) for text in texts if '"wavpsd_version"' in text]
    bands = {record["detector"]: record.get("stop_bands", ()) for record in records}
    curves: dict[str, Curve] = {}
    for name, series in lal.series.read_psd_xmldoc(document, root_name=None).items():
        if series is not None:
            curve = stepped(series.data.data, series.f0, series.deltaF, "psd")
            curves |= _with_stop_bands({name: curve}, bands.get(name, ()))
    return curves
