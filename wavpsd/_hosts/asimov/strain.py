"""Find a detector's strain round the segment, and resample it as bilby_pipe will."""

import dataclasses
import glob
import math
import os
import re
from pathlib import Path
from urllib.parse import unquote, urlparse

import numpy as np

from wavpsd._core.arrays import Span, runs
from wavpsd._files.fetching import fetch
from wavpsd._files.joining import join, summarise_names
from wavpsd._files.lists import named_files
from wavpsd._files.reading import read_file
from wavpsd._files.recording import Recording, format_span

from .settings import Detector, Settings

DATAFIND_SERVER = "https://datafind.igwn.org"  # as in bilby_pipe's template
# As in bilby_pipe. The files at 4096 Hz are low-passed, and lack the top of its band.
_GWOSC_RATE = 16384
_RINGING_SAMPLES = 256  # of the resampling filter, at each end of the resampled strain


def load(detector: Detector, settings: Settings) -> tuple[Recording, list[str]]:
    """Return the unbroken strain round the segment, at the analysis's rate, and its source."""
    span = _whole_seconds(settings)
    if _is_gwosc(detector):
        recording, source = fetch(detector.name, *span, _GWOSC_RATE, allow_gaps=True), ["GWOSC"]
    else:
        paths = _paths(detector, settings, span)
        recording, source = _read(paths, detector, span), [path.name for path in paths]
    recording = _unbroken(recording, settings.segment)
    if not math.isclose(recording.sample_rate, settings.sample_rate):
        recording = _resampled(recording, settings)
    return dataclasses.replace(recording, detector=detector.name), source


def needs_datafind(detector: Detector) -> bool:
    """Tell whether the ledger names only the type of a detector's frames."""
    return not (detector.files or detector.cache or _is_gwosc(detector))


def datafind(detector: Detector, settings: Settings, server: str, url_type: str) -> list[str]:
    """Return the URLs of a detector's frames."""
    from gwdatafind import find_urls

    site, kind, span = detector.name[0], detector.frame_type, _whole_seconds(settings)
    try:
        urls = list(find_urls(site, kind, *span, urltype=url_type, host=server, on_gaps="ignore"))
    except Exception as error:
        raise ValueError(
            f"datafind could not be asked for frames of type {kind} ({error}); set "
            "data.datafind url, or give data.data files or data.cache files"
        ) from error
    if not urls:
        raise ValueError(f"{server} has no {url_type} frames of {kind} from {format_span(*span)}")
    return urls


def is_remote(url: str) -> bool:
    """Tell a file that the scheduler must bring."""
    return urlparse(url).scheme not in ("", "file")


def _is_gwosc(detector: Detector) -> bool:
    return detector.channel == f"{detector.name}:GWOSC"


def _whole_seconds(settings: Settings) -> tuple[int, int]:
    return math.floor(settings.stretch[0]), math.ceil(settings.stretch[1])


def _paths(detector: Detector, settings: Settings, span: Span) -> list[Path]:
    if detector.files:
        names = [name for pattern in detector.files for name in _expanded(_local(pattern))]
    elif detector.cache:
        names = list(map(str, named_files([Path(detector.cache)], span, [detector.name])))
    else:
        server = settings.datafind_url or os.environ.get("GWDATAFIND_SERVER") or DATAFIND_SERVER
        names = [_local(url) for url in datafind(detector, settings, server, "file")]
    wanted = [Path(name) for name in dict.fromkeys(names) if _may_overlap(name, span)]
    if not wanted:
        found = f"those found are {summarise_names(names)}" if names else "none was found"
        raise ValueError(f"no file holds strain from {format_span(*span)}; {found}")
    return wanted


def _expanded(pattern: str) -> list[str]:
    return [pattern] if Path(pattern).exists() else sorted(glob.glob(pattern)) or [pattern]


def _local(url: str) -> str:
    parts = urlparse(url)
    if not is_remote(url):
        return unquote(parts.path) if parts.scheme else url
    name = Path(parts.path).name  # HTCondor puts it in the working directory.
    if not Path(name).is_file():
        raise ValueError(f"{url} is not a local file; download the frames first")
    return name


def _may_overlap(name: str, span: Span) -> bool:
    """Go by the times in a file's name, so as not to open a whole run's frames."""
    times = re.search(r"-(\d{9,10})-(\d+)\.[^/]*$", name)
    return not times or (int(times[1]) < span[1] and int(times[1]) + int(times[2]) > span[0])


def _read(paths: list[Path], detector: Detector, span: Span) -> Recording:
    parts = []
    for path in paths:
        # Only frames are sure to file the strain under the channel's name.
        is_named = path.suffix == ".gwf"
        try:
            part = read_file(path, detector.channel if is_named else None, lazy=True, span=span)
        except ValueError as error:
            cause = str(error).replace("give --channel", "set data.channels to")
            raise ValueError(cause) from error
        if part.detector not in ("", detector.name):
            raise ValueError(f"{path}: the data are from {part.detector}")
        if part.span[0] < span[1] and part.span[1] > span[0]:
            parts.append((str(path), part))
    if not parts:
        raise ValueError(f"{summarise_names(paths)}: there is no strain from {format_span(*span)}")
    edges = [edge for _, part in parts for edge in part.span]
    start, end = max(span[0], min(edges)), min(span[1], max(edges))
    return join(parts, start, end, allow_gaps=True).loaded()


def _unbroken(recording: Recording, segment: Span) -> Recording:
    first, stop = _indices(recording, segment)
    held = runs(np.isfinite(recording.samples))
    for begin, end in held:
        if begin <= first and stop <= end:
            return _cut(recording, begin, end)
    spans = [format_span(*(recording.span[0] + run / recording.sample_rate)) for run in held]
    raise ValueError(
        f"the strain does not cover the segment from {format_span(*segment)}; "
        f"near it, the files hold {' and '.join(spans[:4]) or 'only gaps'}"
    )


def _resampled(recording: Recording, settings: Settings) -> Recording:
    """Use LAL's filter, which takes some power from the top of the likelihood's band."""
    import lal

    halvings = math.log2(recording.sample_rate / settings.sample_rate)
    if halvings < 0 or not math.isclose(halvings, round(halvings)):
        raise ValueError(
            f"the strain's {recording.sample_rate:g} Hz is not a power of two times the "
            f"likelihood.sample rate of {settings.sample_rate:g} Hz"
        )
    size, step = recording.samples.size, 1 / recording.sample_rate
    series = lal.CreateREAL8TimeSeries("", 0, 0, step, lal.DimensionlessUnit, size)
    series.data.data = np.asarray(recording.samples, float)
    lal.ResampleREAL8TimeSeries(series, 1 / settings.sample_rate)
    samples = series.data.data.copy()
    recording = dataclasses.replace(recording, samples=samples, sample_rate=settings.sample_rate)
    first, stop = _indices(recording, settings.segment)
    return _cut(recording, min(_RINGING_SAMPLES, first), max(samples.size - _RINGING_SAMPLES, stop))


def _indices(recording: Recording, span: Span) -> tuple[int, int]:
    first, stop = (round((time - recording.span[0]) * recording.sample_rate) for time in span)
    return first, stop


def _cut(recording: Recording, first: int, stop: int) -> Recording:
    start = float(recording.span[0] + first / recording.sample_rate)
    return dataclasses.replace(recording, samples=recording.samples[first:stop], start=start)
