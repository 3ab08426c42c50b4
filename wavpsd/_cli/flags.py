"""Parse the values of flags: numbers, detectors, an estimator, and a tapered segment."""

import argparse
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from scipy import signal

from wavpsd._core.arrays import Floats, Span
from wavpsd._core.catalogue import CommonOptions, select
from wavpsd._core.options import build_options, merge_options, parse_method
from wavpsd._files.recording import format_span
from wavpsd._input.strain import MAX_SAMPLES, MIN_SAMPLES

BILBY_PIPE_ROLL_OFF = 0.4
#: The options of ``add_argument`` for a flag that may be repeated.
REPEATED: dict[str, Any] = {"action": "append", "default": []}


def number(text: str) -> float:
    """Read a finite number, which may be a fraction such as 1/8."""
    try:
        value = float(Fraction(text) if "/" in text else text)
    except (ValueError, ZeroDivisionError):
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a finite number")
    return value


def positive(text: str) -> float:
    """Read a number above zero."""
    if (value := number(text)) <= 0:
        raise argparse.ArgumentTypeError(f"must be positive, not {text}")
    return value


def detector(text: str) -> str:
    """Read a detector's prefix."""
    if not re.fullmatch(r"[A-Za-z]\d", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a detector such as H1, L1 or V1")
    return text.upper()


def setting(text: str) -> tuple[str, str]:
    """Read KEY=VALUE, or KEY:VALUE as PyCBC writes it."""
    match = re.fullmatch(r"\s*([^=:\s]+)\s*[=:]\s*(.+)", text)
    if match is None:
        raise argparse.ArgumentTypeError(f"write KEY=VALUE, not {text!r}")
    return match[1].replace("-", "_"), match[2]


def add_option(group: Any) -> None:
    """Add ``--option`` to a group of flags."""
    text = "an option from 'wavpsd methods'; may be repeated"
    group.add_argument("--option", type=setting, metavar="KEY=VALUE", help=text, **REPEATED)


class MethodChoice(NamedTuple):
    """An estimator: the text that chose it, its name and options, and its policy on gaps.

    The options that are times are held apart, since each has a flag of its own too.
    """

    label: str
    name: str
    options: dict[str, Any]
    gaps: str
    at: Span | None
    exclude: tuple[Span, ...]


def method(text: str, settings: Iterable[tuple[str, str]] = ()) -> MethodChoice:
    """Check ``NAME`` or ``NAME:KEY=VALUE,KEY=VALUE`` together with further options."""
    name, options = parse_method(text)
    for key, value in settings:
        options = merge_options(options, {key: value})
    given: dict[str, str] = {key: options.pop(key) for key in ("at", "exclude") if key in options}
    times = build_options(CommonOptions, given)
    gaps = select(name, options).common.gaps
    return MethodChoice(text, name, options, gaps, times.at, times.exclude or ())


def at_span(flag: Span | None, methods: Iterable[MethodChoice]) -> Span | None:
    """Return the span that ``--at`` or the methods' option ``at`` gives, if they agree."""
    if flag and flag[0] >= flag[1]:
        raise ValueError(f"--at must end after it starts, but it runs {format_span(*flag)}")
    spans = {span for span in (flag, *(each.at for each in methods)) if span}
    if len(spans) > 1:
        listing = ", and ".join(format_span(*span) for span in sorted(spans))
        raise ValueError(f"at is given more than once: {listing}")
    return spans.pop() if spans else None


@dataclass(frozen=True)
class TaperedSegment:
    """A segment's duration and the length of each of its tapers, in seconds."""

    duration: float
    roll_off: float

    def __post_init__(self) -> None:
        if not 0 <= 2 * self.roll_off <= self.duration:
            raise ValueError(
                f"--roll-off must lie between 0 and half of the {self.duration:g} s segment, "
                f"not {self.roll_off:g}"
            )

    def window(self, sample_rate: float) -> Floats:
        """Return the Tukey window that Bilby and bilby_pipe put on the segment."""
        count = self.duration * sample_rate
        if not MIN_SAMPLES <= count <= MAX_SAMPLES or not math.isclose(count, round(count)):
            raise ValueError(
                f"--segment-duration {self.duration:g} is {count:.10g} samples at "
                f"{sample_rate:g} Hz; it must be a whole number from {MIN_SAMPLES} to {MAX_SAMPLES}"
            )
        return signal.get_window(("tukey", 2 * self.roll_off / self.duration), round(count))
