"""Tell a file's path from the part of the file that follows it."""

import os
from pathlib import Path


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
