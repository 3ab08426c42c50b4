"""Locate the public files that tests and benchmarks read. None of them ships with the package."""

import functools
import os
import shutil
from pathlib import Path

import h5py
from astropy.utils.data import download_file

from wavpsd._core.arrays import Floats

CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "wavpsd-test-data"

H1_GW150914 = "H-H1_GWOSC_4KHZ_R1-1126259447-32.hdf5"
L1_GW150914 = "L-L1_GWOSC_4KHZ_R1-1126259447-32.hdf5"
L1_GW170817 = "L-L1_GWOSC_4KHZ_R1-1187008867-32.hdf5"
QUIET = (
    H1_GW150914,
    L1_GW150914,
    "H-H1_LOSC_4_V2-1135136334-32.hdf5",
    "L-L1_LOSC_4_V2-1135136334-32.hdf5",
    "H-H1_GWOSC_4KHZ_R1-1187008867-32.hdf5",
)

_CATALOGUE = "https://gwosc.org/eventapi/json/"
# The first entry whose key is part of a file's name says where GWOSC keeps it.
_FOLDERS = {
    "R1-1126259447": _CATALOGUE + "GWTC-1-confident/GW150914/v3/",
    "R1-1186741846": _CATALOGUE + "GWTC-1-confident/GW170814/v3/",
    "R1-1187008867": _CATALOGUE + "GWTC-1-confident/GW170817/v3/",
    "R2-1242442952": _CATALOGUE + "O3_Discovery_Papers/GW190521/v2/",
    "V2-1126259446": "https://gwosc.org/s/events/GW150914/",
    "V2-1135136334": "https://gwosc.org/s/events/GW151226/",
    "GW150914_4_template": "https://gwosc.org/s/events/GW150914/",
}


def path(name: str) -> Path:
    """Return a file from the folder ``WAVPSD_TEST_DATA``, or else from GWOSC.

    Raises
    ------
    FileNotFoundError
        If neither has it. The message says why.
    """
    for folder in filter(None, [os.environ.get("WAVPSD_TEST_DATA"), CACHE]):
        if Path(folder, name).exists():
            return Path(folder, name).resolve()
    if problem := _download(name):
        raise FileNotFoundError(f"{name} is not in WAVPSD_TEST_DATA, and {problem}")
    return CACHE / name


def strain(name: str) -> Floats:
    """Return the samples of a GWOSC HDF5 file."""
    with h5py.File(path(name)) as file:
        return file["strain/Strain"][:]


@functools.cache
def _download(name: str) -> str | None:
    """Fetch a file into the cache, returning what went wrong if that fails."""
    folder = next((url for key, url in _FOLDERS.items() if key in name), None)
    if folder is None:
        return "GWOSC does not serve it"
    try:
        download = download_file(folder + name, show_progress=False)
        CACHE.mkdir(parents=True, exist_ok=True)
        # The move may be a copy, which other processes must not read until it is whole.
        Path(shutil.move(download, CACHE)).replace(CACHE / name)
    except OSError as error:
        return f"GWOSC could not be reached ({error})"
    return None
