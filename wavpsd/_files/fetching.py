"""Fetch open data from GWOSC through GWpy."""

import contextlib
import math
import urllib.error
from collections.abc import Iterator

from .recording import Recording, format_span

_SECONDS_AROUND_EVENT = 32
_RATES = (4096, 16384)


def event_span(event: str) -> tuple[float, float]:
    """Return the whole seconds around an event, which are those of GWOSC's short files."""
    from gwosc.datasets import event_gps

    with _explained(f"GWOSC does not know the event {event!r}"):
        start = math.ceil(event_gps(event)) - _SECONDS_AROUND_EVENT // 2
    return start, start + _SECONDS_AROUND_EVENT


def fetch(detector: str, start: float, end: float, sample_rate: float | None) -> Recording:
    """Download a detector's strain."""
    rate = sample_rate or _RATES[0]
    if rate not in _RATES:
        raise ValueError(f"GWOSC serves {_RATES[0]} Hz and {_RATES[1]} Hz, not {rate:g} Hz")
    from gwpy.timeseries import TimeSeries

    with _explained(f"GWOSC gave no {detector} data from {format_span(start, end)}"):
        series = TimeSeries.fetch_open_data(detector, start, end, sample_rate=int(rate))
    return Recording.from_gwpy(series)


@contextlib.contextmanager
def _explained(refusal: str) -> Iterator[None]:
    """Tell a server that cannot be reached from one that does not have what was asked for."""
    from gwosc.api import DEFAULT_URL

    try:
        yield
    except Exception as error:
        cause = error
        while isinstance(cause, ExceptionGroup):
            cause = cause.exceptions[0]
        if _is_unreachable(cause):
            raise ValueError(
                f"cannot reach GWOSC at {DEFAULT_URL}: this machine seems to be offline, or the "
                "server is down. Download the strain file elsewhere and give its name instead"
            ) from error
        raise ValueError(f"{refusal} ({cause})") from error


def _is_unreachable(error: Exception) -> bool:
    import requests

    if isinstance(error, urllib.error.HTTPError):
        return False
    failures = (requests.ConnectionError, requests.Timeout, urllib.error.URLError)
    # The gwosc package retries after time-outs and server errors, and then raises tenacity's error.
    gave_up = type(error).__name__ == "RetryError"
    return gave_up or isinstance(error, (*failures, ConnectionError, TimeoutError))
