"""Gather what ``wavpsd clean`` did from its blocks, print it, and say what to do next."""

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wavpsd._api.blockwise import SAME_MERGER, CleanedBlock
from wavpsd._api.whiten import whiten
from wavpsd._cli.terminal import columns, list_spans, say
from wavpsd._core.arrays import Floats, Span, merge_spans, runs
from wavpsd._core.bands import nominal_rate
from wavpsd._glitches.records import Transient
from wavpsd._hosts import accounts
from wavpsd._joint.findings import Merger, TransientWarning

from .plan import CleanJob
from .segment import SegmentFit

_MOST_DRAWN = 3  # of the signals, and of the glitches


class CloseUp(NamedTuple):
    """The whitened strain before and after the subtraction, round a glitch or a signal."""

    time: float
    glitch: Transient | None
    span: Span
    before: Floats
    after: Floats


class CleanReport:
    """One detector's transients, mergers and warnings, and close-ups for its picture."""

    def __init__(self, job: CleanJob, fit: SegmentFit | None) -> None:
        self.job, self.fit = job, fit
        self.prefix = f"{job.label}: " if job.label else ""
        self.transients: list[Transient] = []
        self.mergers: list[Merger] = []
        self.doubts: list[str] = []
        self.signal_times = job.merger_times or ([fit.trigger_time] if fit else [])
        self.signal_close_ups: list[CloseUp] = []
        self.glitch_close_ups: dict[Transient, CloseUp] = {}
        self.is_searched = False
        self._said: set[str] = set()
        # Ranges of samples.
        self._changed: list[Span] = []
        self._gaps: list[Span] = []
        self._unsearched: list[Span] = []

    @contextlib.contextmanager
    def collecting_warnings(self) -> Iterator[None]:
        """Keep the warnings about transients for `advise`, and print each of the others once."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", TransientWarning)
            yield
        for each in caught:
            text = str(each.message).removeprefix(self.prefix)
            if isinstance(each.message, TransientWarning):
                self.doubts.append(text.partition(". ")[0])  # without its own advice
            elif text not in self._said:
                self._said.add(text)
                say(f"warning: {self.prefix}{text}")

    def add(self, block: CleanedBlock) -> None:
        """Take in the next block."""
        self.transients += block.transients
        self.mergers += block.candidates
        missing = np.isnan(block.cleaned[: block.settled])
        self._gaps += (block.first + runs(missing)).tolist()
        self._changed += (block.first + runs(block.model[: block.settled] != 0)).tolist()
        if block.spectrum is None:
            self._unsearched += (block.first + runs(~missing)).tolist()
        else:
            self.is_searched = True
            if self.job.outputs.picture:
                self._add_close_ups(block)

    def table(self) -> tuple[Sequence[str], Sequence[Sequence[float]]]:
        """Return the names of the glitches' columns, and their rows in order of time."""
        if self.fit:
            return self.fit.cleaned.glitches.dtype.names, self.fit.cleaned.glitches.tolist()
        return Transient._fields, sorted(self.transients)

    def print(self) -> None:
        """Print the table of transients, what was written, and what was not cleaned."""
        grid, layout, files, prefix = self.job.grid, self.job.layout, self.job.outputs, self.prefix
        rows = []
        for t in sorted(self.transients):
            lasts, band = f"{t.end - t.start:.2f}", f"{t.low:.0f} to {t.high:.0f}"
            rows.append((f"{t.time:.3f}", lasts, band, f"{t.snr:.1f}"))
        if rows:
            print(columns(("Time", "Lasts (s)", "Band (Hz)", "SNR"), *rows))
        changed = sum(stop - start for start, stop in self._changed)
        print(
            f"{prefix}Removed {len(rows) or 'no'} transient{'s' * (len(rows) != 1)}, changing "
            f"{changed / grid.sample_rate:.3g} s of {grid.size / grid.sample_rate:g} s"
        )
        if self.fit:
            found = accounts.record_of(self.fit.cleaned)
            print(*accounts.sentences(grid.detector or "Strain", found), sep="\n")
        model = f", and the model as {layout.model}" if layout.model else ""
        print(f"Wrote {files.strain}: the cleaned strain as {layout.channel}{model}")
        if files.table:
            print(f"Listed the glitches in {files.table}")
        if files.psd:
            print(f"Wrote {files.psd}: the PSD for this segment and the fitted signal")
        if files.picture:
            print(f"Drew {files.picture}")
        cut_off = [run for run in self._changed if run[0] == 0 or run[1] == grid.size]
        for note, samples in {
            "note: {}gaps are NaN in the output too: {}": self._gaps,
            "note: {}copied as they came, with too little strain to search: {}": self._unsearched,
            "warning: {}the model is cut off by an end of the strain, at {}. Joined to other "
            "strain, the output would have a step there; clean a longer stretch": cut_off,
        }.items():
            if samples:
                times = grid.start_time + np.array(merge_spans(samples)) / grid.sample_rate
                say(note.format(prefix, list_spans(times.tolist())))

    def _add_close_ups(self, block: CleanedBlock) -> None:
        """Keep the whitened strain round the signals, and round the loudest glitches so far."""
        rate, kept = self.job.grid.sample_rate, self.glitch_close_ups
        origin = self.job.grid.start_time + block.first / rate
        end = origin + block.settled / rate
        times = [time for time in self.signal_times[:_MOST_DRAWN] if origin <= time < end]
        loudest = sorted([*kept, *block.transients], key=lambda t: -t.snr)[:_MOST_DRAWN]
        if not times and set(loudest) <= set(kept):
            return
        before, after = (
            whiten(samples, rate, spectrum=block.spectrum, gaps="skip")
            for samples in (block.cleaned + block.model, block.cleaned)
        )
        held = np.flatnonzero(before)  # outside the gaps and gates

        def close_up(time: float, glitch: Transient | None = None) -> CloseUp:
            # 2 s on each side of up to 8 s of a glitch, or as many samples of a slow channel.
            duration = min(glitch.end - glitch.start, 8) if glitch else 0
            reach = 2 * nominal_rate(rate) + duration / 2 * rate
            near = held[np.abs(held - (time - origin) * rate) < reach]
            first, stop = near[0], near[-1] + 1
            span = origin + first / rate, origin + stop / rate
            return CloseUp(time, glitch, span, before[first:stop].copy(), after[first:stop].copy())

        self.signal_close_ups += [close_up(t) for t in times if before[int((t - origin) * rate)]]
        self.glitch_close_ups = {t: kept.get(t) or close_up(t.time, t) for t in loudest}


def advise(reports: Sequence[CleanReport], *, is_protected: bool) -> None:
    """Print all the detectors' doubts, and end with one piece of advice.

    A merger that was subtracted matters most, so it comes last and the advice is about it.
    """
    findings = [report.prefix + doubt for report in reports for doubt in report.doubts]
    prefixed = [(merger, report.prefix) for report in reports for merger in report.mergers]
    for merger, prefix in sorted(prefixed, key=lambda pair: not pair[0].convincing):
        findings.append(prefix + merger.describe("").partition(". ")[0])
    mergers, advice = [merger for merger, _ in prefixed], ""
    if removed := [merger for merger in mergers if not merger.convincing]:
        advice = f"To keep what may be a signal, add {_protect_flags(removed)}"
    elif is_protected:
        advice = "After the analysis, 'wavpsd review' tells whether the result rests on the noise"
    elif mergers:
        advice = f"To confirm a signal, add {_protect_flags(mergers)}"
    if findings and advice:
        findings[-1] += f". {advice}"
    elif advice:
        print(advice)
    for finding in findings:
        say(f"warning: {finding}")


def _protect_flags(mergers: list[Merger]) -> str:
    """Return the flags that protect some mergers. The loudest candidate stands for each."""
    kept: list[Merger] = []
    for merger in sorted(mergers, key=lambda each: -each.snr):
        if all(abs(merger.time - other.time) > SAME_MERGER for other in kept):
            kept.append(merger)
    return " ".join(
        "--protect " + ",".join(f"{name}={value}" for name, value in each.parameters.items())
        for each in sorted(kept, key=lambda each: each.time)
    )
