"""Write a spectrum as GWpy and PyCBC read it, with a record of how it was made, or a table."""

import contextlib
import csv
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wavpsd._core.arrays import Floats
from wavpsd._core.spectrum import Spectrum

from .atomic import new_hdf5, replacing

#: Raised only if a recorded key is removed or changes its meaning. New keys may appear at any time.
FORMAT_VERSION = 1


class Product(NamedTuple):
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
        return record | {"stop_bands": self.spectrum.stop_bands}


def format_of(path: Path, *, is_asd: bool) -> str:
    """Return the extension that selects a writer."""
    suffix = next((known for known in _WRITERS if path.name.lower().endswith(known)), None)
    if suffix is None:
        raise ValueError(f"{path}: the output's name must end in one of {', '.join(_WRITERS)}")
    if is_asd and suffix.startswith(".xml"):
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
        _write_xml(products, draft)


def write_table(path: Path, names: Sequence[str], rows: Iterable[Iterable[float]]) -> None:
    """Write CSV with a row of names, which GWpy's ``EventTable.read`` knows by its extension."""
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(names)
        # Readers take True and False for text, and any text is true.
        writer.writerows([int(x) if isinstance(x, bool) else float(x) for x in row] for row in rows)


def annotate(file: Any, record: Mapping[str, object]) -> None:
    """Put a record on an HDF5 file, since GWpy takes a dataset's attributes for arguments."""
    for key, value in record.items():
        is_plain = isinstance(value, str | int | float)
        file.attrs[key] = value if is_plain else json.dumps(value, default=str)


def _write_text(product: Product, path: Path) -> None:
    lines = [f"{key}: {json.dumps(value, default=str)}" for key, value in product.metadata.items()]
    table = np.c_[np.arange(product.values.size) * product.spectrum.delta_f, product.values]
    header = "\n".join([*lines, f"frequency {product.quantity}"])
    np.savetxt(path, table, fmt=("%.17g", "%.10e"), header=header)


def _write_hdf5(product: Product, path: Path) -> None:
    from gwpy.frequencyseries import FrequencySeries

    values, step, epoch = product.values, product.spectrum.delta_f, product.epoch
    with new_hdf5(path) as file:
        if path.suffix == ".hdf":  # as PyCBC's save does, which takes no open file
            dataset = file.create_dataset("data", data=values, compression="gzip", shuffle=True)
            dataset.attrs.update(epoch=float(epoch), delta_f=step)
        else:
            unit = "Hz^(-1/2)" if product.is_asd else "1/Hz"
            series = FrequencySeries(values, unit, 0, step, name=product.quantity, epoch=epoch)
            series.write(file, format="hdf5")
        annotate(file, product.metadata)


def _write_xml(products: Sequence[Product], path: Path) -> None:
    from igwn_ligolw import ligolw, utils
    from pycbc.io.ligolw import make_psd_xmldoc
    from pycbc.types import FrequencySeries

    spectra = {}
    for product in products:
        series = FrequencySeries(product.values, product.spectrum.delta_f, product.epoch).lal()
        series.name, series.sampleUnits = "psd", "s"
        spectra[product.detector] = series
    document = make_psd_xmldoc(spectra)
    root = document.childNodes[0]
    for product in reversed(products):
        comment = ligolw.Comment()
        comment.pcdata = json.dumps(product.metadata, default=str)
        root.insertBefore(comment, root.childNodes[0])
    utils.write_filename(document, str(path), compress="auto", trap_signals=None)


_WRITERS: dict[str, Callable[[Product, Path], None]] = {
    **dict.fromkeys([".txt", ".dat"], _write_text),
    **dict.fromkeys([".hdf5", ".h5", ".hdf"], _write_hdf5),
    **dict.fromkeys([".xml", ".xml.gz"], lambda product, path: _write_xml([product], path)),
}
