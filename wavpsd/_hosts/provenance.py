"""What a host's result records of how its noise was modelled, in types that JSON and HDF5 hold."""

import json
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from wavpsd._core.spectrum import Spectrum
from wavpsd._input.series import is_gwpy, is_pycbc
from wavpsd._version import __version__

if TYPE_CHECKING:
    from wavpsd._api.model import NoiseModel
    from wavpsd._glitches.records import Transient

Record = dict[str, Any]


def of_method(method: str, options: Mapping[str, object], strain: Any, rate: float) -> Record:
    """Describe an estimate from a series or an array."""
    start, channel = 0.0, ""
    if is_gwpy(strain):
        start, channel = strain.t0.value, str(strain.name or "")
    elif is_pycbc(strain):
        start = strain.start_time or 0
    return {
        "version": __version__,
        "method": method,
        "options": json.dumps(dict(options), default=str),
        "channel": channel,
        "start": float(start),
        "end": float(start) + len(strain) / rate,
        "sample_rate": float(rate),
    }


def of_spectrum(spectrum: Spectrum, strain: Any) -> Record:
    """Describe an estimate, with the times that it left out and any that it is of."""
    record = of_method(spectrum.method, spectrum.options, strain, spectrum.sample_rate)
    record["excluded"] = [list(map(float, span)) for span in spectrum.excluded]
    return record | ({} if spectrum.at is None else {"at": list(map(float, spectrum.at))})


def of_model(model: "NoiseModel", glitches: "Iterable[Transient] | None" = None) -> Record:
    """Describe a noise model, and the glitches that a likelihood takes from it."""
    record = of_spectrum(model.stationary, model._strain.samples)
    record["start"], record["end"] = model.span
    del record["channel"]  # a model does not keep it
    if glitches is not None:
        rows = [glitch._asdict() for glitch in glitches]
        names = ("time", "start", "end", "low", "high", "frequency", "snr")
        record["glitches"] = {name: [float(row[name]) for row in rows] for name in names}
    return record
