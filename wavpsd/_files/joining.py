"""Put the recordings of several files in order, cut them to a range of times and join them."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any, cast

import numpy as np

from wavpsd._core.arrays import Floats, merge_spans
from wavpsd._input.strain import MAX_SAMPLES

from .recording import Recording, format_span
from .stored import Stored

Named = tuple[str, Recording]

_ROUNDING = 1e-5  # of the largest sample, by which two copies of one strain may differ
_COMPARED = 2**22  # samples at a time


def summarise_names(names: Sequence[object]) -> str:
    """Name some files in a message."""
    if len(names) <= 2:
        return " and ".join(map(str, names))
    return f"{names[0]} and {len(names) - 1} more files"


def join(
    parts: Iterable[Named],
    start: float | None = None,
    end: float | None = None,
    *,
    allow_gaps: bool = False,
) -> Recording:
    """Return one recording from start to end. Allowed gaps between the parts become NaN.

    Parts may overlap, if they agree there.
    """
    names: list[str] = []
    edges: list[float] = []
    kept: list[Named] = []
    timeless, held = "", 0
    for name, recording in parts:
        names.append(name)
        timeless = name if recording.start is None else timeless
        edges.extend(recording.extent or recording.span)
        kept.append((name, cropped(recording, start, end)))
        held += kept[-1][1].samples.size
        if held > MAX_SAMPLES and _covered(kept) > MAX_SAMPLES:
            raise too_long(names)
    if timeless and len(names) > 1:
        raise ValueError(f"{timeless}: the file gives no times, so it cannot be joined to others")

    kept = [part for part in kept if part[1].samples.size]
    kept.sort(key=lambda part: (part[1].span[0], -part[1].span[1]))
    last = max((part for _, part in kept), key=lambda part: part.span[1], default=None)
    wanted = (min(edges) if start is None else start, max(edges) if end is None else end)
    if last is None or not _covers(kept[0][1], last, start, end):
        raise ValueError(
            f"{summarise_names(names)}: the data do not cover the range {format_span(*wanted)}; "
            f"they run from {format_span(min(edges), max(edges))}"
        )
    return kept[0][1] if len(kept) == 1 else _concatenated(kept, allow_gaps)


def _covered(parts: list[Named]) -> float:
    spans = merge_spans([part.span for _, part in parts])
    return sum(end - start for start, end in spans) * max(part.sample_rate for _, part in parts)


def cropped(recording: Recording, start: float | None, end: float | None) -> Recording:
    """Return what a recording holds of a range, which may be nothing."""
    origin, size, rate = recording.span[0], recording.samples.size, recording.sample_rate
    first = 0 if start is None else min(max(round((start - origin) * rate), 0), size)
    stop = size if end is None else min(max(round((end - origin) * rate), 0), size)
    if (first, stop) == (0, size):
        return recording
    # A copy lets the rest of a long file be freed.
    whole: Any = recording.samples
    samples = whole.part(first, stop) if isinstance(whole, Stored) else whole[first:stop].copy()
    return dataclasses.replace(
        recording,
        samples=cast(Floats, samples),
        start=origin + first / rate,
        extent=recording.extent or recording.span,
    )


def _covers(first: Recording, last: Recording, start: float | None, end: float | None) -> bool:
    slack = (1 + first.timing_error) / first.sample_rate
    starts_in_time = start is None or first.span[0] < start + slack
    return starts_in_time and (end is None or last.span[1] > end - slack)


def _concatenated(parts: list[Named], allow_gaps: bool) -> Recording:
    positions, reaching, size = [0], parts[0], parts[0][1].samples.size
    for part in parts[1:]:
        _require_alike(reaching, part)
        positions.append(size + _samples_between(reaching, part, allow_gaps))
        if positions[-1] + part[1].samples.size > size:
            reaching, size = part, positions[-1] + part[1].samples.size
    if size > MAX_SAMPLES:
        raise too_long([name for name, _ in parts])
    samples = np.full(
        size, np.nan, np.result_type(float, *(part.samples.dtype for _, part in parts))
    )
    reaching, filled = parts[0], 0
    for position, part in zip(positions, parts, strict=True):
        values = part[1].samples
        for first in range(0, values.size, _COMPARED):
            new = values[first : first + _COMPARED]
            old = samples[position + first :][: new.size]
            if position + first < filled and not _agree(old, new):
                raise _differ(reaching, part)
            np.copyto(old, new, where=np.isnan(old))
        if position + values.size > filled:
            reaching, filled = part, position + values.size
    return dataclasses.replace(parts[0][1], samples=samples, extent=None)


def _agree(old: Floats, new: Floats) -> bool:
    both = np.isfinite(old) & np.isfinite(new)
    largest = np.abs(old[both]).max(initial=0)
    return bool(np.abs(old[both] - new[both]).max(initial=0) <= _ROUNDING * largest)


def _differ(before: Named, after: Named) -> ValueError:
    (first_name, first), (second_name, second) = before, after
    shared = format_span(second.span[0], min(first.span[1], second.span[1]))
    return ValueError(
        f"{first_name} and {second_name} overlap from {shared}, and hold different strain there; "
        "give the files of one channel and one release"
    )


def _require_alike(before: Named, after: Named) -> None:
    (first_name, first), (second_name, second) = before, after
    if first.detector and second.detector and first.detector != second.detector:
        raise ValueError(
            f"{first_name} is from {first.detector} but {second_name} is from {second.detector}; "
            "run once for each detector"
        )
    if not math.isclose(first.sample_rate, second.sample_rate, rel_tol=1e-6):
        raise ValueError(
            f"{first_name} is sampled at {first.sample_rate:.10g} Hz "
            f"but {second_name} at {second.sample_rate:.10g} Hz"
        )


def _samples_between(before: Named, after: Named, allow_gaps: bool) -> int:
    (first_name, first), (second_name, second) = before, after
    end, start = first.span[1], second.span[0]
    missing = (start - end) * first.sample_rate
    if abs(missing) <= 0.5 + first.timing_error + second.timing_error:
        return 0
    if missing > 0 and not allow_gaps:
        raise ValueError(
            f"there is a gap of {start - end:g} s between {first_name} and {second_name}, from "
            f"{format_span(end, start)}; add --option gaps=skip to estimate from both sides of it"
        )
    return round(missing)


def too_long(names: Sequence[str]) -> ValueError:
    """Return the refusal of more data than fit."""
    return ValueError(
        f"{summarise_names(names)}: the data span more than the limit of {MAX_SAMPLES} samples; "
        "choose a part with --start and --end"
    )
