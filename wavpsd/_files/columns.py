"""Turn a table of numbers, from text or from an array, into a recording."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wavpsd._core.arrays import Floats
from wavpsd._input.headings import TIME_HEADING, TIME_UNIT, is_time_heading

from .recording import Recording, choose_channel, detector_in, required_rate
from .sampling import infer_sampling

_VALUES_PROBED = 2**16
_FEWEST_TIMES = 12
_TICKS_PER_SLIP = 100
_PER_SECOND = {"ms": 1e3, "us": 1e6, "μs": 1e6, "ns": 1e9}


def from_array(array: NDArray[Any], channel: str | None, sample_rate: float | None) -> Recording:
    """Read strain alone, or times and strain as columns, rows or named fields."""
    if array.dtype.names:
        names = array.dtype.names
        return from_columns([array[name] for name in names], names, channel, sample_rate)
    if array.ndim not in (1, 2):
        raise ValueError(f"the array has shape {array.shape}; expected strain, or time and strain")
    table = np.atleast_2d(array)
    columns = table if table.shape[0] < table.shape[1] else table.T
    return from_columns(list(columns), (), channel, sample_rate)


def from_columns(
    columns: Sequence[Floats],
    headings: Sequence[str],
    channel: str | None,
    sample_rate: float | None,
) -> Recording:
    """Find the time and the strain among some columns. Unnamed ones go by number, from 1."""
    if not columns or columns[0].size < 2:
        raise ValueError("the file holds fewer than two samples")
    for column in columns:
        if column.dtype.kind not in "fiu":
            raise ValueError(f"the strain must hold real numbers, not {column.dtype}")
    if len(set(headings)) != len(columns):
        headings = [""] * len(columns)
    named = {
        heading or str(number): column
        for number, (heading, column) in enumerate(zip(headings, columns, strict=True), 1)
    }
    if next(iter(named)).lower().startswith("freq"):
        raise ValueError("the file holds a spectrum, not strain: its first column is frequency")

    time_name = _take_time_name(named)
    times = None if time_name is None else named.pop(time_name)
    name = choose_channel(list(named), channel, "column")
    samples, label = np.ascontiguousarray(named[name]), name if ":" in name else ""
    _require_strain(samples, name, is_alone=times is None and len(named) == 1)
    if times is None:
        return Recording(samples, required_rate(sample_rate), None, label, detector_in(name))
    if unit := TIME_UNIT.search(str(time_name)):
        times = times / _PER_SECOND[unit[1].lower()]
    rate, start, timing_error = infer_sampling(times, sample_rate)
    return Recording(samples, rate, start, label, detector_in(name), timing_error)


def _require_strain(samples: Floats, name: str, *, is_alone: bool) -> None:
    """Refuse a column that is empty, or that holds times or row numbers."""
    if np.isnan(samples[0]) and np.isnan(samples).all():
        raise ValueError(f"the file holds no strain: column {name} is empty or NaN throughout")
    if _runs_one_way(samples) or (is_alone and is_time_heading(name)):
        raise ValueError(
            f"the file holds no strain: column {name} has only times or row numbers; "
            "is the strain's column empty or missing?"
        )


def _runs_one_way(values: Floats) -> bool:
    """Tell a clock, which turns only where it is set back, from noise."""
    for part in (values[:_VALUES_PROBED], values):  # Noise shows itself in the first part.
        slips, ticks = sorted([np.sum(part[1:] > part[:-1]), np.sum(part[1:] < part[:-1])])
        if ticks < _TICKS_PER_SLIP * slips:
            return False
    return bool(ticks) and values.size >= _FEWEST_TIMES


def _take_time_name(named: dict[str, Floats]) -> str | None:
    """Return the name of the time column, after dropping a leading column of row numbers."""
    timed = [name for name in named if TIME_HEADING.search(name.replace("(t)", ""))]
    first = next(iter(named))
    if len(named) > 1 and first not in timed and _counts_rows(named[first]):
        del named[first]
    if len(named) == 1:
        return None
    return timed[0] if timed else next(iter(named))


def _counts_rows(column: Floats) -> bool:
    return bool(column[0] in (0, 1) and (np.diff(column) == 1).all())
