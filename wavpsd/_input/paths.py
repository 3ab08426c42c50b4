"""What every reader of files shares: finding the file, opening it, and naming it in errors."""

import contextlib
import gzip
import os
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np


def file_in(text: str | os.PathLike[str]) -> tuple[Path, str] | None:
    """Split ``PATH`` or ``PATH:SELECTOR``, if the file exists. Either may hold more colons."""
    whole = os.path.expanduser(text)
    ends = [index for index, character in enumerate(whole) if character == ":"]
    for end in [len(whole), *reversed(ends)]:
        if os.path.isfile(whole[:end]):
            return Path(whole[:end]), whole[end + 1 :]
    return None


def split_selector(text: str | os.PathLike[str]) -> tuple[Path, str]:
    """Split ``PATH`` or ``PATH:SELECTOR``, and refuse a path that is no file."""
    if (found := file_in(text)) is None:
        problem = "is a folder, not a file" if os.path.isdir(text) else "there is no such file"
        raise ValueError(f"{os.fspath(text)}: {problem}")
    return found


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Make whatever goes wrong in reading a file a ValueError that starts with the file's name."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # The hosts' readers raise all kinds on files they do not expect.
        if isinstance(error, ValueError) and not isinstance(error, UnicodeError):
            error.args = (f"{path}: {error}",)  # Callers tell its subclasses apart.
            raise
        cause = f"cannot be read ({type(error).__name__}: {error})"
        raise ValueError(f"{path}: {getattr(error, 'strerror', None) or cause}") from error


@contextlib.contextmanager
def unpacked(path: Path) -> Iterator[Any]:
    """Open a file's bytes, through gzip if it is compressed."""
    try:
        with path.open("rb") as file:
            yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
    except EOFError:
        raise ValueError("the file is truncated: its compressed data stop short") from None
    except (gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"the compressed data are damaged ({error})") from None


def datasets_in(file: Any) -> dict[str, Any]:
    """Return every dataset of an open HDF5 file, by its full name."""
    names: list[str] = []
    file.visit(names.append)
    return {name: file[name] for name in names if hasattr(file[name], "shape")}


def text_of(stored: Any) -> str:
    """Return a number, text or list as text, however HDF5, NumPy or JSON has stored it."""
    items = np.ravel(stored).tolist()
    return " ".join(x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in items)


def listing(names: Sequence[str], most: int = 20) -> str:
    """List some names in a message, and count the rest."""
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)
