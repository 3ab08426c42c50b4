"""Write a spectrum with GWpy's and PyCBC's own writers, and record how it was made."""

import contextlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from wavpsd._core.arrays import Floats
from wavpsd._core.spectrum import Spectrum

from .atomic import new_hdf5, replacing

#: Raised only if a recorded key is removed or changes its meaning. New keys may appear at any time.
FORMAT_VERSION = 1


@dataclass(frozen=True)
class Product:
    """A spectrum, whether to write its square root, and what to record beside it."""

    spectrum: Spectrum
    is_asd: bool
    detector: str
    epoch: float
    provenance: Mapping[str, object]

    @property
    def quantity(self) -> str:
        """What the values are."""
        return "asd" if self.is_asd else "psd"

    @property
    def values(self) -> Floats:
        """The values to write."""
        return np.sqrt(self.spectrum.values) if self.is_asd else self.spectrum.values

    @property
    def metadata(self) -> dict[str, object]:
        """Everything recorded, in types that JSON can hold."""
        record = {"format_version": FORMAT_VERSION, "quantity": self.quantity, **self.provenance}
        bands = self.spectrum.stop_bands
        return record | ({"stop_bands": bands} if bands else {})


def format_of(path: Path, *, is_asd: bool) -> str:
    """Return the extension that selects a writer."""
    suffix = next((known for known in _WRITERS if path.name.lower().endswith(known)), None)
    if suffix is None:
        raise ValueError(f"{path}: the output's name must end in one of {', '.join(_WRITERS)}")
    if is_asd and _WRITERS[suffix] is _write_xml:
        raise ValueError(f"{path}: LIGO_LW XML holds a PSD; drop --asd or write text")
    return suffix


def write(product: Product, path: Path, drafts: contextlib.ExitStack | None = None) -> None:
    """Write the format that the extension names. An earlier file survives any failure.

    The file takes the path when it is complete, or else when ``drafts`` closes.
    """
    suffix = format_of(path, is_asd=product.is_asd)
    with contextlib.ExitStack() as own:
        _WRITERS[suffix](product, (drafts or own).enter_context(replacing(path, suffix)))


def write_network(products: Sequence[Product], path: Path) -> None:
    """Write the PSDs of several detectors to one XML file."""
    with replacing(path, format_of(path, is_asd=False)) as draft:
        _write_xml_of(products, draft)


def _json(value: object) -> str:
    return json.dumps(value, default=str)


def _gwpy_series(product: Product) -> Any:
    from gwpy.frequencyseries import FrequencySeries

    return FrequencySeries(
        product.values,
        f0=0,
        df=product.spectrum.delta_f,
        unit="Hz^(-1/2)" if product.is_asd else "1/Hz",
        epoch=product.epoch,
        name=product.quantity,
    )


def _pycbc_series(product: Product) -> Any:
    from pycbc.types import FrequencySeries

    return FrequencySeries(product.values, delta_f=product.spectrum.delta_f, epoch=product.epoch)


def _write_text(product: Product, path: Path) -> None:
    header = [f"{key}: {_json(value)}" for key, value in product.metadata.items()]
    header.append(f"frequency {product.quantity}")
    _gwpy_series(product).write(
        str(path), format="txt", fmt=("%.17g", "%.10e"), header="\n".join(header)
    )


def _write_gwpy_hdf5(product: Product, path: Path) -> None:
    with new_hdf5(path) as file:
        _gwpy_series(product).write(file, format="hdf5")
        _annotate_hdf5(product, file)


def _write_pycbc_hdf5(product: Product, path: Path) -> None:
    """Write what PyCBC's ``save`` does, which takes no open file."""
    with new_hdf5(path) as file:
        dataset = file.create_dataset("data", data=product.values, compression="gzip", shuffle=True)
        dataset.attrs.update(epoch=float(product.epoch), delta_f=product.spectrum.delta_f)
        _annotate_hdf5(product, file)


def _annotate_hdf5(product: Product, file: Any) -> None:
    # GWpy takes every attribute of a dataset for an argument, so these go on the file.
    for key, value in product.metadata.items():
        file.attrs[key] = value if isinstance(value, str | int | float) else _json(value)


def _write_xml(product: Product, path: Path) -> None:
    _write_xml_of([product], path)


def _write_xml_of(products: Sequence[Product], path: Path) -> None:
    from igwn_ligolw import ligolw, utils
    from pycbc.io.ligolw import make_psd_xmldoc

    spectra = {product.detector: _pycbc_series(product).lal() for product in products}
    for series in spectra.values():
        series.name, series.sampleUnits = "psd", "s"
    document = make_psd_xmldoc(spectra)
    root = document.childNodes[0]
    for product in reversed(products):
        comment = ligolw.Comment()
        comment.pcdata = _json(product.metadata)
        root.insertBefore(comment, root.childNodes[0])
    utils.write_filename(document, str(path), compress="auto", trap_signals=None)


_WRITERS: dict[str, Callable[[Product, Path], None]] = {
    ".txt": _write_text,
    ".dat": _write_text,
    ".hdf5": _write_gwpy_hdf5,
    ".h5": _write_gwpy_hdf5,
    ".hdf": _write_pycbc_hdf5,
    ".xml": _write_xml,
    ".xml.gz": _write_xml,
}
