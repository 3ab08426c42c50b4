"""Subtract the transients of a long strain, one block at a time.

Each block has its own PSD, and overlaps its neighbours. It answers for the glitches that touch its
core, and takes each of them whole, even where one runs on into the margin; the next block sees the
strain with those gone. So no glitch is cut at a seam or subtracted twice.
"""

import itertools
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from wavpsd._core.arrays import Floats, Span, runs
from wavpsd._core.spectrum import Spectrum
from wavpsd._core.tapers import rise
from wavpsd._glitches.records import Transient
from wavpsd._input.protect import Grid, Protected
from wavpsd._joint.findings import Merger, MergerWarning, TransientWarning

from .subtract import subtract_transients

_CORE, _MARGIN = 96, 16  # seconds
SAME_MERGER = 0.1  # seconds within which two candidates are one merger
_LEAST_MARGIN = 2**12  # samples, for slow channels
_LEAST_USABLE = 1 / 4  # of a margin; less strain than this in a block gives no PSD


class Block(NamedTuple):
    """Ranges of samples: what is read, and the core within it."""

    start: int
    core_start: int
    core_stop: int
    stop: int


class CleanedBlock(NamedTuple):
    """What one block yields.

    Attributes
    ----------
    first : int
        The sample at which ``cleaned`` and ``model`` start.
    cleaned, model : numpy.ndarray
        The block's samples.
    settled : int
        How many of them are final. The next block starts after these.
    transients, candidates : tuple
        What this block removed, and the mergers that it warns of.
    spectrum : Spectrum or None
        None if the block had too little strain to be searched.
    """

    first: int
    cleaned: Floats
    model: Floats
    settled: int
    transients: tuple[Transient, ...]
    candidates: tuple[Merger, ...]
    spectrum: Spectrum | None


def plan_blocks(size: int, sample_rate: float) -> list[Block]:
    """Cut a strain into blocks of about equal length, at whole seconds."""
    second = math.ceil(sample_rate) * math.ceil(_LEAST_MARGIN / (_MARGIN * math.ceil(sample_rate)))
    if size <= (_CORE + 2 * _MARGIN) * second:
        return [Block(0, 0, size, size)]
    count, margin = math.ceil(size / (_CORE * second)), _MARGIN * second
    edges = [round(size * index / count / second) * second for index in range(count)] + [size]
    return [
        Block(max(start - margin, 0), start, stop, min(stop + margin, size))
        for start, stop in itertools.pairwise(edges)
    ]


def clean_blocks(
    samples: Any,
    grid: Grid,
    protect: Sequence[Protected] = (),
    exclude: Sequence[Span] = (),
    others: Mapping[str, tuple[Any, Grid]] | None = None,
    **options: Any,
) -> Iterator[CleanedBlock]:
    """Yield the blocks in order. The samples are only sliced, so they may stay on disk.

    Gaps are returned as they came. What is coherent with the other detectors' samples is left in.
    The options are those of `subtract_transients`.
    """
    blocks = plan_blocks(grid.size, grid.sample_rate)
    next_starts = [block.start for block in blocks[1:]] + [grid.size]
    carried: Floats = np.zeros(0)
    reported: list[Merger] = []
    for block, next_start in zip(blocks, next_starts, strict=True):
        series, usable = _read(samples, grid, block.start, block.stop, exclude)
        model = np.pad(carried, (0, series.size - carried.size))
        before, after = block.core_start - block.start, block.stop - block.core_stop
        transients, mergers, spectrum = [], [], None
        if len(blocks) == 1 or usable >= _LEAST_USABLE * max(before, after):
            core = series.t0.value + np.array([before, series.size - after]) / grid.sample_rate
            signals = [each.shifted(block.start) for each in protect if _is_in(each, block)]
            witnesses = _witnesses(others or {}, series.span, exclude)
            result, found = _subtracted(series - model, witnesses, signals, core, exclude, options)
            own, spectrum = _own_part(result.model.value, before, after), result.spectrum
            model += own
            changed = series.t0.value + np.flatnonzero(own) / grid.sample_rate
            transients = [each for each in result.transients if _holds_any(each, changed)]
            mergers = [each for each in found if _is_new(each, reported, core, transients)]
            reported += mergers
        settled = next_start - block.start
        carried = model[settled:].copy()
        findings = tuple(transients), tuple(mergers), spectrum
        yield CleanedBlock(block.start, series.value - model, model, settled, *findings)


def _read(
    samples: Any, grid: Grid, start: int, stop: int, exclude: Sequence[Span]
) -> tuple[Any, int]:
    """Return some samples as a GWpy series, and how many are not gaps, gates or excluded."""
    from gwpy.timeseries import TimeSeries

    values, origin = samples[start:stop], grid.start_time + start / grid.sample_rate
    if values.dtype.kind not in "fiu":
        raise ValueError(f"the strain must hold real numbers, not {values.dtype}")
    series = TimeSeries(
        values, dtype=float, sample_rate=grid.sample_rate, t0=origin, name=grid.detector or None
    )
    usable = ~np.isnan(series.value) & (series.value != 0)
    for span in exclude:
        indices = (np.array(span) - origin) * grid.sample_rate
        usable[slice(*np.clip(indices, 0, usable.size).astype(int))] = False
    return series, int(np.count_nonzero(usable))


def _witnesses(
    others: Mapping[str, tuple[Any, Grid]], span: Span, exclude: Sequence[Span]
) -> dict[str, Any]:
    """Return the other detectors' strain in a span, where they have enough."""
    found = {}
    for name, (samples, grid) in others.items():
        indices = np.round((np.array(span, dtype=float) - grid.start_time) * grid.sample_rate)
        start, stop = np.clip(indices, 0, grid.size).astype(int).tolist()
        series, usable = _read(samples, grid, start, stop, exclude)
        if usable >= _LEAST_USABLE * _MARGIN * grid.sample_rate:
            found[name] = series
    return found


def _is_in(signal: Protected, block: Block) -> bool:
    """Tell whether a signal reaches a thousandth of its peak within a block."""
    whole = signal.waveforms[0]
    return np.abs(whole.cut(block.start, block.stop)).max() > 1e-3 * np.abs(whole.values).max()


def _subtracted(
    series: Any,
    others: dict[str, Any],
    signals: list[Protected],
    core: Floats,
    exclude: Sequence[Span],
    options: dict[str, Any],
) -> tuple[Any, list[Merger]]:
    """Subtract, and hold back the warnings that may be another block's or detector's to give."""
    own = ""
    protect: Any = signals
    if others:
        own = series.name or "this detector"
        templates = [Protected((), signal.trigger) for signal in signals if signal.trigger]
        protect = dict.fromkeys(others, templates) | {own: signals}
        options = options | {"spectrum": {own: options.get("spectrum")}}
        series = others | {own: series}
    with warnings.catch_warnings(record=True, action="always", category=TransientWarning) as caught:
        result = subtract_transients(
            series, protect=protect, exclude=exclude, gaps="skip", **options
        )
    mergers = []
    for item in caught:
        warning = item.message
        if isinstance(warning, MergerWarning):
            mergers += [warning.candidate] * (warning.detector == own)
        elif not isinstance(warning, TransientWarning) or (
            warning.detector == own and core[0] <= warning.time < core[1]
        ):
            warnings.warn_explicit(warning, item.category, item.filename, item.lineno)
    return result[own] if others else result, mergers


def _own_part(model: Floats, before: int, after: int) -> Floats:
    """Keep the glitches that touch the core, between two margins. Fade any that outlasts one."""
    own = np.zeros(model.size)
    for start, stop in runs(model != 0):
        if stop > before and start < model.size - after:
            own[start:stop] = model[start:stop]
    own[: before // 4] *= rise(before // 4)
    own[::-1][: after // 4] *= rise(after // 4)
    return own


def _holds_any(transient: Transient, times: Floats) -> bool:
    return bool(np.any((transient.start <= times) & (times < transient.end)))


def _is_new(merger: Merger, reported: list[Merger], core: Floats, removed: list[Transient]) -> bool:
    """Tell whether a merger is yet to be reported, and is in a core or lost something to it."""
    is_own = core[0] <= merger.time <= core[1] or any(t in removed for t in merger.transients)
    alike = (other for other in reported if other.convincing == merger.convincing)
    return is_own and not any(abs(other.time - merger.time) < SAME_MERGER for other in alike)
