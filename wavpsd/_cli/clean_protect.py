"""Read ``--protect``, and write a merger's parameters in the form that it takes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py

from wavpsd._files.reading import read_file
from wavpsd._signals.binaries import NAMES
from wavpsd._signals.waveforms import Grid, Protected, read_protect

_WORDS = ("approximant", "waveform_approximant")
_BILBY_TEXT = (".json", ".json.gz")


def parse(text: str) -> Path | dict[str, str]:
    """Return a file that exists, or a trigger's parameters."""
    if "=" not in text or Path(text[:250]).is_file():
        if not Path(text).is_file():
            raise ValueError(
                f"--protect {text}: is neither a file nor a trigger such as "
                "mass1=36,mass2=29,time=1126259462.42"
            )
        return Path(text)
    known = {name for names in NAMES.values() for name in names}.union(_WORDS)
    parameters = {}
    for item in text.split(","):
        name, _, value = (part.strip() for part in item.partition("="))
        if name not in known or name in parameters:
            problem = "is given twice" if name in parameters else "is not a binary's parameter"
            raise ValueError(
                f"--protect {text}: {name!r} {problem}; the usual ones are "
                "mass1, mass2, spin1z, spin2z and time"
            )
        parameters[name] = value
    return parameters


def place(text: str, signal: Path | dict[str, str], grid: Grid) -> list[Protected]:
    """Make a signal's waveform."""
    try:
        return read_protect(_loaded(signal, grid) if isinstance(signal, Path) else signal, grid)
    except ValueError as error:
        cause = str(error).removeprefix("protect: ").removeprefix(f"{text}: ")
        raise ValueError(f"--protect {text}: {cause}") from error


def flag_for(parameters: Mapping[str, float]) -> str:
    """Return the flag that protects a trigger."""
    return "--protect " + ",".join(f"{name}={value}" for name, value in parameters.items())


def _loaded(path: Path, grid: Grid) -> Any:
    if not _is_bilby_result(path):
        try:
            recording = read_file(path)
        except ValueError as error:
            if "--sample-rate" not in str(error):
                raise
            recording = read_file(path, None, grid.sample_rate)
        return recording.samples if recording.start is None else recording.to_gwpy()
    from bilby.core.result import Result

    try:
        return Result.from_hdf5(str(path)) if h5py.is_hdf5(path) else Result.from_json(str(path))
    except Exception as error:  # Bilby raises all kinds on files that it does not expect.
        raise ValueError(f"Bilby cannot read it as a result ({error})") from error


def _is_bilby_result(path: Path) -> bool:
    if not h5py.is_hdf5(path):
        return path.name.lower().endswith(_BILBY_TEXT)
    with h5py.File(path) as file:
        return "posterior" in file
