"""Subtract the transients of a long strain, one block at a time.

Each block has its own PSD, and overlaps its neighbours. It answers for the glitches that touch its
core, and takes each of them whole, even where one runs on into the margin; the next block sees the
strain with those gone. So no glitch is cut at a seam or subtracted twice.
"""

import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from wavpsd._core.arrays import Floats, Span, runs
from wavpsd._core.spectrum import Spectrum
from wavpsd._core.tapers import rise
from wavpsd._glitches.mergers import MergerWarning, Suspect
from wavpsd._glitches.records import Transient
from wavpsd._signals.waveforms import Grid, Piece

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
    transients, suspects : tuple
        What this block removed, and the mergers that it warns of.
    spectrum : Spectrum or None
        None if the block had too little strain to be searched.
    """

    first: int
    cleaned: Floats
    model: Floats
    settled: int
    transients: tuple[Transient, ...]
    suspects: tuple[Suspect, ...]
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
    protect: Sequence[Piece] = (),
    exclude: Sequence[Span] = (),
    **options: Any,
) -> Iterator[CleanedBlock]:
    """Yield the blocks in order. The samples are only sliced, so they may stay on disk.

    Gaps are returned as they came. The options are those of `subtract_transients`.
    """
    from gwpy.timeseries import TimeSeries

    blocks = plan_blocks(grid.size, grid.sample_rate)
    starts = [block.start for block in blocks[1:]] + [grid.size]
    carried: Floats = np.zeros(0)
    told: list[Suspect] = []
    for block, following in zip(blocks, starts, strict=True):
        raw = _real(samples[block.start : block.stop])
        model = np.pad(carried, (0, raw.size - carried.size))
        origin = grid.start_time + block.start / grid.sample_rate
        series = TimeSeries(raw - model, sample_rate=grid.sample_rate, t0=origin, copy=False)
        transients: tuple[Transient, ...] = ()
        suspects: list[Suspect] = []
        spectrum = None
        if len(blocks) == 1 or _has_enough(raw, block, grid, exclude):
            result, suspects = _subtracted(series, _waveforms(protect, block), exclude, options)
            own = _own_part(result.model.value, block)
            model += own
            spectrum = result.spectrum
            transients = tuple(t for t in result.transients if _touched(own, t, origin, grid))
            suspects = [s for s in suspects if _is_news(s, told, block, grid, transients)]
            told += suspects
        settled = following - block.start
        carried = model[settled:].copy()
        yield CleanedBlock(
            block.start, raw - model, model, settled, transients, tuple(suspects), spectrum
        )


def _real(values: Any) -> Floats:
    if values.dtype.kind not in "fiu":
        raise ValueError(f"the strain must hold real numbers, not {values.dtype}")
    return np.asarray(values, dtype=float)


def _has_enough(raw: Floats, block: Block, grid: Grid, exclude: Sequence[Span]) -> bool:
    """Tell whether a block has a stretch to work on, outside gaps, gates and excluded times."""
    usable = ~np.isnan(raw) & (raw != 0)
    for span in exclude:
        indices = (np.array(span) - grid.start_time) * grid.sample_rate - block.start
        usable[slice(*np.clip(indices, 0, raw.size).astype(int))] = False
    margin = max(block.core_start - block.start, block.stop - block.core_stop)
    return bool(np.count_nonzero(usable) >= _SCRAP * margin)


def _waveforms(protect: Sequence[Piece], block: Block) -> list[Floats]:
    near = (p for p in protect if p.first < block.stop and p.first + p.values.size > block.start)
    cuts = ((piece.cut(block.start, block.stop), np.abs(piece.values).max()) for piece in near)
    return [cut for cut, peak in cuts if np.abs(cut).max() > _FAINT * peak]


def _subtracted(
    series: Any, protect: list[Floats], exclude: Sequence[Span], options: dict[str, Any]
) -> tuple[Any, list[Suspect]]:
    """Subtract, and hold back the warnings of mergers, which may be another block's to give."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MergerWarning)
        result = subtract_transients(
            series, protect=protect or None, exclude=exclude, gaps="skip", **options
        )
    suspects = []
    for item in caught:
        if isinstance(item.message, MergerWarning):
            suspects.append(item.message.suspect)
        else:
            warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)
    return result, suspects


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
    suspect: Suspect, told: list[Suspect], block: Block, grid: Grid, removed: Sequence[Transient]
) -> bool:
    """Tell whether a merger is this block's to report, and has not been reported yet."""
    index = (suspect.time - grid.start_time) * grid.sample_rate
    harmed = any(transient in removed for transient in suspect.transients)
    if not (harmed or block.core_start <= index <= block.core_stop):
        return False
    return not any(
        abs(other.time - suspect.time) < 0.1 and other.convincing == suspect.convincing
        for other in told
    )
