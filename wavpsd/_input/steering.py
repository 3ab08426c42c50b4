"""Read the options that steer the search for glitches, as configuration files write them.

A value is text, a list ``[A, B]`` or a dictionary ``{KEY: A, KEY = B}``, and quotes are optional.
As in PyCBC, a list may also be ``A B``, and a dictionary by detector ``H1:A L1:B``.
"""

import os
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from .protect_text import PARAMETERS, file_of, read_signal

#: The options by which an analyst steers the search for glitches.
STEERING = ("protect", "low_frequency", "threshold", "glitches")

_DETECTOR = re.compile(r"[A-Z]\d")
_ENTRY = re.compile(r"""\s*['"]?([\w-]+)['"]?\s*[:=](.*)""", re.DOTALL)
_TOKEN = re.compile(r""""[^"]*"|'[^']*'|[^][{},'"]+|.""", re.DOTALL)


def read_steering(key: str, value: Any, detectors: Collection[str]) -> Any:
    """Return an option as Python would give it, with any posterior read from its file."""
    try:
        value = nested(key, value)
        if isinstance(value, dict):
            for name in map(str, value):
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
        if not (match := _ENTRY.fullmatch(item)):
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
    for token in _TOKEN.findall(text[1:-1]):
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
    return item.partition("=")[0].strip() in PARAMETERS and not before.endswith(tuple("}]'\""))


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
