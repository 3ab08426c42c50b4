"""Gather what ``wavpsd clean`` did from its blocks, and print it."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wavpsd._api.blockwise import CleanedBlock
from wavpsd._api.whiten import whiten
from wavpsd._core.arrays import Floats, Span, merge_spans, runs
from wavpsd._files.strain_writing import Layout
from wavpsd._glitches.mergers import Merger
from wavpsd._glitches.records import Transient
from wavpsd._signals.waveforms import Grid

from .clean_protect import flag_for
from .terminal import list_spans, say

_VIEWS = 3
_AROUND = 2.0  # seconds on each side of a transient in a view
_LONGEST = 8.0  # seconds of a transient that a view shows


class View(NamedTuple):
    """The whitened strain round a transient, from a time on."""

    transient: Transient
    start: float
    before: Floats
    after: Floats


class Report:
    """The transients and mergers of all the blocks, and views of the loudest few."""

    def __init__(self, grid: Grid, keep_views: bool) -> None:
        self.grid, self._keep_views = grid, keep_views
        self.transients: list[Transient] = []
        self.suspects: list[Merger] = []
        self.views: list[View] = []
        self._changed = 0
        self._gaps: list[Span] = []
        self._unsearched: list[Span] = []
        self._searched = False

    def add(self, block: CleanedBlock) -> None:
        """Take in the next block."""
        self.transients += block.transients
        self.suspects += block.suspects
        self._changed += int(np.count_nonzero(block.model[: block.settled]))
        missing = np.isnan(block.cleaned[: block.settled])
        self._gaps += [self._span(block, *run) for run in runs(missing)]
        if block.spectrum is None:
            self._unsearched += [self._span(block, *run) for run in runs(~missing)]
        self._searched |= block.spectrum is not None
        if self._keep_views:
            self._add_views(block)

    def require_searched(self) -> None:
        """Refuse to pass off a copy of the input as cleaned."""
        if not self._searched:
            raise ValueError("too little strain is left outside the gaps, gates and excluded times")

    def print(self, output: Path, layout: Layout, picture: Path | None) -> None:
        """Print the table, what was written, and the warnings."""
        grid, count = self.grid, len(self.transients)
        if count:
            print(f"{'Time':>14}  {'Lasts (s)':>9}  {'Band (Hz)':>13}  {'SNR':>7}")
        for t in sorted(self.transients, key=lambda transient: transient.time):
            band = f"{t.low:.0f} to {t.high:.0f}"
            print(f"{t.time:14.3f}  {t.end - t.start:9.2f}  {band:>13}  {t.snr:7.1f}")
        print(
            f"Removed {count or 'no'} transient{'s' * (count != 1)}, changing "
            f"{self._changed / grid.sample_rate:.3g} s of {grid.size / grid.sample_rate:g} s"
        )
        model = f", and the model as {layout.model}" if layout.model else ""
        print(f"Wrote {output}: the cleaned strain as {layout.channel}{model}")
        if picture:
            print(f"Drew {picture}")
        if self._gaps:
            say(f"note: gaps are NaN in the output too: {list_spans(merge_spans(self._gaps))}")
        if self._unsearched:
            spans = list_spans(merge_spans(self._unsearched))
            say(f"note: copied as they came, with too little usable strain to search: {spans}")
        for suspect in self.suspects:
            say(f"warning: {suspect.describe(flag_for(suspect.parameters))}")

    def _span(self, block: CleanedBlock, start: int, stop: int) -> Span:
        origin, rate = self.grid.start_time, self.grid.sample_rate
        return origin + (block.first + start) / rate, origin + (block.first + stop) / rate

    def _add_views(self, block: CleanedBlock) -> None:
        least = self.views[-1].transient.snr if len(self.views) == _VIEWS else 0
        chosen = sorted((t for t in block.transients if t.snr > least), key=lambda t: -t.snr)
        if not chosen:
            return
        rate, (origin, _) = self.grid.sample_rate, self._span(block, 0, 0)
        before, after = (
            whiten(samples, rate, spectrum=block.spectrum, gaps="skip")
            for samples in (block.cleaned + block.model, block.cleaned)
        )
        for transient in chosen[:_VIEWS]:
            reach = _AROUND + min(transient.end - transient.start, _LONGEST) / 2
            first, stop = (round((transient.time + t - origin) * rate) for t in (-reach, reach))
            part = slice(max(first, 0), stop)
            start = origin + part.start / rate
            self.views.append(View(transient, start, before[part].copy(), after[part].copy()))
        self.views = sorted(self.views, key=lambda view: -view.transient.snr)[:_VIEWS]


def record_of(block: CleanedBlock) -> dict[str, Any]:
    """Return what a file records of one block."""
    fields = ("time", "start", "end", "low", "high", "snr")
    record: dict[str, Any] = {
        "transients": [{key: float(getattr(t, key)) for key in fields} for t in block.transients],
        "mergers": [s.parameters | {"snr": s.snr, "left_in": s.convincing} for s in block.suspects],
    }
    if block.spectrum is not None:
        record |= {"method": block.spectrum.method, "options": dict(block.spectrum.options)}
    return record
