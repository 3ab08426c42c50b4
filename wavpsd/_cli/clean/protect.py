"""Read ``--protect``, and write a merger's parameters in the form that it takes."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from wavpsd._files.reading import read_file
from wavpsd._input.protect import Grid, Protected, read_protect
from wavpsd._input.steering import file_of as file_of
from wavpsd._input.steering import read_signal


class Signal(NamedTuple):
    """A flag's text, and the trigger or posterior that it gives, or else its waveform's file."""

    text: str
    content: dict[str, Any] | Path


def read(text: str) -> Signal:
    """Read a trigger or a posterior. A waveform is read once the strain's rate is known."""
    with _blamed(text):
        return Signal(text, read_signal(text))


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


def _waveform(path: Path, grid: Grid) -> Any:
    try:
        recording = read_file(path)
    except ValueError as error:
        if "--sample-rate" not in str(error):
            raise
        recording = read_file(path, None, grid.sample_rate)
    return recording.samples if recording.start is None else recording.to_gwpy()
