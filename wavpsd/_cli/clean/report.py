"""Gather what ``wavpsd clean`` did from its blocks, and print it."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wavpsd._api.blockwise import CleanedBlock
from wavpsd._api.whiten import whiten
from wavpsd._cli.terminal import list_spans, say
from wavpsd._core.arrays import Floats, Span, merge_spans, runs
from wavpsd._glitches.records import Transient
from wavpsd._joint.findings import Merger, TransientWarning

from .export import Export
from .plan import Job, time_of

_VIEWS = 3
_MENTIONED = 0.1  # the probability of a glitch that was not subtracted
_AROUND = 2.0  # seconds on each side of a transient in a view
_LONGEST = 8.0  # seconds of a transient that a view shows


class View(NamedTuple):
    """The whitened strain round a transient or a protected signal, from a time on."""

    time: float
    transient: Transient | None
    start: float
    before: Floats
    after: Floats


class Report:
    """One detector's transients and mergers, and views of its signals and loudest glitches."""

    def __init__(self, job: Job, export: Export | None = None) -> None:
        self._job, self.grid, self.export = job, job.grid, export
        self.prefix = f"{job.label}: " if job.label else ""
        self._signal_times = [time_of(signal, job.grid) for signal in job.protect[:_VIEWS]]
        if export and not job.protect:
            self._signal_times = [export.analysis.trigger_time]
        self.notes: list[str] = []
        self.transients: list[Transient] = []
        self.candidates: list[Merger] = []
        self._signal_views: list[View] = []
        self._glitch_views: dict[Transient, View] = {}
        self._shown: set[str] = set()
        self._changed = 0
        self._gaps: list[Span] = []
        self._unsearched: list[Span] = []
        self._searched = False

    @property
    def views(self) -> list[View]:
        """The protected signals, then the loudest glitches."""
        return [*self._signal_views, *self._glitch_views.values()]

    def add_warnings(self, caught: list[warnings.WarningMessage]) -> None:
        """Keep what was found for the end, where its advice is given once, and show the rest."""
        for each in caught:
            if isinstance(each.message, TransientWarning):
                text = str(each.message).removeprefix(self.prefix)
                self.notes.append(text.partition(". ")[0])
            elif (text := str(each.message)) not in self._shown:
                self._shown.add(text)
                say(f"warning: {self.prefix}{text}")

    def add(self, block: CleanedBlock) -> None:
        """Take in the next block."""
        self.transients += block.transients
        self.candidates += block.candidates
        self._changed += int(np.count_nonzero(block.model[: block.settled]))
        missing = np.isnan(block.cleaned[: block.settled])
        self._gaps += [self._span(block, *run) for run in runs(missing)]
        if block.spectrum is None:
            self._unsearched += [self._span(block, *run) for run in runs(~missing)]
        self._searched |= block.spectrum is not None
        if self._job.picture:
            self._add_views(block)

    def require_searched(self) -> None:
        """Refuse to pass off a copy of the input as cleaned."""
        if not self._searched:
            raise ValueError("too little strain is left outside the gaps, gates and excluded times")

    def table(self) -> tuple[Sequence[str], Sequence[Sequence[float]]]:
        """Return the names of the glitches' columns, and their rows in order of time."""
        if self.export:
            return self.export.result.glitches.dtype.names, self.export.result.glitches.tolist()
        return Transient._fields, sorted(self.transients)

    def print(self) -> None:
        """Print the table and what was written."""
        job, layout = self._job, self._job.layout
        grid, count = self.grid, len(self.transients)
        if count:
            print(f"{'Time':>14}  {'Lasts (s)':>9}  {'Band (Hz)':>13}  {'SNR':>7}")
        for t in sorted(self.transients, key=lambda transient: transient.time):
            band = f"{t.low:.0f} to {t.high:.0f}"
            print(f"{t.time:14.3f}  {t.end - t.start:9.2f}  {band:>13}  {t.snr:7.1f}")
        print(
            f"{self.prefix}Removed {count or 'no'} transient{'s' * (count != 1)}, changing "
            f"{self._changed / grid.sample_rate:.3g} s of {grid.size / grid.sample_rate:g} s"
        )
        model = f", and the model as {layout.model}" if layout.model else ""
        print(f"Wrote {job.output}: the cleaned strain as {layout.channel}{model}")
        if job.table:
            print(f"Listed the glitches in {job.table}")
        if self.export:
            self._print_export(self.export)
        if job.picture:
            print(f"Drew {job.picture}")
        if self._gaps:
            spans = list_spans(merge_spans(self._gaps))
            say(f"note: {self.prefix}gaps are NaN in the output too: {spans}")
        if self._unsearched:
            spans = list_spans(merge_spans(self._unsearched))
            say(
                f"note: {self.prefix}copied as they came, with too little strain to search: {spans}"
            )

    def _print_export(self, export: Export) -> None:
        rows = export.result.glitches
        for row in rows[~rows["subtracted"] & (rows["probability"] > _MENTIONED)]:
            print(
                f"{self.prefix}Left to the PSD: SNR {row['snr']:.1f} at {row['time']:.3f}, "
                f"a glitch with a probability of {row['probability']:.2f}"
            )
        signals = " and ".join(
            ",".join(f"{key}={value}" for key, value in each.items() if key != "snr")
            + f"{' ' * (len(each) > 1)}of SNR {each['snr']:.1f}"
            for each in export.record["signal"]
        )
        print(f"Wrote {self._job.psd}: the PSD for this segment and the signal {signals}".rstrip())

    def _span(self, block: CleanedBlock, start: int, stop: int) -> Span:
        origin, rate = self.grid.start_time, self.grid.sample_rate
        return origin + (block.first + start) / rate, origin + (block.first + stop) / rate

    def _add_views(self, block: CleanedBlock) -> None:
        rate, (origin, settled) = self.grid.sample_rate, self._span(block, 0, block.settled)
        times = [time for time in self._signal_times if origin <= time < settled]
        loudest = sorted([*self._glitch_views, *block.transients], key=lambda t: -t.snr)[:_VIEWS]
        if block.spectrum is None or not (times or set(loudest) & set(block.transients)):
            return
        before, after = (
            whiten(samples, rate, spectrum=block.spectrum, gaps="skip")
            for samples in (block.cleaned + block.model, block.cleaned)
        )

        def view(time: float, transient: Transient | None) -> View:
            reach = _AROUND + (
                min(transient.end - transient.start, _LONGEST) / 2 if transient else 0
            )
            first, stop = (round((time + t - origin) * rate) for t in (-reach, reach))
            part = slice(max(first, 0), stop)
            start = origin + part.start / rate
            return View(time, transient, start, before[part].copy(), after[part].copy())

        self._signal_views += [view(time, None) for time in times]
        self._glitch_views = {t: self._glitch_views.get(t) or view(t.time, t) for t in loudest}


def record_of(block: CleanedBlock) -> dict[str, Any]:
    """Return what a file records of one block."""
    fields = ("time", "start", "end", "low", "high", "snr")
    record: dict[str, Any] = {
        "transients": [{key: float(getattr(t, key)) for key in fields} for t in block.transients],
        "mergers": [
            s.parameters | {"snr": s.snr, "left_in": s.convincing} for s in block.candidates
        ],
    }
    if block.spectrum is not None:
        record |= {"method": block.spectrum.method, "options": dict(block.spectrum.options)}
    return record
