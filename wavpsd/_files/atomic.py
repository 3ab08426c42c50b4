"""Write a file so that it appears whole or not at all."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path


def check_destination(path: Path, inputs: Iterable[Path]) -> None:
    """Refuse, before any long work, a destination that cannot or must not be written."""
    folder = path.resolve().parent
    if not folder.is_dir():
        raise ValueError(f"{path}: the folder {folder} does not exist")
    if path.exists():
        if not path.is_file():
            raise ValueError(f"{path}: is a folder or a device; --output needs a file's name")
        if any(source.exists() and path.samefile(source) for source in inputs):
            raise ValueError(f"{path}: is one of the input files; choose another --output")
        if not os.access(path, os.W_OK):
            raise ValueError(f"{path}: the file is read-only")
    if not os.access(folder, os.W_OK):
        raise ValueError(f"{path}: no permission to write in {folder}")


@contextlib.contextmanager
def replacing(path: Path, suffix: str) -> Iterator[Path]:
    """Yield a scratch name with a given suffix, and move it to the path if all goes well."""
    target = path.resolve()
    try:
        # In a folder of its own, the writer creates the file with the usual permissions.
        with tempfile.TemporaryDirectory(prefix=".wavpsd-", dir=target.parent) as folder:
            draft = Path(folder, "draft" + suffix)
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
    except OSError as error:
        raise ValueError(f"{path}: cannot be written ({error.strerror or error})") from error
