"""Find the glitches beside the ledger's signal, and write the strain without them."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from wavpsd._api.model import NoiseModel
from wavpsd._api.subtract import Subtraction, subtract_transients
from wavpsd._core.options import parse_method
from wavpsd._files.recording import Recording
from wavpsd._files.strain_writing import Layout, writing_strain
from wavpsd._glitches.records import Transient
from wavpsd._hosts.times import read_spans
from wavpsd._joint.findings import TransientWarning
from wavpsd._joint.sparing import likeliest_signal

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
    recordings: dict[str, Recording], settings: Settings
) -> tuple[dict[str, Subtraction], dict[str, Any] | None]:
    """Return each detector's strain split from its glitches, and the trigger that was protected."""
    strains = {name: recording.to_gwpy() for name, recording in recordings.items()}
    exclude = read_spans("exclude", parse_method(settings.method)[1].get("exclude", ()))
    models = {name: NoiseModel(strain, exclude=exclude) for name, strain in strains.items()}
    signal = settings.signal
    trigger = signal.trigger if signal else None
    if signal and not trigger:
        lightest, heaviest = signal.chirp_masses
        times = signal.time - _TIME_PRIOR, signal.time + _TIME_PRIOR
        seen = {name: model._observation() for name, model in models.items()}
        trigger = likeliest_signal(seen, (lightest, heaviest), times).parameters()
    spectra = {name: model.stationary for name, model in models.items()}
    with warnings.catch_warnings(record=True) as caught:
        found = subtract_transients(strains, protect=trigger, spectrum=spectra, exclude=exclude)
    start, end = settings.segment
    for warning in (each.message for each in caught):
        # What is left in the rest of the strain does not reach the likelihood.
        if not isinstance(warning, TransientWarning) or start <= warning.time <= end:
            warnings.warn(warning, stacklevel=1)
    return found, trigger


def in_segment(found: Subtraction, detector: Detector, settings: Settings) -> list[Transient]:
    """Return the glitches that the likelihood would see, the loudest first."""
    start, end = settings.segment
    low, high = detector.minimum_frequency or 0, detector.maximum_frequency or math.inf
    seen = (
        each
        for each in found.transients
        if each.end > start and each.start < end and each.high > low and each.low < high
    )
    return sorted(seen, key=lambda each: -each.snr)


def verdict(glitches: list[Transient], settings: Settings) -> str:
    """Say what is in the segment, and what to do about it."""
    if not glitches:
        return "No glitch was found in the segment." if settings.subtract_glitches else ""
    listed = "; ".join(
        f"SNR {each.snr:.0f} at {each.time:.2f}, {each.frequency:.0f} Hz"
        for each in glitches[:_LISTED]
    )
    listed += "; and fainter ones" * (len(glitches) > _LISTED)
    subject = "A glitch lies" if len(glitches) == 1 else f"{len(glitches)} glitches lie"
    advice = "Give the bilby analysis likelihood.type: bilby_wavpsd.GlitchMarginalizedLikelihood"
    if settings.subtract_glitches:
        advice = f"The frames handed on are cleaned, but not exactly. {advice} to allow for that."
    else:
        advice = f"No PSD makes up for that. {advice}, or subtract with likelihood.components."
    return f"{subject} in the segment ({listed}). {advice}"


def write_frame(found: Subtraction, raw: Recording, folder: Path, record: dict[str, Any]) -> str:
    """Write the cleaned strain and the glitch model as two channels. Return the file's name."""
    name, (start, end) = raw.detector, raw.span
    first, stop = math.floor(start), math.ceil(end)
    path = folder / f"{name[0]}-{cleaned_type(name)}-{first}-{stop - first}.gwf"
    model = f"{name}:WAVPSD-GLITCH_MODEL"
    layout = Layout(cleaned_channel(name), model, start, raw.sample_rate, raw.samples.size)
    record = record | {"transients": [each._asdict() for each in found.transients]}
    with writing_strain(path, layout) as writer:
        writer.append(0, found.cleaned.value, found.model.value, record)
    return path.name


def write_model(found: Subtraction, settings: Settings, path: Path) -> None:
    """Write the glitch model in the segment as text: the GPS time and the strain."""
    times, (start, end) = found.model.times.value, settings.segment
    inside = (times >= start) & (times < end)
    np.savetxt(path, np.transpose([times, found.model.value])[inside], fmt=("%.6f", "%.10e"))


def draw(found: Subtraction, detector: Detector, settings: Settings, path: Path) -> None:
    """Draw the whitened segment with its glitch model, and what is left."""
    from matplotlib.figure import Figure

    from wavpsd._api.whiten import whiten

    rate, (start, end) = settings.sample_rate, settings.segment
    band = (
        detector.minimum_frequency or 20,
        min(detector.maximum_frequency or rate, 0.4 * rate, 512),
    )
    raw, left = (
        whiten(strain, spectrum=found.spectrum, band=band).value
        for strain in (found.cleaned + found.model, found.cleaned)
    )
    times, origin = found.model.times.value, settings.signal.time if settings.signal else start
    inside = (times >= start) & (times < end)
    figure = Figure(figsize=(10, 4.5), layout="constrained")
    upper, lower = figure.subplots(2, sharex=True)
    lags = times[inside] - origin
    upper.plot(lags, raw[inside], color="0.6", lw=0.5, label="Whitened strain")
    upper.plot(lags, (raw - left)[inside], color="#d9730d", lw=1, label="Glitch model")
    lower.plot(lags, left[inside], color="#0b5cad", lw=0.5, label="Less the glitch model")
    for axes in upper, lower:
        axes.legend(loc="upper left", ncols=2)
        axes.set_xlim(start - origin, end - origin)
    lower.set_xlabel(f"Time in {detector.name} from {origin:.15g} (s)")
    figure.supylabel("Standard deviations")
    figure.savefig(path, dpi=110)
