"""Subtract the transients of a long strain, one block at a time.

Each block has its own PSD, and overlaps its neighbours. It answers for the glitches that touch its
core, and takes each of them whole, even where one runs on into the margin; the next block sees the
strain with those gone. So no glitch is cut at a seam or subtracted twice.
"""

import itertools
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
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
_LEAST_MARGIN = 2**12  # samples, for slow channels
_SCRAP = 1 / 4  # of a margin: less usable strain than this in a block gives no PSD
_FAINT = 1e-3  # of a protected waveform's peak


class Block(NamedTuple):
    """Ranges of samples: what is read, and the core within it."""

    start: int
    core_start: int
    core_stop: int
    stop: int


@dataclass(frozen=True, eq=False)
class CleanedBlock:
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
    starts = [block.start for block in blocks[1:]] + [grid.size]
    carried: Floats = np.zeros(0)
    told: list[Merger] = []
    for block, following in zip(blocks, starts, strict=True):
        raw = _real(samples[block.start : block.stop])
        model = np.pad(carried, (0, raw.size - carried.size))
        origin = grid.start_time + block.start / grid.sample_rate
        transients: tuple[Transient, ...] = ()
        candidates: list[Merger] = []
        spectrum = None
        least = _SCRAP * max(block.core_start - block.start, block.stop - block.core_stop)
        if len(blocks) == 1 or _usable(raw, origin, grid, exclude) >= least:
            series = _series(raw - model, origin, grid)
            witnesses = _cut(others or {}, series.span, exclude)
            core = origin + (np.array(block[1:3]) - block.start) / grid.sample_rate
            signals = _signals(protect, block)
            result, candidates = _subtracted(series, witnesses, signals, core, exclude, options)
            own = _own_part(result.model.value, block)
            model += own
            spectrum = result.spectrum
            transients = tuple(t for t in result.transients if _touched(own, t, origin, grid))
            candidates = [s for s in candidates if _is_news(s, told, block, grid, transients)]
            told += candidates
        settled = following - block.start
        carried = model[settled:].copy()
        yield CleanedBlock(
            block.start, raw - model, model, settled, transients, tuple(candidates), spectrum
        )


def _real(values: Any) -> Floats:
    if values.dtype.kind not in "fiu":
        raise ValueError(f"the strain must hold real numbers, not {values.dtype}")
    return np.asarray(values, dtype=float)


def _series(samples: Floats, origin: float, grid: Grid) -> Any:
    from gwpy.timeseries import TimeSeries

    name = grid.detector or None
    return TimeSeries(samples, sample_rate=grid.sample_rate, t0=origin, name=name, copy=False)


def _usable(raw: Floats, origin: float, grid: Grid, exclude: Sequence[Span]) -> int:
    """Count the samples outside gaps, gates and excluded times."""
    usable = ~np.isnan(raw) & (raw != 0)
    for span in exclude:
        indices = (np.array(span) - origin) * grid.sample_rate
        usable[slice(*np.clip(indices, 0, raw.size).astype(int))] = False
    return int(np.count_nonzero(usable))


def _cut(
    others: Mapping[str, tuple[Any, Grid]], span: Span, exclude: Sequence[Span]
) -> dict[str, Any]:
    """Return the other detectors' strain in a span, where they have enough."""
    cuts = {}
    for name, (samples, grid) in others.items():
        indices = np.round((np.array(span, dtype=float) - grid.start_time) * grid.sample_rate)
        start, stop = np.clip(indices, 0, grid.size).astype(int).tolist()
        raw, origin = _real(samples[start:stop]), grid.start_time + start / grid.sample_rate
        if _usable(raw, origin, grid, exclude) >= _SCRAP * _MARGIN * grid.sample_rate:
            cuts[name] = _series(raw, origin, grid)
    return cuts


def _signals(protect: Sequence[Protected], block: Block) -> list[Protected]:
    def is_in(signal: Protected) -> bool:
        whole = signal.waveforms[0]
        return bool(
            np.abs(whole.cut(block.start, block.stop)).max() > _FAINT * np.abs(whole.values).max()
        )

    return [signal.shifted(block.start) for signal in protect if is_in(signal)]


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
        series, options = (
            others | {own: series},
            options | {"spectrum": {own: options.get("spectrum")}},
        )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TransientWarning)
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


def _own_part(model: Floats, block: Block) -> Floats:
    """Keep the glitches that touch the core. One that outlasts a margin is faded within it."""
    own = np.zeros(model.size)
    before, after = block.core_start - block.start, block.stop - block.core_stop
    for start, stop in runs(model != 0):
        if stop > before and start < model.size - after:
            own[start:stop] = model[start:stop]
    own[: before // 4] *= rise(before // 4)
    own[::-1][: after // 4] *= rise(after // 4)
    return own


def _touched(model: Floats, transient: Transient, origin: float, grid: Grid) -> bool:
    first = math.floor((transient.start - origin) * grid.sample_rate)
    return bool(model[max(first, 0) : math.ceil((transient.end - origin) * grid.sample_rate)].any())


def _is_news(
    candidate: Merger, told: list[Merger], block: Block, grid: Grid, removed: Sequence[Transient]
) -> bool:
    """Tell whether a merger is this block's to report, and has not been reported yet."""
    index = (candidate.time - grid.start_time) * grid.sample_rate
    harmed = any(transient in removed for transient in candidate.transients)
    if not (harmed or block.core_start <= index <= block.core_stop):
        return False
    return not any(
        abs(other.time - candidate.time) < 0.1 and other.convincing == candidate.convincing
        for other in told
    )
