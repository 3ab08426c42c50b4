"""Read options from text, and check them against the fields of a dataclass."""

import dataclasses
import difflib
import math
import numbers
import re
import types
import typing
from collections.abc import Collection, Iterable, Mapping
from typing import Any, Literal

import numpy as np

from .arrays import Span

Spans = tuple[Span, ...]

_TRUTH = {"true": True, "yes": True, "false": False, "no": False}
_KIND_NAMES = {
    bool: "true or false",
    int: "a whole number",
    float: "a finite number",
    str: "a name",
    types.NoneType: "none",
    Span: "two times in rising order, as (start, end) or START..END,",
    Spans: "spans of time, as [(start, end), ...] or START..END+START..END,",
}


def unknown_name(kind: str, name: object, valid: Iterable[str]) -> ValueError:
    """Build the error for a misspelt name, with the valid ones."""
    names = sorted(valid)
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    return ValueError(f"unknown {kind} {name!r}{hint}; choose from {', '.join(names)}")


def parse_method(text: str) -> tuple[str, dict[str, str]]:
    """Split ``NAME:KEY=VALUE,KEY=VALUE`` into the name and its options."""
    name, colon, settings = text.partition(":")
    options: dict[str, str] = {}
    for setting in settings.split(",") if colon else ():
        key, _, value = (part.strip() for part in setting.partition("="))
        if not key or not value or "=" in value:
            raise ValueError(
                f"cannot read {setting.strip()!r} in the PSD method {text!r}; "
                "write NAME:KEY=VALUE,KEY=VALUE"
            )
        options = merge_options(options, {key: value})
    return name.strip(), options


def merge_options(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
    """Join two sets of options, refusing any that is in both."""
    merged: dict[str, Any] = {}
    for spelling, value in [*first.items(), *second.items()]:
        key = spelling.replace("-", "_")
        if key in merged:
            raise ValueError(f"option {key} is given twice: {merged[key]!r} and {value!r}")
        merged[key] = value
    return merged


def per_detector(option: Any, name: str, names: Collection[str], what: str) -> Any:
    """Return one detector's part of an option that may be given for each."""
    if not (isinstance(option, dict) and any(key in names for key in option)):
        return option
    if unknown := [key for key in option if key not in names]:
        raise ValueError(f"{what} names {unknown[0]!r}, which is not among {', '.join(names)}")
    return option.get(name)


def build_options(options_class: type, given: Mapping[str, object]) -> Any:
    """Instantiate a dataclass from those of the given values that name its fields."""
    names = [field.name for field in dataclasses.fields(options_class) if field.name in given]
    hints = typing.get_type_hints(options_class) if names else {}
    return options_class(**{name: convert(name, given[name], hints[name]) for name in names})


def convert(name: str, value: object, hint: Any) -> Any:
    """Return the value as the annotated type, parsing it if it is text."""
    is_union = typing.get_origin(hint) in (typing.Union, types.UnionType)
    kinds = typing.get_args(hint) if is_union else (hint,)
    # Plain text accepts "none" too, so it is tried last.
    for kind in sorted(kinds, key=lambda kind: kind is str):
        try:
            return _as_kind(value, kind)
        except ValueError:
            continue
    expected = " or ".join(_describe(kind) for kind in kinds)
    raise ValueError(f"option {name} must be {expected}, not {value!r}")


def _as_kind(value: object, kind: Any) -> object:
    word = value.strip().lower() if isinstance(value, str) else None
    is_truth = isinstance(value, bool | np.bool_)
    if typing.get_origin(kind) is Literal:
        for choice in typing.get_args(kind):
            if str(choice).lower() == (str(value) if word is None else word):
                return choice
    elif kind is types.NoneType:
        if value is None or word == "none":
            return None
    elif kind is bool:
        if is_truth or word in _TRUTH:
            return _TRUTH[word] if word else bool(value)
    elif kind in (int, float):
        if isinstance(value, str | numbers.Real) and not is_truth:
            number = float(value)
            if math.isfinite(number) and (kind is float or number.is_integer()):
                return kind(number)
    elif kind == Span:
        return _as_span(value)
    elif kind == Spans:
        # A plus sign after "e" belongs to an exponent.
        spans = value if word is None else re.split(r"(?<!e)\+", word)
        if isinstance(spans, Iterable):
            return tuple(_as_span(span) for span in spans)
    elif kind is not str or word is not None:
        return value
    raise ValueError(value)


def _as_span(value: Any) -> Span:
    if isinstance(value, str) and "..." in value:  # "1...5" could end at 5 or at 0.5
        raise ValueError(value)
    try:
        start, end = map(float, value.split("..") if isinstance(value, str) else value)
    except TypeError:
        raise ValueError(value) from None
    if not start < end:
        raise ValueError(value)
    return start, end


def _describe(kind: Any) -> str:
    if typing.get_origin(kind) is Literal:
        return " or ".join(map(repr, typing.get_args(kind)))
    return _KIND_NAMES.get(kind, str(kind))
