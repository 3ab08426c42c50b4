"""Find the strain files that bilby_pipe read, whether it was given them or asked datafind."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote, urlsplit

from wavpsd._core.arrays import Span
from wavpsd._files.recording import format_span, span_in

from .run import Run

_REMEDY = "give each detector's strain"


def addresses(run: Run, detector: str, span: Span, are_local: bool = True) -> list[str]:
    """Return the paths or URLs of the files, with local copies first unless told otherwise."""
    if named := run.setting("data_dict", detector):
        names = [named] if isinstance(named, str) else named
        return [path for name in names for path in _expanded(run, name)]
    if not run.setting("channel_dict", detector):
        raise ValueError(f"the result does not name its strain files; {_REMEDY}")
    # HTCondor puts frames in the working folder, where bilby_pipe finds them by this pattern.
    kind, site = run.setting("frame_type_dict", detector) or "", detector[0]
    found = _within(_matching(run.located(f"{site}*{kind}*.gwf")), span) * are_local
    return found or _from_datafind(run, detector, span, are_local)


def is_remote(address: str) -> bool:
    """Tell a file that must be downloaded, or brought by the scheduler."""
    return urlsplit(address).scheme not in ("", "file")


@contextmanager
def local_copy(address: str) -> Iterator[Path]:
    """Give a file on this machine. One that had to be downloaded is deleted afterwards."""
    if not is_remote(address) or _path(address).is_file():
        yield _path(address)
        return
    try:
        from gwpy.io.remote import download_file

        path = Path(download_file(address, cache=False))
    except Exception as error:  # each protocol has its own errors
        raise ValueError(
            f"{address} cannot be downloaded ({error}); OSDF needs GWpy 4, requests-pelican and a "
            f"token. Or {_REMEDY}"
        ) from error
    try:
        yield path
    finally:
        path.unlink()


def _from_datafind(run: Run, detector: str, span: Span, are_local: bool) -> list[str]:
    try:
        urls = _ask(run, detector, span, "file") if are_local else []
        if not (urls and all(_path(url).is_file() for url in urls)):
            urls = _ask(run, detector, span, run.settings.get("data_find_urltype") or "osdf")
        cause = f"it has none from {format_span(*span)}"
    except Exception as error:  # the server's, the network's or the credentials'
        urls, cause = [], str(error)
    # The run asked for less strain than a review wants, so its own list comes second.
    if urls := urls or _within(_submitted(run, detector), span):
        return urls
    raise ValueError(f"the run's frames came from datafind, which gave none ({cause}); {_REMEDY}")


def _ask(run: Run, detector: str, span: Span, url_type: str) -> list[str]:
    from bilby_pipe.utils import DEFAULT_GWDATAFIND_SERVER
    from gwdatafind import find_urls
    from gwpy.io.datafind import find_best_frametype

    server = run.settings.get("data_find_url")
    if server in (None, "None"):
        server = os.environ.get("GWDATAFIND_SERVER") or DEFAULT_GWDATAFIND_SERVER
    times = math.floor(span[0]), math.ceil(span[1])
    kind = run.setting("frame_type_dict", detector)
    kind = kind or find_best_frametype(run.channel(detector), *times, host=server)
    urls = find_urls(detector[0], kind, *times, urltype=url_type, host=server, on_gaps="ignore")
    return list(urls)


def _submitted(run: Run, detector: str) -> list[str]:
    """Return the frames that HTCondor was told to bring to the generation job."""
    files = sorted(run.folder.glob("submit/*_generation.submit")) if run.folder else []
    text = "".join(file.read_text() for file in files)
    lines = re.findall(r"^transfer_input_files *= *(.*)", text, re.MULTILINE)
    urls = [re.sub(r"^\w+\+", "", url.strip()) for line in lines for url in line.split(",")]
    return [url for url in dict.fromkeys(urls) if _path(url).match(f"{detector[0]}*.gwf")]


def _expanded(run: Run, name: str) -> list[str]:
    if urlsplit(name).scheme:
        return [name]
    if not (found := _matching(run.located(name))):
        raise ValueError(f"the run read {name}, which is not there; {_REMEDY}")
    return found


def _matching(pattern: Path) -> list[str]:
    return sorted(map(str, pattern.parent.glob(pattern.name)))


def _within(names: list[str], span: Span) -> list[str]:
    """Keep the files whose names give times that reach into a span."""
    spans = [span_in(_path(name).name) for name in names]
    pairs = zip(names, spans, strict=True)
    return [name for name, own in pairs if own and own[0] < span[1] and own[1] > span[0]]


def _path(address: str) -> Path:
    """Return where a file is on this machine, or where HTCondor would put it."""
    parts = urlsplit(address)
    path = Path(unquote(parts.path) if parts.scheme else address)
    return Path(path.name) if is_remote(address) else path
