"""Read the options that steer the search for glitches, as flags and ini files write them.

A value is text, a list ``[A, B]`` or a dictionary ``{KEY: A, KEY = B}``, and quotes are optional.
As in PyCBC, a list may also be ``A B``, and a dictionary by detector ``H1:A L1:B``.
"""

import os
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from .binaries import NAMES
from .paths import file_in
from .posteriors import holds_posterior, read_posterior

#: The options by which an analyst steers the search for glitches.
STEERING = ("protect", "low_frequency", "threshold", "glitches")

_DETECTOR = re.compile(r"[A-Z]\d")
_PARAMETERS = NAMES | {"approximant", "waveform_approximant"}


def read_steering(key: str, value: Any, detectors: Collection[str]) -> Any:
    """Return an option as Python would give it, with any posterior read from its file."""
    try:
        value = nested(key, value)
        for name in map(str, value if isinstance(value, dict) else ()):
            if _DETECTOR.fullmatch(name) and name not in detectors:
                raise ValueError(f"{name!r} is not among {', '.join(detectors)}")
        if key == "protect":
            return _each_signal(value, _signal)
        return value if key == "glitches" else _numbers(value)
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None


def nested(key: str, value: Any) -> Any:
    """Turn an option's text into lists and dictionaries of plain text."""
    if not isinstance(value, str):
        return value
    text = value.strip()
    if text.startswith(("{", "[", "'", '"')) or file_of(text):
        return _value(text)
    words = re.sub(r"\s*([,=:+]|\.\.(?!/))\s*", r"\1", text).split()
    if not words:
        raise ValueError("no value is given")
    if key != "glitches" and all(_DETECTOR.fullmatch(word.partition(":")[0]) for word in words):
        return entries("{" + ",".join(words) + "}")
    return _value(words[0]) if len(words) == 1 else words


def entries(text: str) -> dict[str, str]:
    """Split a dictionary's text into the text of each value."""
    found: dict[str, str] = {}
    key = ""
    for item in _items(text, "{}"):
        if (key == "protect" or _DETECTOR.fullmatch(key)) and _continues(found[key], item):
            found[key] += f",{item}"
            continue
        if not (match := re.fullmatch(r"""['"]?([\w-]+)['"]?\s*[:=](.*)""", item, re.DOTALL)):
            raise ValueError(
                f"cannot read {item!r} in {text}; write KEY: VALUE, and [] round a list"
            )
        if (key := match[1]) in found:
            raise ValueError(f"{key} is given twice in {text}")
        found[key] = match[2].strip()
    return found


def files_in(protect: Any) -> list[Path]:
    """Return the files that ``protect`` names."""
    texts: list[str] = []
    _each_signal(nested("protect", protect), texts.append)
    return list(filter(None, map(file_of, texts)))


def transferred(protect: Any) -> Any:
    """Name each file that is missing by its last part, if a scheduler has brought it here."""

    def found(text: str) -> str:
        here = re.sub(r"^[^:]*/", "", text)
        return here if file_of(here) and not file_of(text) else text

    return _each_signal(nested("protect", protect), found)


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
    if surplus := (f"the label {found[1]!r}" if found[1] else beside and repr(beside)):
        raise ValueError(f"{found[0]} holds no posterior, so drop {surplus}")
    return found[0]


def _split(text: str) -> tuple[str, str]:
    """Split ``FILE[:LABEL],time=GPS`` after the file, whose own name may hold a comma."""
    ends = [*(match.start() for match in re.finditer(r",\s*\w+\s*=", text)), len(text)]
    end = next((end for end in ends if file_in(text[:end])), ends[0])
    return text[:end], text[end + 1 :]


def _trigger(text: str) -> dict[str, str]:
    if "=" not in text:
        raise ValueError("is neither a file nor a trigger such as mass1=36,mass2=29,time=GPS")
    parameters = {}
    for item in text.split(","):
        name, _, value = (part.strip() for part in item.partition("="))
        if name not in _PARAMETERS or name in parameters:
            problem = "is given twice" if name in parameters else "is not a binary's parameter"
            raise ValueError(
                f"{name!r} {problem}; the usual ones are mass1, mass2, spin1z, spin2z and time"
            )
        parameters[name] = value
    return parameters


def _value(text: str) -> Any:
    if text.startswith("{"):
        return {key: _value(value) for key, value in entries(text).items()}
    if not text.startswith("["):
        return None if text.strip("'\"").lower() in ("none", "null") else text.strip("'\"")
    items: list[str] = []
    for item in _items(text, "[]"):
        if items and _continues(items[-1], item):
            items[-1] += f",{item}"
        else:
            items.append(item)
    return list(map(_value, items))


def _items(text: str, brackets: str) -> list[str]:
    """Split what is between two brackets at the commas that no others, and no quotes, enclose."""
    text = text.strip()
    items, depth = [""], 0
    for token in re.findall(r""""[^"]*"|'[^']*'|[^][{},'"]+|.""", text[1:-1], re.DOTALL):
        depth += (token in ("{", "[")) - (token in ("}", "]"))
        if token == "," and not depth:
            items.append("")
        else:
            items[-1] += token
    if depth or text[:1] + text[-1:] != brackets:
        raise ValueError(f"the brackets do not match in {text}")
    return [item.strip() for item in items if item.strip()]


def _continues(before: str, item: str) -> bool:
    """Tell whether an item is a further parameter of a signal that is written without quotes."""
    return item.partition("=")[0].strip() in _PARAMETERS and not before.endswith(tuple("}]'\""))


def _each_signal(protect: Any, change: Callable[[str], Any]) -> Any:
    """Apply a function to each signal that is given as text or as a path."""
    if isinstance(protect, str | os.PathLike):
        return change(os.fspath(protect))
    if isinstance(protect, list):
        return [_each_signal(each, change) for each in protect]
    if not isinstance(protect, dict):
        return protect
    if any(_DETECTOR.fullmatch(str(key)) for key in protect):
        return {name: _each_signal(each, change) for name, each in protect.items()}
    if not isinstance(protect.get("posterior"), str):
        return protect
    changed = change(protect["posterior"])
    return protect | (changed if isinstance(changed, dict) else {"posterior": changed})


def _numbers(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _numbers(each) for name, each in value.items()}
    return float(value) if isinstance(value, str) else value


def _signal(text: str) -> dict[str, Any]:
    try:
        signal = read_signal(text)
    except ValueError as error:
        raise ValueError(f"{text} {error}" if str(error).startswith("is ") else error) from None
    if isinstance(signal, Path):
        raise ValueError(f"{signal} holds no posterior")
    return signal
