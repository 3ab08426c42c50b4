"""Read the glitches that an analyst knows of, as detector characterisation reports them."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from wavpsd._core.arrays import Span
from wavpsd._core.options import convert, unknown_name

_KEYS = ("detector", "start", "end", "time", "duration", "low", "high")
_TEXT = "DETECTOR:START..END:LOW..HIGH"


class Report(NamedTuple):
    """The times and the band, in Hz, of a glitch. Its detector may be left unnamed."""

    start: float
    end: float
    low: float = 0.0
    high: float = math.inf
    detector: str = ""


def read_reports(glitches: Any) -> tuple[Report, ...]:
    """Read a mapping, a `Transient`, text joined by plus signs, or a list of these."""
    if isinstance(glitches, str):
        glitches = re.split(r"(?<!\de)\+", glitches)
    elif not isinstance(glitches, list | tuple) or hasattr(glitches, "_asdict"):
        glitches = [] if glitches is None else [glitches]
    try:
        return tuple(map(_report, glitches))
    except ValueError as error:
        raise ValueError(f"glitches: {error}") from None


def _report(item: Any) -> Report:
    if hasattr(item, "_asdict"):
        item = {key: value for key, value in item._asdict().items() if key in Report._fields}
    elif isinstance(item, str):
        item = _from_text(item)
    if not isinstance(item, Mapping):
        raise ValueError(
            f"each must be a mapping with {', '.join(_KEYS)}, or {_TEXT}; not {item!r}"
        )
    for key in item.keys() - _KEYS:
        raise unknown_name("key", key, _KEYS)
    if {"start", "end"} <= item.keys():
        times = item["start"], item["end"]
    elif {"time", "duration"} <= item.keys():
        time, duration = (convert(key, item[key], float) for key in ("time", "duration"))
        times = time - duration / 2, time + duration / 2
    else:
        raise ValueError(f"{dict(item)} needs a start and an end, or a central time and a duration")
    band = item.get("low", 0), item.get("high", math.inf)
    return Report(*_rising("times", times), *_rising("band", band), str(item.get("detector", "")))


def _from_text(text: str) -> dict[str, str]:
    fields = [field.strip() for field in text.split(":")]
    named = {"detector": fields.pop(0)} if fields[0][:1].isalpha() else {}
    ends = [end for field in fields for end in field.split("..")]
    if len(fields) not in (1, 2) or len(ends) != 2 * len(fields):
        raise ValueError(f"cannot read {text!r}; write {_TEXT}")
    return named | dict(zip(Report._fields, ends, strict=False))


def _rising(name: str, ends: tuple[Any, Any]) -> Span:
    try:
        return convert(name, ends, Span)
    except ValueError:
        raise ValueError(f"the {name} must be two rising numbers, not {ends}") from None
