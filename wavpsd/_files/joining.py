"""Put the recordings of several files in order, cut them to a range of times and join them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wavpsd._core.arrays import merge_spans
from wavpsd._input.strain import MAX_SAMPLES

from .recording import Recording, Stored, format_span

Named = tuple[str, Recording]

_ROUNDING = 1e-5  # of the largest sample, by which two copies of one strain may differ
_BLOCK = 2**22  # samples that are read and compared at a time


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
    kept: list[Named] = []
    edges: list[float] = []
    timeless, held = "", 0
    for name, recording in parts:
        timeless = name if recording.start is None else timeless
        edges.extend(recording.extent or recording.span)
        kept.append((name, cropped(recording, start, end)))
        if (held := held + kept[-1][1].samples.size) > MAX_SAMPLES:
            seconds = np.diff(merge_spans([part.span for _, part in kept])).sum()
            if seconds * recording.sample_rate > MAX_SAMPLES:
                raise too_long([name for name, _ in kept])
    names = [name for name, _ in kept]
    if timeless and len(names) > 1:
        raise ValueError(f"{timeless}: the file gives no times, so it cannot be joined to others")

    kept = [part for part in kept if part[1].samples.size]
    kept.sort(key=lambda part: (part[1].span[0], -part[1].span[1]))
    if kept:
        first, last = kept[0][1], max(part.span[1] for _, part in kept)
        slack = (1 + first.timing_error) / first.sample_rate
        if (start is None or first.span[0] < start + slack) and (end is None or last > end - slack):
            return _concatenated(kept, allow_gaps) if kept[1:] else first
    wanted = (min(edges) if start is None else start, max(edges) if end is None else end)
    raise ValueError(
        f"{summarise_names(names)}: the data do not cover the range {format_span(*wanted)}; "
        f"they run from {format_span(min(edges), max(edges))}"
    )


def cropped(recording: Recording, start: float | None, end: float | None) -> Recording:
    """Return what a recording holds of a range, which may be nothing."""
    origin, size, rate = recording.span[0], recording.samples.size, recording.sample_rate
    first = 0 if start is None else min(max(round((start - origin) * rate), 0), size)
    stop = size if end is None else min(max(round((end - origin) * rate), 0), size)
    if (first, stop) == (0, size):
        return recording
    samples: Any = recording.samples
    if isinstance(samples, Stored):
        samples = replace(samples, indices=samples.indices[first:stop])
    else:
        samples = samples[first:stop].copy()  # so that the rest of a long file can be freed
    extent = recording.extent or recording.span
    return replace(recording, samples=samples, start=origin + first / rate, extent=extent)


def _concatenated(parts: list[Named], allow_gaps: bool) -> Recording:
    """Put each part after the one that reaches furthest, or over it where the two overlap."""
    placed, latest, size = [(0, parts[0], parts[0])], parts[0], parts[0][1].samples.size
    for name, part in parts[1:]:
        position = size + _samples_between(latest, (name, part), allow_gaps)
        placed.append((position, latest, (name, part)))
        if position + part.samples.size > size:
            latest, size = (name, part), position + part.samples.size
    if size > MAX_SAMPLES:
        raise too_long([name for name, _ in parts])
    samples = np.full(size, np.nan, np.result_type(float, *(p.samples.dtype for _, p in parts)))
    for position, (earlier_name, earlier), (name, part) in placed:
        for first in range(0, part.samples.size, _BLOCK):
            new = part.samples[first : first + _BLOCK]
            old = samples[position + first :][: new.size]
            both = np.isfinite(old) & np.isfinite(new)
            if both.any() and abs(old[both] - new[both]).max() > _ROUNDING * abs(old[both]).max():
                shared = format_span(part.span[0], min(earlier.span[1], part.span[1]))
                raise ValueError(
                    f"{earlier_name} and {name} overlap from {shared}, and hold different strain "
                    "there; give the files of one channel and one release"
                )
            np.copyto(old, new, where=np.isnan(old))
    return replace(parts[0][1], samples=samples, extent=None)


def _samples_between(before: Named, after: Named, allow_gaps: bool) -> int:
    """Return the length of the gap, or minus that of the overlap, if two parts belong together."""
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
