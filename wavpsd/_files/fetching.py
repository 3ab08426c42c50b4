"""Find open data at GWOSC, download them, and keep track of which release they are."""

import contextlib
import dataclasses
import math
import os
import re
import urllib.error
from collections.abc import Iterable, Iterator
from pathlib import Path
from urllib.parse import urlsplit

from wavpsd._core.arrays import Span

from .joining import Named, cropped, join
from .reading import read_file
from .recording import Recording, detector_in, format_span, span_in

_EVENT_SECONDS = 32


def fetch(
    detector: str, start: float, end: float, sample_rate: float | None, *, allow_gaps: bool = False
) -> Recording:
    """Download a detector's strain from the first release that covers some times."""
    from gwosc.locate import get_urls

    rate = _served_rate(sample_rate)
    with _explained(_no_data(detector, start, end)):
        urls = get_urls(detector, math.floor(start), math.ceil(end), sample_rate=rate)
    return _downloaded(urls, detector, (start, end), rate, allow_gaps)


def fetch_event(detector: str, event: str, sample_rate: float | None) -> Recording:
    """Download the 32 s round an event: from the version in NAME-vN, or else from the latest."""
    from gwosc.api import v2
    from gwosc.locate import get_run_urls

    rate, event = _served_rate(sample_rate), re.sub(r"-V(\d+)$", r"-v\1", event.strip())
    stem = re.split(r"-v\d+$|@", event)[0]
    with _explained(f"GWOSC does not know the event {event!r}"):
        details = v2.fetch_event_version(event)
        name = f"{details.get('name', stem)}-v{details['version']}"
        if (asked := re.search(r"-v(\d+)$", event)) and int(asked[1]) != details["version"]:
            raise ValueError(f"it answered with {name}")
    start = math.ceil(details["gps"]) - _EVENT_SECONDS // 2
    span: Span = start, start + _EVENT_SECONDS
    with _explained(_no_data(detector, *span)):
        files = v2.fetch_event_strain_data(name, detector=detector, sample_rate=rate)
        urls = [file["download_url"] for file in files]
        own = [url for url in urls if detector_in(_file_name(url)) == detector]
        if urls := _shortest_covering(own, details["gps"], details["gps"]):
            # Early releases centre their files a second earlier, and some files end at the event.
            first, last = _span(urls[0])
            start = max(min(start, last - _EVENT_SECONDS), first)
            span = start, min(start + _EVENT_SECONDS, last)
        elif stem != event:  # A release is asked for, so no other may stand in for it.
            if any(v2.fetch_event_strain_data(name)) or not details.get("run"):
                raise ValueError(f"{name} has no such file at {rate} Hz; try another version")
            # From GWTC-4.0 on, an event has no files of its own, and its run's are meant.
            if not (urls := get_run_urls(details["run"], detector, *span, sample_rate=rate)):
                raise ValueError(f"neither {name} nor its run has such a file")
    if not urls:
        return fetch(detector, *span, rate)
    release = {"event": name, "catalog": details.get("catalog"), "urls": urls}
    return dataclasses.replace(_downloaded(urls, detector, span, rate, False), release=release)


def _served_rate(sample_rate: float | None) -> int:
    if (rate := sample_rate or 4096) not in (4096, 16384):
        raise ValueError(f"GWOSC serves 4096 Hz and 16384 Hz, not {rate:g} Hz")
    return int(rate)


def _no_data(detector: str, start: float, end: float) -> str:
    return f"GWOSC gave no {detector} data from {format_span(start, end)}"


def _file_name(url: str) -> str:
    return urlsplit(url).path.rpartition("/")[2]


def _span(url: str) -> tuple[int, int]:
    if (span := span_in(_file_name(url))) is None:
        raise ValueError(f"the name of {url} gives no times")
    return span


def _shortest_covering(urls: Iterable[str], start: float, end: float) -> list[str]:
    """Return the address of the shortest file that covers some times, if there is one."""
    whole = [url for url in urls if _span(url)[0] <= start and _span(url)[1] >= end]
    return sorted(whole, key=lambda url: _span(url)[1] - _span(url)[0])[:1]


def _downloaded(urls: list[str], detector: str, span: Span, rate: int, gaps: bool) -> Recording:
    """Read the shortest file that covers a span, or else all that reach into it."""
    from astropy.utils.data import download_file

    with _explained(refusal := _no_data(detector, *span)):
        urls = [url for url in urls if _span(url)[0] < span[1] and _span(url)[1] > span[0]]
        if not (urls := _shortest_covering(urls, *span) or urls):
            raise ValueError("it lists no file for those times")
    # As in GWpy, this variable keeps the files in Astropy's cache.
    keep = os.environ.get("GWPY_CACHE", "").lower() in ("1", "y", "yes", "true")

    def part(url: str) -> Named:
        with _explained(refusal), contextlib.ExitStack() as cleanup:
            path = Path(download_file(url, cache=keep, show_progress=False))
            if not keep:
                cleanup.callback(path.unlink)
            whole = read_file(path, lazy=True)
            if (whole.detector, whole.sample_rate) != (detector, rate):
                raise ValueError(f"{url} holds {whole.detector} at {whole.sample_rate:g} Hz")
            return _file_name(url), cropped(whole, *span).loaded()

    recording = join(map(part, urls), *span, allow_gaps=gaps)
    return dataclasses.replace(recording, release={"event": None, "catalog": None, "urls": urls})


@contextlib.contextmanager
def _explained(refusal: str) -> Iterator[None]:
    """Tell a server that cannot be reached from one that does not have what was asked for."""
    import requests
    from gwosc.api import DEFAULT_URL

    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        answered = isinstance(error, urllib.error.HTTPError | urllib.error.ContentTooShortError)
        failures = requests.ConnectionError, requests.Timeout, urllib.error.URLError
        failed = isinstance(error, (*failures, ConnectionError, TimeoutError)) and not answered
        # The gwosc package retries time-outs and server errors, and then raises tenacity's error.
        if failed or type(error).__name__ == "RetryError":
            raise ValueError(
                f"cannot reach GWOSC at {DEFAULT_URL}: this machine seems to be offline, or the "
                "server is down. Download the strain file elsewhere and give its name instead"
            ) from error
        raise ValueError(f"{refusal} ({error})") from error
