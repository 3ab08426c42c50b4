"""Read ``--protect``, and write a merger's parameters in the form that it takes."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from wavpsd._files.reading import read_file
from wavpsd._input.binaries import NAMES
from wavpsd._input.paths import file_in
from wavpsd._input.pesummary import holds_posterior, read_posterior
from wavpsd._input.protect import Grid, Protected, read_protect

_WORDS = ("approximant", "waveform_approximant")


class Signal(NamedTuple):
    """A flag's text, and the trigger or posterior that it gives, or else its waveform's file."""

    text: str
    content: dict[str, Any] | Path


def file_of(text: str) -> Path | None:
    """Return the file that a flag names, if it names one."""
    found = file_in(_split(text)[0])
    return found[0] if found else None


def read(text: str) -> Signal:
    """Read a trigger or a posterior. A waveform is read once the strain's rate is known."""
    source, beside = _split(text)
    with _blamed(text):
        if (found := file_in(source)) is None:
            if beside and "=" not in source:
                raise ValueError(f"{source}: there is no such file")
            return Signal(text, _trigger(text))
        if holds_posterior(found[0]):
            parameters = _trigger(beside) if beside else {}
            return Signal(text, {"posterior": read_posterior(source), **parameters})
        if found[1]:
            raise ValueError(f"{found[0]} holds no posterior, so drop the label {found[1]!r}")
        if beside:
            raise ValueError(f"{found[0]} holds no posterior, so drop {beside!r}")
        return Signal(text, found[0])


def place(signal: Signal, grid: Grid) -> list[Protected]:
    """Make a signal's waveform."""
    content = signal.content
    with _blamed(signal.text):
        return read_protect(
            _waveform(content, grid) if isinstance(content, Path) else content, grid
        )


def flag_for(parameters: Mapping[str, float]) -> str:
    """Return the flag that protects a trigger."""
    return "--protect " + ",".join(f"{name}={value}" for name, value in parameters.items())


@contextlib.contextmanager
def _blamed(text: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        cause = str(error).removeprefix("protect: ").removeprefix(f"{file_of(text)}: ")
        raise ValueError(f"--protect {text}: {cause}") from error


def _split(text: str) -> tuple[str, str]:
    """Split ``FILE[:LABEL],time=GPS`` after the file, whose own name may hold a comma."""
    commas = [match.start() for match in re.finditer(r",\s*\w+\s*=", text)]
    end = next((end for end in [*commas, len(text)] if file_in(text[:end])), None)
    end = min(commas, default=len(text)) if end is None else end
    return text[:end], text[end + 1 :]


def _trigger(text: str) -> dict[str, str]:
    if "=" not in text:
        raise ValueError(
            "is neither a file nor a trigger such as mass1=36,mass2=29,time=1126259462.42"
        )
    known = {name for names in NAMES.values() for name in names}.union(_WORDS)
    parameters = {}
    for item in text.split(","):
        name, _, value = (part.strip() for part in item.partition("="))
        if name not in known or name in parameters:
            problem = "is given twice" if name in parameters else "is not a binary's parameter"
            raise ValueError(
                f"{name!r} {problem}; the usual ones are mass1, mass2, spin1z, spin2z and time"
            )
        parameters[name] = value
    return parameters


def _waveform(path: Path, grid: Grid) -> Any:
    try:
        recording = read_file(path)
    except ValueError as error:
        if "--sample-rate" not in str(error):
            raise
        recording = read_file(path, None, grid.sample_rate)
    return recording.samples if recording.start is None else recording.to_gwpy()
