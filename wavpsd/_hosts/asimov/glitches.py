"""Find the glitches beside the ledger's signal, and write the strain without them."""

import math
import warnings
from typing import Any

import numpy as np

from wavpsd._api.accounting import Ranges, accounted
from wavpsd._api.export import CleanedSegment, clean_segment
from wavpsd._api.model import NoiseModel
from wavpsd._core.arrays import Floats
from wavpsd._core.catalogue import DEFAULT_METHOD
from wavpsd._core.options import parse_method
from wavpsd._files.recording import MODEL_CHANNEL, Recording
from wavpsd._files.strain_writing import StrainLayout, writing_strain
from wavpsd._glitches.records import Transient

from .attempt import Attempt, Settings

#: The cleaned strain is named apart, so that nothing can read raw frames in its place.
CLEANED_CHANNEL, CLEANED_TYPE = "{}:WAVPSD-CLEANED_STRAIN", "{}_WAVPSD_CLEANED"
LIKELIHOOD = "bilby_wavpsd.GlitchMarginalizedLikelihood"


def separate(
    recordings: dict[str, Recording], settings: Settings, window: Floats
) -> dict[str, CleanedSegment]:
    """Return each detector's strain less the segment's clear glitches, and its matching PSD."""
    method, given = parse_method(settings.method)
    options: dict[str, Any] = {"protect": None}
    options |= {k: v for k, v in given.items() if method == DEFAULT_METHOD or k == "exclude"}
    masses = times = None
    if (signal := settings.signal) and signal["trigger"]:
        options["protect"] = signal["trigger"]
    elif signal:  # with the prior on the time that bilby_pipe's template has
        masses, times = tuple(signal["chirp_masses"]), (signal["time"] - 0.1, signal["time"] + 0.1)
    models = {name: NoiseModel(each.to_gwpy(), **options) for name, each in recordings.items()}
    # The segment may overhang the strain by part of a sample.
    origin, rate = max(each.span[0] for each in recordings.values()), settings.sample_rate
    start = origin + round((settings.segment_start - origin) * rate) / rate
    if settings.subtract_glitches:
        return clean_segment(models, start, window, chirp_mass=masses, time=times)
    models = accounted(models, (start, start + settings.segment_length), Ranges(masses, times))
    # Only the candidates will be used, so the doubts of a subtraction do not apply.
    with warnings.catch_warnings(action="ignore"):
        return clean_segment(models, start, window)


def clear_glitches(found: CleanedSegment) -> list[Transient]:
    """Return the glitches that are clear enough to subtract."""
    rows = found.glitches[found.glitches["subtracted"]]
    return [Transient(*row) for row in rows[list(Transient._fields)].tolist()]


def verdict(glitches: list[Transient], settings: Settings) -> str:
    """Say what is in the segment, and what to do about it."""
    if not glitches:
        return "No clear glitch was found in the segment." if settings.subtract_glitches else ""
    loudest = sorted(glitches, key=lambda each: -each.snr)[:3]
    listed = "; ".join(f"SNR {x.snr:.0f} at {x.time:.2f}, {x.frequency:.0f} Hz" for x in loudest)
    listed += "; and fainter ones" * (len(glitches) > len(loudest))
    subject = "A glitch lies" if len(glitches) == 1 else f"{len(glitches)} glitches lie"
    advice = (
        "The frames and the PSD handed on allow for that, for this one signal."
        if settings.subtract_glitches
        else "This PSD does not allow for that. Give the bilby analysis likelihood.type: "
        f"{LIKELIHOOD}, or set likelihood.components.glitch."
    )
    return f"{subject} in the segment ({listed}). {advice}"


def write(cleaned: Floats, raw: Recording, attempt: Attempt, record: dict[str, Any]) -> str:
    """Write a frame of the cleaned strain and the glitch model, and the segment's model as text.

    Return the frame's name.
    """
    name, (start, end), rate, model = raw.detector, raw.span, raw.sample_rate, raw.samples - cleaned
    first, stop = math.floor(start), math.ceil(end)
    path = attempt.file(f"{name[0]}-{CLEANED_TYPE.format(name)}-{first}-{stop - first}.gwf")
    channels = CLEANED_CHANNEL.format(name), f"{name}:{MODEL_CHANNEL}"
    with writing_strain(path, StrainLayout(*channels, start, rate, model.size)) as writer:
        writer.append(0, cleaned, model, record)
    times, segment = start + np.arange(model.size) / rate, attempt.settings.segment
    rows = np.transpose([times, model])[(times >= segment[0]) & (times < segment[1])]
    np.savetxt(attempt.file("glitch.dat", name), rows, fmt=("%.6f", "%.10e"))
    return path.name
