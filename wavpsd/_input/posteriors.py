"""Read posterior samples from the files and objects of PESummary and Bilby, and from GWTC-1's.

Catalogues are released as PESummary files, which hold several analyses of one event, each under
a label. Files are read with h5py or json alone, so nothing in them is imported or run. PESummary's
own reader unpickles, takes 3 s to import, and fails on GWTC-1's file of GW170817.
"""

import contextlib
import json
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from wavpsd._core.arrays import Floats

from .paths import reading, split_selector, text_of, unpacked

_TIME = re.compile(r"(geocent|[A-Z]\d)_time")
# Where a setting is kept: by PESummary, bilby_pipe's ini, LALInference's ini, and Bilby.
_PLACES = {
    "approximant": (
        "approximant",
        "meta_data/meta_data/approximant",
        "config_file/config/waveform-approximant",
        "config_file/engine/approx",
        "likelihood/waveform_arguments/waveform_approximant",
    ),
    "reference_frequency": (
        "meta_data/meta_data/f_ref",
        "config_file/config/reference-frequency",
        "config_file/engine/fref",
        "likelihood/waveform_arguments/reference_frequency",
    ),
    "detectors": (
        "meta_data/meta_data/IFOs",
        "config_file/config/detectors",
        "config_file/analysis/ifos",
        "likelihood/interferometers",
    ),
}


class Posterior(NamedTuple):
    """Columns of samples, and the settings of the analysis as far as they are known.

    The settings are ``approximant``, ``reference_frequency``, ``detectors`` and ``label``.
    """

    samples: dict[str, Floats]
    settings: dict[str, Any]


def is_posterior(item: Any) -> bool:
    """Tell a path, a pandas table, or what Bilby, PESummary or `read_posterior` has read."""
    return (
        isinstance(item, str | os.PathLike | Posterior)
        or any(hasattr(type(item), name) for name in ("posterior", "samples_dict", "itertuples"))
        or (isinstance(item, Mapping) and hasattr(item, "labels"))
    )


def holds_posterior(path: Path) -> bool:
    """Tell a file of samples from a file of strain."""
    if not h5py.is_hdf5(path):
        return path.name.lower().endswith((".json", ".json.gz", ".pkl", ".pickle"))
    with _opened(path) as file:
        return bool(_analyses_in(file))


def read_posterior(source: Any) -> Posterior:
    """Read a Bilby result, a table of samples, or one analysis of a catalogue's file.

    ``source`` is a path, ``PATH:LABEL``, a Bilby result, what ``pesummary.io.read`` returns, or a
    table with named columns.
    """
    if isinstance(source, Posterior):
        return source
    if isinstance(source, str | os.PathLike):
        path, label = split_selector(source)
        with _opened(path) as file:
            return _chosen(_analyses_in(file), label)
    if hasattr(type(source), "posterior"):
        likelihood = _at(source.meta_data, "likelihood")
        return _analysis({"posterior_samples": source.posterior, "likelihood": likelihood})
    if isinstance(source, np.ndarray | h5py.Dataset) or hasattr(source, "iloc"):
        return Posterior(_columns(source), {})
    if not (isinstance(source, Mapping) or is_posterior(source)):
        raise ValueError(f"a posterior must be a path, a result or a table, not {source!r}")
    # An object of PESummary is given the layout of its files.
    tables, meta_data = getattr(source, "samples_dict", source), getattr(source, "extra_kwargs", 0)
    if not (labels := getattr(source, "labels", None)):
        return _analysis({"posterior_samples": tables, "meta_data": meta_data})
    parts = {"posterior_samples": tables, "config_file": getattr(source, "config", None)}
    for key, each in (("meta_data", meta_data), ("approximant", getattr(source, "approximant", 0))):
        parts[key] = dict(zip(labels, each, strict=False)) if isinstance(each, list) else None
    return _chosen(_analyses_in(parts), "")


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Mapping[str, Any]]:
    is_hdf5 = h5py.is_hdf5(path)
    with reading(path), h5py.File(path, "r") if is_hdf5 else unpacked(path) as file:
        try:
            content = file if is_hdf5 else json.load(file)
        except ValueError:
            raise ValueError(
                "is neither HDF5 nor whole JSON; give a result that PESummary or Bilby wrote in "
                "one of those formats"
            ) from None
        yield content if isinstance(content, Mapping) else {}


def _analyses_in(file: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """Return the parts of each analysis in a file, by its label. Bilby's one has an empty label."""
    if isinstance(tables := file.get("posterior_samples"), Mapping):  # The label comes second.
        return {label: {key: _at(file, key, label) for key in file} for label in tables}
    if isinstance(table := file.get("posterior"), Mapping):
        table, likelihood = table.get("content", table), _at(file, "meta_data", "likelihood")
        return {"": {"posterior_samples": table, "likelihood": likelihood}}
    analyses: dict[str, Mapping[str, Any]] = {}
    for label, item in file.items():
        if isinstance(item, h5py.Dataset) and label.endswith("_posterior"):  # GWTC-1 has priors too
            analyses[label] = {"posterior_samples": item, "approximant": label.partition("_")[0]}
        elif isinstance(item, Mapping) and ("posterior_samples" in item or "mcmc_chains" in item):
            analyses[label] = item
    return analyses


def _chosen(analyses: Mapping[str, Mapping[str, Any]], wanted: str) -> Posterior:
    """Take the analysis named, or else the one whose waveform can be made again most surely.

    Mixed samples come from several waveform models, whose phases do not mean the same.
    """
    if not analyses:
        raise ValueError("holds no posterior samples in the layout of PESummary, Bilby or GWTC-1")
    advice = f"name one as FILE:LABEL, from {', '.join(analyses)}"
    if wanted and "" in analyses:
        raise ValueError(f"is a Bilby result, which holds one analysis; drop the label {wanted!r}")
    if wanted and wanted not in analyses:
        raise ValueError(f"there is no analysis {wanted!r}; {advice}")
    read = {key: _analysis(parts, key) for key, parts in analyses.items() if wanted in ("", key)}
    times = {
        label: np.nanmedian(samples[name])
        for label, (samples, _) in read.items()
        for name in filter(_TIME.fullmatch, samples)
    }
    if times and np.ptp(list(times.values())) > 1:  # Analyses of one event agree to a second.
        raise ValueError(f"its analyses are of different events; {advice}")

    def merit(label: str) -> tuple[bool, bool, bool, bool, int]:
        samples, settings = read[label]
        is_preferred = _setting(analyses[label], "meta_data/other/preferred") == "True"
        model = "" if "mixed" in label.lower() else settings.get("approximant", label)
        size = len(next(iter(samples.values())))
        return label in times, is_preferred, "IMRPhenom" in model, "PHM" in model, size

    return read[max(read, key=merit)]


def _analysis(parts: Mapping[str, Any], label: str = "") -> Posterior:
    """Read one analysis. Its columns fill in what the settings leave open."""
    chains = parts.get("mcmc_chains")
    tables = [*map(_columns, chains.values() if chains else [parts["posterior_samples"]])]
    samples = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    times = list(filter(_TIME.fullmatch, samples))
    is_marginalised = _setting(parts, "likelihood/time_marginalization") == "True"
    if is_marginalised and not any(np.ptp(samples[name]) for name in times):
        # Such a column holds the segment's start, and no time of merger.
        samples = {name: column for name, column in samples.items() if name not in times}
    settings: dict[str, Any] = {key: _setting(parts, *places) for key, places in _PLACES.items()}
    reference = settings["reference_frequency"] or samples.get("reference_frequency", [0])[0]
    try:
        settings["reference_frequency"] = float(reference)
    except ValueError:
        raise ValueError(f"the reference frequency is {reference!r}, not a number") from None
    seen = " ".join(name for name in samples if name.endswith("_optimal_snr"))
    settings["detectors"] = tuple(re.findall(r"[A-Z]+\d|CE", settings["detectors"] or seen))
    return Posterior(samples, {key: x for key, x in (settings | {"label": label}).items() if x})


def _columns(table: Any) -> dict[str, Floats]:
    """Return the real columns of a table, less the samples whose likelihood is NaN."""
    if isinstance(table, np.ndarray | h5py.Dataset):
        rows = table[()]
        table = {name: rows[name] for name in rows.dtype.names or ()}
    elif "parameter_names" in table:
        names = map(text_of, table["parameter_names"])
        table = dict(zip(names, np.transpose(table["samples"]), strict=False))
    arrays = {str(k): np.asarray(table[k]) for k in table if not isinstance(table[k], Mapping)}
    columns = {
        name: array.astype(float)
        for name, array in arrays.items()
        if array.dtype.kind in "fiu" and array.ndim == 1 and np.isfinite(array).any()
    }
    if not columns:
        raise ValueError("the posterior holds no samples")
    kept = ~np.isnan(columns["log_likelihood"]) if "log_likelihood" in columns else slice(None)
    return {name: column[kept] for name, column in columns.items()}


def _at(tree: Any, *keys: str) -> Any:
    for key in keys:
        tree = tree.get(key) if isinstance(tree, Mapping) else None
    return tree


def _setting(parts: Mapping[str, Any], *places: str) -> str:
    """Return as text what is in the first place that holds anything. A group gives its names."""
    for place in places:
        item = _at(parts, *place.split("/"))
        text = text_of(list(item) if isinstance(item, Mapping) else item)
        if text.lower() not in ("", "none", "nan", "__none__", "0", "0.0"):
            return text
    return ""
