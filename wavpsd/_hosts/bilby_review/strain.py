"""The strain round a run's segment: found where bilby_pipe found it, and on the run's samples."""

import math
import re
from fractions import Fraction
from typing import Any, cast

import numpy as np
from gwpy.io.datafind import find_best_frametype
from scipy import signal

from wavpsd._core.arrays import Span
from wavpsd._files.fetching import fetch
from wavpsd._files.joining import cropped
from wavpsd._files.recording import Recording, format_span
from wavpsd._hosts import frames
from wavpsd._input.series import is_gwpy, is_pycbc, unwrap

from .result import BilbyRun

# A signal is not filtered, so the low-pass must be flat to within 2% of the Nyquist frequency.
_HALF_FILTER, _KAISER = 256, 12.0  # in samples at the new rate; 120 dB down in the stop band
_REMEDY = "give each detector's strain"


def wanted_span(run: BilbyRun, detector: str) -> Span:
    """Return the times that are used, where the strain has them, before any time slide."""
    start, end = (time + run.slide(detector) for time in run.span)
    margin = max(48, 3 * run.duration)
    return start - margin, end + margin


def recording_of(run: BilbyRun, detector: str, series: Any) -> Recording:
    """Return what is used of a time series, or else of the run's files, at the run's own times."""
    if series is None:
        series = _read(run, detector)
    elif is_gwpy(series) or is_pycbc(series):
        samples, rate, start = unwrap(series, "the strain")
        series = Recording(samples, cast(float, rate), start)
    elif not isinstance(series, Recording):
        kind = type(series).__name__
        raise ValueError(f"the strain needs times, as in a GWpy or PyCBC TimeSeries, not {kind}")
    part = cropped(series, *wanted_span(run, detector))
    part = part if part.samples.size else series  # which is then refused with its own times
    return Recording(np.asarray(part.samples), part.sample_rate, part.span[0] - run.slide(detector))


def remote_frames(run: BilbyRun) -> list[str]:
    """Return the URLs of the frames that a scheduler must bring to a review."""
    unkept = [x for x in run.detectors if not hasattr(run.interferometers.get(x), "noise_model")]
    named = [name for name in unkept if run.setting("channel_dict", name) != "GWOSC"]
    urls = (url for name in named for url in _urls(run, name, prefer_local=False))
    return list(filter(frames.is_remote, urls))


def _read(run: BilbyRun, detector: str) -> Recording:
    if run.settings.get("gaussian_noise") or run.settings.get("zero_noise"):
        raise ValueError("the run simulated its noise, so there is no strain to review")
    span = wanted_span(run, detector)
    if run.setting("channel_dict", detector) == "GWOSC":
        return fetch(detector, *span, 4096 if run.sample_rate <= 2048 else 16384, allow_gaps=True)
    parts = frames.read(_urls(run, detector), detector, run.channel(detector), span)
    return frames.joined(parts, run.span)


def _urls(run: BilbyRun, detector: str, prefer_local: bool = True) -> list[str]:
    """Return the paths or URLs of the run's files, whether it was given them or asked datafind."""
    if named := run.setting("data_dict", detector):
        names = [named] if isinstance(named, str) else named
        found = {name: frames.matching(run.located(name)) for name in names}
        if lost := [name for name, paths in found.items() if not paths]:
            raise ValueError(f"the run read {lost[0]}, which is not there; {_REMEDY}")
        return [path for paths in found.values() for path in paths]
    if not run.setting("channel_dict", detector):
        raise ValueError(f"the result does not name its strain files; {_REMEDY}")
    span, kind = wanted_span(run, detector), run.setting("frame_type_dict", detector)
    # HTCondor puts frames in the working folder, where bilby_pipe finds them by their type.
    brought = frames.matching(run.located(f"{detector[0]}*{kind or ''}*-*-*.gwf"))
    if prefer_local and (urls := frames.overlapping(brought, span)):
        return urls
    server = frames.datafind_server(run.setting("data_find_url"))
    try:
        times = math.floor(span[0]), math.ceil(span[1])
        kind = kind or find_best_frametype(run.channel(detector), *times, host=server)
        urls = frames.datafind(detector, kind, span, server, "file") if prefer_local else []
        if not (urls and all(frames.local_path(url).is_file() for url in urls)):
            url_type = run.setting("data_find_urltype") or "osdf"
            urls = frames.datafind(detector, kind, span, server, url_type)
        cause = f"it has none from {format_span(*span)}"
    except Exception as error:  # the server's, the network's or the credentials'
        urls, cause = [], str(error)
    # The run asked for less strain than a review wants, so its own list comes second.
    if urls := urls or frames.overlapping(_transferred(run, detector), span):
        return urls
    raise ValueError(f"the run's frames came from datafind, which gave none ({cause}); {_REMEDY}")


def _transferred(run: BilbyRun, detector: str) -> list[str]:
    """Return the frames that HTCondor was told to bring to the generation job."""
    files = sorted(run.folder.glob("submit/*_generation.submit")) if run.folder else []
    text = "".join(file.read_text() for file in files)
    lines = re.findall(r"^transfer_input_files *= *(.*)", text, re.MULTILINE)
    urls = [re.sub(r"^\w+\+", "", url.strip()) for line in lines for url in line.split(",")]
    return [url for url in urls if frames.local_path(url).match(f"{detector[0]}*-*-*.gwf")]


def resampled(recording: Recording, run: BilbyRun, start: float) -> Recording:
    """Return the strain at the run's rate, with a sample at the start of a detector's segment."""
    rate, own_rate, end = run.sample_rate, recording.sample_rate, start + run.duration
    first, last = recording.span
    if first > start + 1 / own_rate or last < end - 1 / own_rate:
        raise ValueError(
            f"the result is of {format_span(start, end)}, "
            f"but the strain runs from {format_span(first, last)}"
        )
    up, down = Fraction(rate / own_rate).limit_denominator(2**14).as_integer_ratio()
    if up > down:
        raise ValueError(f"the run was at {rate:g} Hz, but the strain is at only {own_rate:g} Hz")
    if not np.isfinite(cropped(recording, start, end).samples).all():
        raise ValueError(f"the strain has a gap within the segment, {format_span(start, end)}")
    index = round(position := (start - first) * own_rate)
    offset = position - index if abs(position - index) > 0.02 else 0  # a GPS time is no finer
    samples, index = recording.samples[index % down :].astype(float), index // down * up
    edge = _HALF_FILTER if down > 1 or offset else 0
    if edge:  # one windowed sinc is both the low-pass and the shift by part of a sample
        lags = np.arange(-edge * down, edge * down + 1) + offset * up
        taps = np.sinc(lags / down) * np.kaiser(lags.size, _KAISER)
        samples = signal.upfirdn(up * taps / taps.sum(), samples, up, down, mode="edge")[edge:-edge]
    # The filter spoils the ends, which are dropped unless the segment is there.
    before = max(index - edge, 0)
    stop = max(samples.size - edge, index + math.ceil(run.duration * rate))
    return Recording(samples[index - before : stop], rate, start - before / rate)
