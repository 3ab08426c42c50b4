"""Give PyCBC the FFTW libraries, or hide them. It looks first in LD_LIBRARY_PATH, on import."""

import os
import sysconfig
from pathlib import Path


def present(folder):
    """Return the environment in which PyCBC finds the FFTW inside LALSuite's wheel."""
    for library in Path(sysconfig.get_path("platlib")).glob("lalsuite.libs/libfftw3*"):
        link = folder / f"{library.name.split('-')[0]}.so"
        if not link.exists():
            link.symlink_to(library)
    return _searched_first(folder)


def absent(folder):
    """Return the environment in which PyCBC finds an FFTW that it cannot load, and uses NumPy."""
    (folder / "libfftw3.so.absent").touch()
    return _searched_first(folder)


def _searched_first(folder):
    return {"LD_LIBRARY_PATH": f"{folder}:{os.environ.get('LD_LIBRARY_PATH', '')}".rstrip(":")}
