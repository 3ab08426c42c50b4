"""The one way to write a file, so that it appears whole or not at all."""

import contextlib
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any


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
    # In a folder of its own, the writer creates the file with the usual permissions.
    with blaming(path), tempfile.TemporaryDirectory(prefix=".wavpsd-", dir=target.parent) as folder:
        draft = Path(folder, "draft" + suffix)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)


@contextlib.contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Name an output, and the system's reason, if it cannot be written."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        # HDF5 buries the reason in a long message, and h5py may raise that as a RuntimeError.
        if number := re.search(r"errno = (\d+)", str(error)):
            cause = os.strerror(int(number[1]))
        elif isinstance(error, OSError):
            cause = error.strerror or str(error)
        else:
            raise
        raise ValueError(f"{path}: cannot be written ({cause})") from error


@contextlib.contextmanager
def new_hdf5(draft: Path) -> Iterator[Any]:
    """Open an HDF5 draft that holds back no samples.

    A write that HDF5 has buffered fails only as its dataset closes, and that crashes the process.
    """
    import h5py

    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_cache(0, 0, 0, 0.0)
    access.set_sieve_buf_size(0)
    access.set_libver_bounds(h5py.h5f.LIBVER_EARLIEST, h5py.h5f.LIBVER_LATEST)
    file = h5py.File(h5py.h5f.create(os.fsencode(draft), fapl=access))
    try:
        yield file
    except BaseException:
        with contextlib.suppress(OSError, RuntimeError):  # it would hide the first cause
            file.close()
        raise
    file.close()
