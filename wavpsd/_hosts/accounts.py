"""Tell a host's user what was found in a segment: the signal, the candidates and the doubts."""

import json
import logging
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from wavpsd._api.export import CleanedSegment
from wavpsd._api.inner_product import (
    GlitchMixture,
    Segment,
    fitted_probabilities,
    glitch_mixture,
    naming,
)
from wavpsd._api.model import NoiseModel

from . import provenance


def mixture_and_record(
    detector: str, model: NoiseModel, segment: Segment
) -> tuple[GlitchMixture, provenance.Record]:
    """Return a detector's likelihood and the record of its candidates, given a fitted model."""
    with naming(detector):
        mixture = glitch_mixture(model, segment)
    return mixture, provenance.of_model(model, fitted_probabilities(model, segment, mixture))


def model_of(cleaned: CleanedSegment) -> NoiseModel:
    """Return the fitted model behind a cleaned segment."""
    return cleaned._model


def record_of(cleaned: CleanedSegment) -> provenance.Record:
    """Describe a cleaned segment as a likelihood describes its model, and say what was removed."""
    record = provenance.of_model(cleaned._model, cleaned.glitches["probability"])
    record["candidates"]["subtracted"] = cleaned.glitches["subtracted"].astype(int).tolist()
    return record


def sentences(detector: str, record: Mapping[str, Any]) -> list[str]:
    """Describe each signal and each candidate of a detector's record."""
    lines = []
    for signal in json.loads(record["signals"]):
        snr = signal.pop("snr")
        named = ",".join(f"{key}={value}" for key, value in signal.items())
        lines.append(
            f"{detector}: a signal of SNR {snr:.1f} was fitted{named and ', with '}{named}"
        )
    lines = lines or [f"{detector}: no signal was fitted"]
    candidates = _rows(record)
    for index, each in enumerate(candidates):
        fate = {1: "; subtracted", 0: "; left in"}.get(each.get("subtracted", -1), "")
        lines.append(
            f"{_named(detector, index, each)}, has a prior probability of "
            f"{each['prior_probability']:.2g}, and {each['probability_given_template']:.2g} "
            f"given the fitted signal{fate}"
        )
    return lines + [f"{detector}: the segment has no glitch candidate"] * (not candidates)


def posterior_sentences(
    detector: str, record: Mapping[str, Any], probabilities: Sequence[float]
) -> list[str]:
    """Give each candidate of a detector's record its posterior probability."""
    return [
        f"{_named(detector, index, each)}, has a posterior probability of {chance:.2g}"
        for index, (each, chance) in enumerate(zip(_rows(record), probabilities, strict=True))
    ]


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
    records: Mapping[str, Mapping[str, Any]],
    bands: Mapping[str, tuple[float, float]],
    path: str,
) -> None:
    """Save one picture of every detector's segment, with its signal and its candidates."""
    from . import account_picture

    chances = {name: records[name]["candidates"]["probability_given_template"] for name in models}
    account_picture.save(models, chances, bands, path)


def _rows(record: Mapping[str, Any]) -> list[dict[str, Any]]:
    columns = record["candidates"]
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _named(detector: str, index: int, row: Mapping[str, Any]) -> str:
    return (
        f"{detector}: glitch candidate {index}, of SNR {row['snr']:.1f} from {row['start']:.2f} to "
        f"{row['end']:.2f} s and {row['low']:.0f} to {row['high']:.0f} Hz"
    )
