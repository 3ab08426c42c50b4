"""What a host's result records of how its noise was modelled, in types that JSON and HDF5 hold."""

import json
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from scipy.special import expit

from wavpsd._core.arrays import Span
from wavpsd._core.spectrum import Spectrum
from wavpsd._input.series import is_gwpy, is_pycbc
from wavpsd._version import __version__

if TYPE_CHECKING:
    from wavpsd._api.model import NoiseModel
    from wavpsd._glitches.records import Transient

Record = dict[str, Any]


def of_method(method: str, options: Mapping[str, object], span: Span, rate: float) -> Record:
    """Describe an estimate from a span of data."""
    return {
        "version": __version__,
        "method": method,
        "options": json.dumps(dict(options), default=str),
        "start": float(span[0]),
        "end": float(span[1]),
        "sample_rate": float(rate),
    }


def of_spectrum(spectrum: Spectrum, strain: Any) -> Record:
    """Describe an estimate from a series or an array."""
    start, named = 0.0, {}
    if is_gwpy(strain):
        start, named = strain.t0.value, {"channel": str(strain.name or "")}
    elif is_pycbc(strain):
        start = float(strain.start_time or 0)
    return _described(spectrum, (start, start + len(strain) / spectrum.sample_rate)) | named


def of_model(model: "NoiseModel", probabilities: Iterable[float] | None = None) -> Record:
    """Describe a noise model, and given their probabilities the candidates that it holds."""
    record = _described(model.stationary, model.span)
    if probabilities is not None:
        account = model._findings
        start, end = account.span
        glitches = [each for each in account.transients if each.start < end and each.end > start]
        candidates = account.hypotheses.candidates
        record["signals"] = json.dumps(account.signals)
        record["glitches"] = _columns(glitches)
        record["candidates"] = _columns([each.transient for each in candidates]) | {
            "prior_probability": [float(expit(each.log_odds)) for each in candidates],
            "probability_given_template": list(map(float, probabilities)),
        }
    return record


def _columns(transients: "list[Transient]") -> dict[str, list[float]]:
    names = ("time", "start", "end", "low", "high", "frequency", "snr")
    return {name: [float(getattr(each, name)) for each in transients] for name in names}


def _described(spectrum: Spectrum, span: Span) -> Record:
    record = of_method(spectrum.method, spectrum.options, span, spectrum.sample_rate)
    record["excluded"] = [list(map(float, times)) for times in spectrum.excluded]
    return record | ({} if spectrum.at is None else {"at": list(map(float, spectrum.at))})
