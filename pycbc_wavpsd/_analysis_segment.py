"""``at:segment`` for ``pycbc_inference``, whose options say when the analysis starts and ends."""

from collections.abc import Mapping
from typing import Any

from wavpsd._hosts.options import excluding, is_segment, span_within

_TIMES = ("trigger_time", "analysis_start_time", "analysis_end_time")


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
