"""Tell a host's user how the noise was modelled, and which signal and glitches were found.

A record holds only types that JSON and HDF5 can store, since it goes into the host's result.
"""

import json
import logging
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from scipy.special import expit

from wavpsd._api import inner_product as products
from wavpsd._api.export import CleanedSegment
from wavpsd._api.model import NoiseModel
from wavpsd._core.arrays import Span
from wavpsd._core.spectrum import Spectrum
from wavpsd._glitches.records import Transient
from wavpsd._version import __version__

Record = dict[str, Any]


def fit(
    models: Mapping[str, NoiseModel],
    segments: Mapping[str, products.Segment],
    ranges: products.Ranges,
) -> tuple[dict[str, NoiseModel], dict[str, products.GlitchMixture], dict[str, Record]]:
    """Fit the segments' signal and glitches. Return each detector's model, mixture and record."""
    fitted, mixtures, records = products.fitted_to(models, segments, ranges), {}, {}
    for name, model in fitted.items():
        with products.naming(name):
            mixtures[name] = products.glitch_mixture(model, segments[name])
        chances = products.fitted_probabilities(name, model, segments[name], mixtures[name])
        records[name] = _fit_record(model, chances)
    return fitted, mixtures, records


def method_record(method: str, options: Mapping[str, object], span: Span, rate: float) -> Record:
    """Describe an estimate from a span of data."""
    return {
        "version": __version__,
        "method": method,
        "options": json.dumps(dict(options), default=str),
        "start": float(span[0]),
        "end": float(span[1]),
        "sample_rate": float(rate),
    }


def spectrum_record(spectrum: Spectrum, span: Span) -> Record:
    """Describe a spectrum of a span of data, with the times that it leaves out or is for."""
    record = method_record(spectrum.method, spectrum.options, span, spectrum.sample_rate)
    record["excluded"] = [list(map(float, times)) for times in spectrum.excluded]
    return record | ({} if spectrum.at is None else {"at": list(map(float, spectrum.at))})


def model_of(cleaned: CleanedSegment) -> NoiseModel:
    """Return the fitted model behind a cleaned segment."""
    return cleaned._model


def record_of(cleaned: CleanedSegment) -> Record:
    """Describe a cleaned segment as a likelihood describes its model, and say what was removed."""
    record = _fit_record(cleaned._model, cleaned.glitches["probability"])
    record["candidates"]["subtracted"] = cleaned.glitches["subtracted"].astype(int).tolist()
    return record


def _fit_record(model: NoiseModel, probabilities: Iterable[float]) -> Record:
    """Describe a fitted model, given each glitch candidate's probability."""
    account = model._findings
    (start, end), candidates = account.span, account.hypotheses.candidates
    glitches = [each for each in account.transients if each.start < end and each.end > start]
    options = {"threshold": model._threshold, "low_frequency": model._low_frequency}
    reports = [each._asdict() for each in model._reports] or None
    chances = {
        "prior_probability": [float(expit(each.log_odds)) for each in candidates],
        "probability_given_template": list(map(float, probabilities)),
    }
    return spectrum_record(model.stationary, model.span) | {
        "fit_options": json.dumps(options | {"glitches": reports}),
        "signals": json.dumps(account.signals),
        "glitches": _columns(glitches),
        "candidates": _columns([each.transient for each in candidates]) | chances,
    }


def _columns(transients: list[Transient]) -> dict[str, list[float]]:
    names = ("time", "start", "end", "low", "high", "frequency", "snr")
    return {name: [float(getattr(each, name)) for each in transients] for name in names}


def sentences(detector: str, record: Mapping[str, Any]) -> list[str]:
    """Describe each signal and each candidate of a detector's record."""
    signals, candidates, columns = [], [], record["candidates"]
    for signal in json.loads(record["signals"]):
        snr = signal.pop("snr")
        named = ",".join(f"{key}={value}" for key, value in signal.items())
        signals.append(f"a signal of SNR {snr:.1f} was fitted{named and ', with '}{named}")
    for index in range(len(columns["snr"])):
        row = {key: column[index] for key, column in columns.items()}
        text = (
            "glitch candidate {}, of SNR {snr:.1f} from {start:.2f} to {end:.2f} s and {low:.0f} "
            "to {high:.0f} Hz, has a prior probability of {prior_probability:.2g}, and "
            "{probability_given_template:.2g} given the fitted signal"
        )
        if "subtracted" in row:
            text += "; subtracted" if row["subtracted"] else "; left in"
        if "posterior_probability" in row:
            text += "; it has a posterior probability of {posterior_probability:.2g}"
        candidates.append(text.format(index, **row))
    lines = signals or ["no signal was fitted"]
    lines += candidates or ["the segment has no glitch candidate"]
    return [f"{detector}: {line}" for line in lines]


def log(logger: logging.Logger, detector: str, record: Mapping[str, Any]) -> None:
    """Send the `sentences` of a detector's record to a host's log."""
    for sentence in sentences(detector, record):
        logger.info("%s", sentence)


@contextmanager
def logged_warnings(logger: logging.Logger) -> Iterator[list[str]]:
    """Send warnings to a host's log, and list each one's text once."""
    texts: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            yield texts
        finally:
            texts += dict.fromkeys(str(each.message) for each in caught)
            for text in texts:
                logger.warning("%s", text)


def draw(
    models: Mapping[str, NoiseModel],
    records: Mapping[str, Record],
    bands: Mapping[str, Span],
    path: str,
) -> None:
    """Save one picture of every detector's segment, with its signal and its candidates."""
    from . import account_picture

    chances = {name: records[name]["candidates"]["probability_given_template"] for name in models}
    account_picture.save(models, chances, bands, path)
