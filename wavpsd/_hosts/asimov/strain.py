"""Read a detector's strain round the segment, and resample it as bilby_pipe will."""

import dataclasses
import math
from pathlib import Path

import numpy as np

from wavpsd._core.arrays import Span, runs
from wavpsd._files.fetching import fetch
from wavpsd._files.joining import cropped, summarise_names
from wavpsd._files.lists import named_files
from wavpsd._files.recording import Recording, format_span
from wavpsd._hosts import frames

from .attempt import DetectorSettings, Settings

_RINGING_SAMPLES = 256  # of the resampling filter, at each end of the resampled strain


def load(detector: DetectorSettings, settings: Settings) -> tuple[Recording, list[str]]:
    """Return the unbroken strain round the segment, at the analysis's rate, and its source."""
    span = math.floor(settings.stretch[0]), math.ceil(settings.stretch[1])
    if detector.channel == f"{detector.name}:GWOSC":
        # As in bilby_pipe. The files at 4096 Hz are low-passed, and lack the top of its band.
        recording, source = fetch(detector.name, *span, 16384, allow_gaps=True), ["GWOSC"]
    else:
        parts = frames.read(_files(detector, settings), detector.name, detector.channel, span)
        for path, part in parts:
            if part.detector not in ("", detector.name):
                raise ValueError(f"{path}: the data are from {part.detector}")
        recording = frames.joined(parts, span)
        source = [frames.local_path(path).name for path, _ in parts]
    recording = _unbroken(recording, settings.segment)
    if not math.isclose(recording.sample_rate, settings.sample_rate):
        recording = _resampled(recording, settings)
    return dataclasses.replace(recording, detector=detector.name), source


def datafind(detector: DetectorSettings, span: Span, server: str, url_type: str) -> list[str]:
    """Return the URLs of a detector's frames, which must be some."""
    kind = str(detector.frame_type)
    try:
        urls = frames.datafind(detector.name, kind, span, server, url_type)
    except Exception as error:
        raise ValueError(
            f"datafind could not be asked for frames of type {kind} ({error}); set "
            "data.datafind url, or give data.data files or data.cache files"
        ) from error
    if not urls:
        raise ValueError(f"{server} has no {url_type} frames of {kind} from {format_span(*span)}")
    return urls


def _files(detector: DetectorSettings, settings: Settings) -> list[str]:
    span = settings.stretch
    if detector.files:
        urls = [url for pattern in detector.files for url in frames.matching(pattern) or [pattern]]
    elif detector.cache:
        urls = list(map(str, named_files([Path(detector.cache)], span, [detector.name])))
    else:
        urls = datafind(detector, span, frames.datafind_server(settings.datafind_url), "file")
    for url in filter(frames.is_remote, urls):
        if not frames.local_path(url).is_file():
            raise ValueError(f"{url} is not a local file; download the frames first")
    if not (wanted := frames.overlapping(urls, span)):
        found = summarise_names(urls)
        raise ValueError(f"no file holds strain from {format_span(*span)}; those found are {found}")
    return wanted


def _unbroken(recording: Recording, segment: Span) -> Recording:
    spans = recording.span[0] + runs(np.isfinite(recording.samples)) / recording.sample_rate
    slack = 0.5 / recording.sample_rate
    for start, end in spans.tolist():
        if start - slack <= segment[0] and segment[1] <= end + slack:
            return cropped(recording, start, end)
    held = " and ".join(format_span(*span) for span in spans[:4]) or "only gaps"
    raise ValueError(
        f"the strain does not cover the segment from {format_span(*segment)}; "
        f"near it, the files hold {held}"
    )


def _resampled(recording: Recording, settings: Settings) -> Recording:
    """Use LAL's filter, which takes some power from the top of the likelihood's band."""
    import lal

    rate, (first, last) = settings.sample_rate, settings.segment
    halvings = math.log2(recording.sample_rate / rate)
    if halvings < 0 or not math.isclose(halvings, round(halvings)):
        raise ValueError(
            f"the strain's {recording.sample_rate:g} Hz is not a power of two times the "
            f"likelihood.sample rate of {rate:g} Hz"
        )
    series = recording.to_gwpy().astype(float).to_lal()
    lal.ResampleREAL8TimeSeries(series, 1 / rate)
    recording = dataclasses.replace(recording, samples=series.data.data.copy(), sample_rate=rate)
    (start, end), ringing = recording.span, _RINGING_SAMPLES / rate
    return cropped(recording, min(start + ringing, first), max(end - ringing, last))
