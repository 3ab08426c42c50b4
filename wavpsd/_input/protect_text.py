"""Read a signal that is given as text: a trigger, or a file with any label and time."""

import re
from pathlib import Path
from typing import Any

from .binaries import NAMES
from .paths import file_in
from .pesummary import holds_posterior, read_posterior

#: What a trigger's text may name.
PARAMETERS = {"approximant", "waveform_approximant"}.union(*NAMES.values())


def file_of(text: str) -> Path | None:
    """Return the file that a signal's text names, if it names one."""
    found = file_in(_split(text)[0])
    return found[0] if found else None


def read_signal(text: str) -> dict[str, Any] | Path:
    """Return a trigger or a posterior as ``protect`` takes it, or the path of any other file."""
    source, beside = _split(text)
    if (found := file_in(source)) is None:
        if beside and "=" not in source:
            raise ValueError(f"{source}: there is no such file")
        return _trigger(text)
    if holds_posterior(found[0]):
        return {"posterior": read_posterior(source), **(_trigger(beside) if beside else {})}
    if found[1]:
        raise ValueError(f"{found[0]} holds no posterior, so drop the label {found[1]!r}")
    if beside:
        raise ValueError(f"{found[0]} holds no posterior, so drop {beside!r}")
    return found[0]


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
    parameters = {}
    for item in text.split(","):
        name, _, value = (part.strip() for part in item.partition("="))
        if name not in PARAMETERS or name in parameters:
            problem = "is given twice" if name in parameters else "is not a binary's parameter"
            raise ValueError(
                f"{name!r} {problem}; the usual ones are mass1, mass2, spin1z, spin2z and time"
            )
        parameters[name] = value
    return parameters
