"""The estimator, the options and the times that a PyCBC command line selects."""

import logging
import shlex
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

import wavpsd
from wavpsd._core.options import unknown_name
from wavpsd._hosts.options import excluding, is_segment, span_within

WELCH_METHODS = ("mean", "median", "median-mean")
FLAG = "--wavpsd-options"
DESTINATION = "wavpsd_options"
_TIMES = ("trigger_time", "analysis_start_time", "analysis_end_time")
# Under PyCBC's logger, so that its --verbose applies.
LOGGER = logging.getLogger("pycbc.psd.wavpsd")


class Choice(str):
    """An estimator's name that carries its options through code that passes on only the name.

    If `run` is set, `pycbc.psd.welch` hands it the stretch of strain, and returns its result.
    """

    options: Mapping[str, Any]
    run: Callable[[Any], Any] | None = None

    def __new__(cls, name: str, options: Mapping[str, Any] | None = None) -> Self:
        choice = super().__new__(cls, name)
        choice.options = options or {}
        return choice


def estimator_names() -> list[str]:
    """Return the names that wavpsd serves. No estimator can take over one of PyCBC's own."""
    return [name for name in wavpsd.methods() if name not in WELCH_METHODS]


def is_estimator(name: object) -> bool:
    """Tell whether wavpsd serves a name."""
    return isinstance(name, str) and name not in WELCH_METHODS and name in wavpsd.methods()


def unknown_method(name: object) -> ValueError:
    """Build the error for a name that neither PyCBC nor wavpsd knows."""
    return unknown_name("PSD estimation method", name, [*WELCH_METHODS, *estimator_names()])


def parse_options(words: Iterable[str]) -> dict[str, str]:
    """Read ``KEY:VALUE`` words. As elsewhere in PyCBC, the last value of a key counts."""
    options = {}
    for word in words:
        key, _, value = word.partition(":")
        if not key or not value:
            raise ValueError(f"{FLAG} takes KEY:VALUE, not {word!r}")
        options[key.replace("-", "_")] = value
    return options


def options_of(opt: Any) -> Mapping[str, Any]:
    """Return the estimator options among one detector's parsed arguments."""
    given = getattr(opt, DESTINATION, None) or ()
    if isinstance(given, Mapping):
        return given
    return parse_options(shlex.split(given) if isinstance(given, str) else given)


def attach_options(opt: Any) -> None:
    """Tie one detector's options to its method, in forms that PyCBC's XML files can record."""
    from igwn_ligolw.types import FromPyType

    # The process_params table drops every argument whose exact type is not in this table.
    FromPyType[Choice] = FromPyType[str]
    options = options_of(opt)
    # The PSD variation statistic is handed the name alone.
    opt.psd_estimation = Choice(str(opt.psd_estimation), options)
    setattr(opt, DESTINATION, shlex.join(f"{key}:{value}" for key, value in options.items()))


def uses_whole_stretch(opt: Any) -> bool:
    """Tell whether Welch's segment options are all absent, and refuse an incomplete set."""
    names = ("psd_segment_length", "psd_segment_stride", "psd_num_segments")
    length, stride, count = (getattr(opt, name, None) for name in names)
    if length is None and stride is None and count is None:
        return True
    if length is None or stride is None:
        raise ValueError(
            "give both --psd-segment-length and --psd-segment-stride to use the same data as "
            "Welch's method, or neither (and no --psd-num-segments) to use all of it"
        )
    return False


def has_segment(opt: Any) -> bool:
    """Tell whether a program analyses one segment, as ``pycbc_inference`` does."""
    return all(hasattr(opt, name) for name in _TIMES)


def require_segment(options: Mapping[str, Any], opt: Any) -> None:
    """Refuse ``at:segment`` in a program that has no one segment."""
    if is_segment(options.get("at")) and not has_segment(opt):
        raise ValueError(
            "at:segment needs the trigger-time, analysis-start-time and analysis-end-time of "
            "pycbc_inference; in this program give GPS times, as at:START..END"
        )


def with_segment_times(options: Mapping[str, Any], opt: Any, stretch: Any) -> Mapping[str, Any]:
    """Return one detector's options, with GPS times in the place of ``at:segment``."""
    if not is_segment(options.get("at")):
        return options
    require_segment(options, opt)
    # PyCBC counts from the whole second. Its padding for the filter is not part of the segment.
    trigger, start, end = (int(getattr(opt, name)) for name in _TIMES)
    first, last = float(stretch.start_time), float(stretch.end_time)
    span = span_within((trigger + start, trigger + end), (first, last), stretch.delta_t)
    if span is None:
        raise ValueError(
            f"at:segment needs PSD data that hold the analysis segment, {start} to {end} s from "
            f"the trigger, but they run from {first - trigger:g} to {last - trigger:g} s; set "
            f"psd-start-time to {start} or less and psd-end-time to {end} or more, and remove "
            "any psd-segment-length, psd-segment-stride and psd-num-segments, which trim the data"
        )
    # PyCBC takes these gates out of the segment, but not out of the PSD's data.
    detector, gates = str(getattr(opt, "channel_name", "")).partition(":")[0], []
    for name, *numbers in (gate.split(":") for gate in getattr(opt, "gate", None) or ()):
        if name == detector:
            time, half_width, taper = map(float, numbers)
            gates.append((time - half_width - taper, time + half_width + taper))
    return excluding(options, gates) | {"at": span}
