"""Find the glitches beside the ledger's signal, and write the strain without them."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from wavpsd._api.accounting import Ranges, accounted
from wavpsd._api.export import CleanedSegment, clean_segment
from wavpsd._api.model import NoiseModel
from wavpsd._core.arrays import Floats
from wavpsd._core.catalogue import DEFAULT_METHOD
from wavpsd._core.options import parse_method
from wavpsd._files.recording import Recording
from wavpsd._files.strain_writing import Layout, writing_strain
from wavpsd._glitches.records import Transient
from wavpsd._hosts import accounts

from .settings import Detector, Settings

_TIME_PRIOR = 0.1  # seconds either side of the event time, as in bilby_pipe's template
_LISTED = 3


def cleaned_channel(detector: str) -> str:
    """Name the cleaned strain apart, so that nothing can read raw frames in its place."""
    return f"{detector}:WAVPSD-CLEANED_STRAIN"


def cleaned_type(detector: str) -> str:
    """Return the frame type of the cleaned strain."""
    return f"{detector}_WAVPSD_CLEANED"


def separate(
    recordings: dict[str, Recording], settings: Settings, window: Floats
) -> dict[str, CleanedSegment]:
    """Return each detector's strain less the segment's clear glitches, and its matching PSD."""
    method, given = parse_method(settings.method)
    options: dict[str, Any] = {
        k: v for k, v in given.items() if method == DEFAULT_METHOD or k == "exclude"
    }
    signal = settings.signal
    trigger = signal.trigger if signal else None
    models = {
        name: NoiseModel(recording.to_gwpy(), protect=trigger, **options)
        for name, recording in recordings.items()
    }
    ranges = Ranges()
    if signal and not trigger:
        lightest, heaviest = signal.chirp_masses
        ranges = Ranges(
            (lightest, heaviest), (signal.time - _TIME_PRIOR, signal.time + _TIME_PRIOR)
        )
    # The segment may overhang the strain by part of a sample.
    origin, rate = max(each.span[0] for each in recordings.values()), settings.sample_rate
    start = origin + round((settings.segment_start - origin) * rate) / rate
    if settings.subtract_glitches:
        return clean_segment(
            models, start, window, chirp_mass=ranges.chirp_masses, time=ranges.times
        )
    models = accounted(models, (start, start + settings.segment_length), ranges)
    # Only the candidates will be used, so the doubts of a subtraction do not apply.
    with warnings.catch_warnings(action="ignore"):
        return clean_segment(models, start, window)


def signals_in(found: CleanedSegment) -> list[dict[str, Any]]:
    """Return the fitted signals, as triggers."""
    signals: Any = found.spectrum.options["signal"]
    return [{key: value for key, value in each.items() if key != "snr"} for each in signals]


def in_segment(found: CleanedSegment, detector: Detector) -> list[Transient]:
    """Return the clear glitches in the likelihood's band, the loudest first."""
    low, high = detector.minimum_frequency or 0, detector.maximum_frequency or math.inf
    seen = (each for each in _clear(found) if each.high > low and each.low < high)
    return sorted(seen, key=lambda each: -each.snr)


def subtracted(found: CleanedSegment) -> list[dict[str, float]]:
    """Return a record of each glitch that was taken out of the strain."""
    return [each._asdict() for each in _clear(found)]


def _clear(found: CleanedSegment) -> list[Transient]:
    rows = found.glitches[found.glitches["subtracted"]]
    return [Transient(*row) for row in rows[list(Transient._fields)].tolist()]


def verdict(glitches: list[Transient], settings: Settings) -> str:
    """Say what is in the segment, and what to do about it."""
    if not glitches:
        return "No clear glitch was found in the segment." if settings.subtract_glitches else ""
    listed = "; ".join(
        f"SNR {each.snr:.0f} at {each.time:.2f}, {each.frequency:.0f} Hz"
        for each in glitches[:_LISTED]
    )
    listed += "; and fainter ones" * (len(glitches) > _LISTED)
    subject = "A glitch lies" if len(glitches) == 1 else f"{len(glitches)} glitches lie"
    advice = "Give the bilby analysis likelihood.type: bilby_wavpsd.GlitchMarginalizedLikelihood"
    if settings.subtract_glitches:
        advice = "The frames and the PSD handed on allow for that, for this one signal."
    else:
        advice = f"This PSD does not allow for that. {advice}, or set likelihood.components.glitch."
    return f"{subject} in the segment ({listed}). {advice}"


def write_frame(found: CleanedSegment, raw: Recording, folder: Path, record: dict[str, Any]) -> str:
    """Write the cleaned strain and the glitch model as two channels. Return the file's name."""
    name, (start, end) = raw.detector, raw.span
    first, stop = math.floor(start), math.ceil(end)
    path = folder / f"{name[0]}-{cleaned_type(name)}-{first}-{stop - first}.gwf"
    model = f"{name}:WAVPSD-GLITCH_MODEL"
    layout = Layout(cleaned_channel(name), model, start, raw.sample_rate, raw.samples.size)
    record = record | {"transients": subtracted(found)}
    with writing_strain(path, layout) as writer:
        writer.append(0, found.strain.value, raw.samples - found.strain.value, record)
    return path.name


def write_model(found: CleanedSegment, raw: Recording, settings: Settings, path: Path) -> None:
    """Write the glitch model in the segment as text: the GPS time and the strain."""
    times, (start, end) = found.strain.times.value, settings.segment
    rows = np.transpose([times, raw.samples - found.strain.value])
    np.savetxt(path, rows[(times >= start) & (times < end)], fmt=("%.6f", "%.10e"))


def draw(found: CleanedSegment, detector: Detector, settings: Settings, path: Path) -> None:
    """Draw the segment with its signal and its glitch candidates."""
    name = detector.name
    band = detector.minimum_frequency or 20, detector.maximum_frequency or settings.sample_rate / 2
    models, records = {name: accounts.model_of(found)}, {name: accounts.record_of(found)}
    accounts.draw(models, records, {name: band}, str(path))
