"""Find and read the strain files that bilby_pipe and asimov name by path, pattern, URL or type."""

import contextlib
import glob
import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from urllib.parse import unquote, urlsplit

from wavpsd._core.arrays import Span
from wavpsd._files.joining import Named, cropped, join
from wavpsd._files.lists import named_files
from wavpsd._files.reading import read_file
from wavpsd._files.recording import ALL_TIME, NoSuchChannelError, Recording, span_in

#: As in bilby_pipe.
DATAFIND_SERVER = "https://datafind.igwn.org"


def datafind_server(named: str | None) -> str:
    """Return the server that is named, or else the environment's or the usual one."""
    return named or os.environ.get("GWDATAFIND_SERVER") or DATAFIND_SERVER


def datafind(detector: str, kind: str, span: Span, server: str, url_type: str) -> list[str]:
    """Return the URLs of the frames of some type, which may be none."""
    from gwdatafind import find_urls

    times = math.floor(span[0]), math.ceil(span[1])
    urls = find_urls(detector[0], kind, *times, urltype=url_type, host=server, on_gaps="ignore")
    return list(urls)


def is_remote(url: str) -> bool:
    """Tell a file that must be downloaded, or brought by the scheduler."""
    return urlsplit(url).scheme not in ("", "file")


def local_path(url: str) -> Path:
    """Return where a file is on this machine, or where HTCondor would put it."""
    parts = urlsplit(url)
    path = Path(unquote(parts.path) if parts.scheme else url)
    return Path(path.name) if is_remote(url) else path


def matching(pattern: str) -> list[str]:
    """Return a URL or the name of a file as it is, or else the files that match a pattern."""
    is_plain = urlsplit(pattern).scheme or os.path.exists(pattern)
    return [pattern] if is_plain else sorted(glob.glob(pattern))


def overlapping(urls: Iterable[str], span: Span) -> list[str]:
    """Drop the files whose names give times outside a span, so as not to open a whole run's."""
    times = {url: span_in(local_path(url).name) or ALL_TIME for url in urls}
    return [url for url, (start, end) in times.items() if start < span[1] and end > span[0]]


def read(urls: Sequence[str], detector: str, channel: str | None, span: Span) -> list[Named]:
    """Return what each file, or each that a cache lists, holds of a span."""
    parts = []
    for url in urls:
        with contextlib.ExitStack() as stack:
            if is_remote(url) and not local_path(url).is_file():
                stack.callback((file := _downloaded(url)).unlink)
            else:
                file = local_path(url)
            for path in named_files([file], span, [detector]):
                try:
                    whole = read_file(path, channel, lazy=True, span=span)
                except NoSuchChannelError:
                    # Only frames are sure to file the strain under the channel's name.
                    if url.endswith(".gwf") or path.suffix == ".gwf":
                        raise
                    whole = read_file(path, lazy=True, span=span)
                parts.append((str(path), cropped(whole, *span).loaded()))
    return parts


def joined(parts: list[Named], span: Span) -> Recording:
    """Join the parts with NaN in any gaps. If all are empty, say when the files do run."""
    is_empty = not any(part.samples.size for _, part in parts)
    return join(parts, *span) if is_empty else join(parts, allow_gaps=True)


def _downloaded(url: str) -> Path:
    try:
        from gwpy.io.remote import download_file

        return Path(download_file(url, cache=False))
    except Exception as error:  # each protocol has its own errors
        raise ValueError(
            f"{url} cannot be downloaded ({error}); OSDF needs GWpy 4, requests-pelican and a "
            "token. Or give each detector's strain"
        ) from error
