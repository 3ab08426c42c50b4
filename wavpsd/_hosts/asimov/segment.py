"""The segment that the PSDs must suit, read from the ledger as bilby_pipe's template reads it."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from .terms import is_bilby, lookup, number

# The template's defaults.
_ROLL_OFF = 0.4
_POST_TRIGGER = 2.0

_LENGTH = "data.segment length", "likelihood.segment length"
_ROLL = ("likelihood.roll off time",)
_POST = ("likelihood.post trigger time",)
_RATE = ("likelihood.sample rate",)
_START = "likelihood.segment start"


class Segment(NamedTuple):
    """The start in GPS seconds, the length and each taper in seconds, and the rate in Hz."""

    start: float
    length: float
    roll_off: float
    sample_rate: float


def segment_of(analysis: Any, users: list[Any]) -> Segment:
    """Return the segment. What an analysis leaves unsaid is taken from those that need it."""
    meta, everyone = analysis.meta, [analysis, *users]

    def source(paths: tuple[str, ...]) -> Mapping[str, Any]:
        return next((each.meta for each in everyone if lookup(each.meta, *paths) is not None), meta)

    length, rate = number(source(_LENGTH), *_LENGTH), number(source(_RATE), *_RATE)
    roll_off = number(source(_ROLL), *_ROLL, default=_ROLL_OFF)
    if length * rate < 1 or not math.isclose(length * rate, round(length * rate)):
        raise ValueError(
            f"a {_LENGTH[0]} of {length:g} s is {length * rate:g} samples at a {_RATE[0]} of "
            f"{rate:g} Hz; it must be a whole number of them"
        )
    if 2 * roll_off > length:
        raise ValueError(f"{_ROLL[0]} is {roll_off:g} s, over half of the {length:g} s segment")
    # bilby reads no "segment start", and asimov fills it in as if 2 s always followed the trigger.
    by_trigger = any(map(is_bilby, everyone)) or lookup(source(_POST), *_POST) is not None
    if not by_trigger and lookup(meta, _START):
        return Segment(number(meta, _START), length, roll_off, rate)
    end = number(meta, "event time") + number(source(_POST), *_POST, default=_POST_TRIGGER)
    return Segment(end - length, length, roll_off, rate)


def unread_terms(analysis: Any, users: list[Any], segment: Segment) -> list[str]:
    """Name what the ledger says of the segment in words that have no effect."""
    for each in analysis, *users:
        if lookup(each.meta, "likelihood.roll off") not in (None, segment.roll_off):
            return [
                "likelihood.roll off is ignored, as it is by bilby, and the roll-off is "
                f"{segment.roll_off:g} s. Write {_ROLL[0]} to change it."
            ]
    return []


def mismatch(ours: Segment, stage: Any, user: Any) -> str:
    """Say how the data of an analysis that takes a stage's PSDs differ from the stage's."""
    try:
        theirs = segment_of(user, [])
    except ValueError:
        return ""  # It analyses no segment, as a summary page does not.
    names = "segment start", "segment length", "roll off time", "sample rate"
    differences = [
        f"its {what} is {other:.14g}, not {own:.14g}"
        for what, own, other in zip(names, ours, theirs, strict=True)
        if abs(own - other) > 1e-3
    ]
    for detector in lookup(user.meta, "interferometers") or ():
        for path in f"data.channels.{detector}", f"data.data files.{detector}":
            own, other = lookup(stage.meta, path), lookup(user.meta, path)
            if other and own != other:
                differences.append(f"its {path} is {other}, not {own or 'unset'}")
    if not differences:
        return ""
    return f"These PSDs are not made for the segment of {user.name}: {'; '.join(differences)}."
