"""Read posterior samples from the files and objects of PESummary and Bilby, and from GWTC-1's.

Catalogues are released as PESummary files, which hold several analyses of one event, each under
a label. Files are read with h5py or json alone, so nothing in them is imported or run.
"""

import contextlib
import gzip
import json
import math
import os
import re
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from wavpsd._core.arrays import Floats
from wavpsd._input.paths import split_selector

_TIME = re.compile(r"(geocent|[A-Z]\d)_time")
_SAMPLE_KEYS = ("posterior_samples", "mcmc_chains")
# Where PESummary keeps each setting: its own record, then bilby_pipe's ini, then LALInference's.
_PLACES = {
    "approximant": (
        "approximant",
        "meta_data/meta_data/approximant",
        "config_file/config/waveform-approximant",
        "config_file/engine/approx",
    ),
    "reference_frequency": (
        "meta_data/meta_data/f_ref",
        "config_file/config/reference-frequency",
        "config_file/engine/fref",
    ),
    "detectors": (
        "meta_data/meta_data/IFOs",
        "config_file/config/detectors",
        "config_file/analysis/ifos",
    ),
}
_ONE_EVENT = 1.0  # seconds within which two analyses' times of merger agree


class Posterior(NamedTuple):
    """Columns of samples, and the settings of the analysis as far as they are known.

    The settings are ``approximant``, ``reference_frequency``, ``detectors`` and ``label``.
    """

    samples: dict[str, Floats]
    settings: dict[str, Any]


def is_posterior(item: object) -> bool:
    """Tell whether something is for `read_posterior`: a path, or what Bilby or PESummary read."""
    if isinstance(item, str | os.PathLike):
        return True
    kind = type(item)
    is_labelled = isinstance(item, Mapping) and hasattr(item, "labels")
    return hasattr(kind, "posterior") or hasattr(kind, "samples_dict") or is_labelled


def holds_posterior(path: Path) -> bool:
    """Tell a file of samples from a file of strain."""
    if not h5py.is_hdf5(path):
        return path.name.lower().endswith((".json", ".json.gz", ".pkl", ".pickle"))
    with _opened(path) as file:
        return "posterior" in file or bool(_analyses_in(file))


def read_posterior(source: Any) -> Posterior:
    """Read a Bilby result, a table of samples, or one analysis of a catalogue's file.

    ``source`` is a path, ``PATH:LABEL``, a Bilby result, what ``pesummary.io.read`` returns, or a
    table with named columns.
    """
    if isinstance(source, str | os.PathLike):
        path, label = split_selector(source)
        try:
            with _opened(path) as file:
                return _from_file(file, label)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
    if hasattr(type(source), "posterior"):
        return _from_bilby(source.posterior, source.meta_data)
    if isinstance(source, np.ndarray | h5py.Dataset) or hasattr(source, "iloc"):
        return Posterior(_columns(source), {})
    if not (isinstance(source, Mapping) or is_posterior(source)):
        raise ValueError(f"a posterior must be a path, a result or a table, not {source!r}")
    return _chosen(_analyses_of_object(source), "")


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Mapping[str, Any]]:
    try:
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                yield file
            return
        raw = path.read_bytes()
        content = json.loads(gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw)
        yield content if isinstance(content, dict) else {}
    except (json.JSONDecodeError, UnicodeDecodeError):
        raise ValueError(
            "is neither HDF5 nor whole JSON; give a result that PESummary or Bilby wrote in one "
            "of those formats"
        ) from None
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"cannot be read ({error})") from None


def _from_file(file: Mapping[str, Any], label: str) -> Posterior:
    if analyses := _analyses_in(file):
        return _chosen(analyses, label)
    if not isinstance(table := file.get("posterior"), Mapping):
        raise ValueError("holds no posterior samples in the layout of PESummary, Bilby or GWTC-1")
    if label:
        raise ValueError(f"is a Bilby result, which holds one analysis; drop the label {label!r}")
    return _from_bilby(_at(table, "content") or table, file.get("meta_data"))


def _from_bilby(table: Any, meta_data: Any) -> Posterior:
    samples, likelihood = _columns(table), _at(meta_data, "likelihood")
    is_marginalised = str(_value(_at(likelihood, "time_marginalization"))) == "True"
    if is_marginalised and all(np.ptp(samples[t]) == 0 for t in filter(_TIME.fullmatch, samples)):
        # Such a column holds the segment's start, and no time of merger.
        samples = {name: column for name, column in samples.items() if not _TIME.fullmatch(name)}
    arguments = _at(likelihood, "waveform_arguments")
    settings = {
        "approximant": _value(_at(arguments, "waveform_approximant")),
        "reference_frequency": _value(_at(arguments, "reference_frequency")),
        "detectors": list(_at(likelihood, "interferometers") or ()),
    }
    return _completed(samples, settings)


def _analyses_in(file: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """Return the parts of each analysis in a file of PESummary or GWTC-1, by its label."""
    if isinstance(file.get("posterior_samples"), Mapping):  # Early files have the label second.
        return {
            label: {key: _at(file, key, label) for key in file}
            for label in file["posterior_samples"]
        }
    groups = {label: file.get(label) for label in file}
    for label, table in groups.items():  # GWTC-1 has samples of the priors too.
        if isinstance(table, h5py.Dataset) and label.endswith("_posterior"):
            groups[label] = {"posterior_samples": table, "approximant": label.partition("_")[0]}
    return {
        label: group
        for label, group in groups.items()
        if isinstance(group, Mapping) and any(key in group for key in _SAMPLE_KEYS)
    }


def _analyses_of_object(source: Any) -> dict[str, Mapping[str, Any]]:
    """Give an object of PESummary the layout of its files."""
    tables = getattr(source, "samples_dict", source)
    meta_data = getattr(source, "extra_kwargs", None)
    if not (labels := getattr(source, "labels", None)):
        return {"": {"posterior_samples": tables, "meta_data": meta_data}}
    lists = {"meta_data": meta_data, "approximant": getattr(source, "approximant", None)}
    return {
        label: {
            "posterior_samples": tables[label],
            "config_file": _at(getattr(source, "config", None), label),
            **{key: values[index] for key, values in lists.items() if isinstance(values, list)},
        }
        for index, label in enumerate(labels)
    }


def _chosen(analyses: Mapping[str, Mapping[str, Any]], wanted: str) -> Posterior:
    """Take the analysis named, or else the one whose waveform can be made again most surely.

    Mixed samples come from several waveform models, whose phases do not mean the same.
    """
    advice = f"name one as FILE:LABEL, from {', '.join(analyses)}"
    if wanted and wanted not in analyses:
        raise ValueError(f"there is no analysis {wanted!r}; {advice}")
    read = {
        label: _analysis(analyses[label], label) for label in ([wanted] if wanted else analyses)
    }
    times = {label: _time_of(posterior.samples) for label, posterior in read.items()}
    timed = {label: time for label, time in times.items() if math.isfinite(time)}
    if timed and np.ptp(list(timed.values())) > _ONE_EVENT:
        raise ValueError(f"its analyses are of different events; {advice}")

    def merit(label: str) -> tuple[bool, bool, bool, bool, int]:
        samples, settings = read[label]
        preferred = _value(_at(analyses[label], "meta_data", "other", "preferred"))
        model = "" if "mixed" in label.lower() else settings.get("approximant", label)
        size = len(next(iter(samples.values())))
        return label in timed, str(preferred) == "True", "IMRPhenom" in model, "PHM" in model, size

    return read[max(read, key=merit)]


def _analysis(parts: Mapping[str, Any], label: str) -> Posterior:
    if isinstance(chains := parts.get("mcmc_chains"), Mapping):
        tables = [_columns(chain) for chain in chains.values()]
        samples = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    else:
        samples = _columns(parts["posterior_samples"])
    settings = {
        name: next(filter(None, (_value(_at(parts, *place.split("/"))) for place in places)), None)
        for name, places in _PLACES.items()
    }
    settings["detectors"] = re.findall(r"[A-Z]\d", str(settings["detectors"]))
    return _completed(samples, settings | {"label": label})


def _columns(table: Any) -> dict[str, Floats]:
    """Return the real columns of a table, less the samples whose likelihood is NaN."""
    if isinstance(table, np.ndarray | h5py.Dataset):
        rows = table[()]
        table = {name: rows[name] for name in rows.dtype.names or ()}
    elif "parameter_names" in table:
        names = map(_value, table["parameter_names"])
        table = dict(zip(names, np.transpose(table["samples"]), strict=False))
    arrays = {str(name): table[name] for name in table}
    arrays = {name: np.asarray(a) for name, a in arrays.items() if not isinstance(a, Mapping)}
    columns = {
        name: array.astype(float)
        for name, array in arrays.items()
        if array.dtype.kind in "fiu" and array.ndim == 1 and np.isfinite(array).any()
    }
    if not columns:
        raise ValueError("the posterior holds no samples")
    kept = ~np.isnan(columns["log_likelihood"]) if "log_likelihood" in columns else slice(None)
    return {name: column[kept] for name, column in columns.items()}


def _completed(samples: dict[str, Floats], settings: dict[str, Any]) -> Posterior:
    """Fill in from the columns what the settings leave open, and drop what stays unknown."""
    reference = settings["reference_frequency"] or samples.get("reference_frequency", [0])[0]
    try:
        settings["reference_frequency"] = float(reference)
    except ValueError:
        raise ValueError(f"the reference frequency is {reference!r}, not a number") from None
    seen = (re.fullmatch(r"([A-Z]\d)_optimal_snr", name) for name in samples)
    settings["detectors"] = tuple(settings["detectors"] or (match[1] for match in seen if match))
    return Posterior(samples, {key: value for key, value in settings.items() if value})


def _time_of(samples: Mapping[str, Floats]) -> float:
    name = next(filter(_TIME.fullmatch, samples), None)
    return math.nan if name is None else float(np.nanmedian(samples[name]))


def _at(tree: Any, *keys: str) -> Any:
    for key in keys:
        tree = tree.get(key) if isinstance(tree, Mapping) else None
    return tree


def _value(item: Any) -> Any:
    """Return a single number or text, however it was stored, or None."""
    if item is None or isinstance(item, Mapping):
        return None
    values = np.ravel(item[()] if isinstance(item, h5py.Dataset) else item).tolist()
    words = [v.decode(errors="replace") if isinstance(v, bytes) else v for v in values]
    value = words[0] if len(words) == 1 else " ".join(map(str, words))
    return None if str(value).lower() in ("", "none", "nan", "__none__") else value
