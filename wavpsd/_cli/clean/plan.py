"""Settle each detector's part in ``wavpsd clean``: its signals, its PSD and its outputs' names."""

import argparse
import dataclasses
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wavpsd._cli import source
from wavpsd._cli.terminal import Progress
from wavpsd._files.atomic import check_destination
from wavpsd._files.recording import detector_in, format_span
from wavpsd._files.strain_writing import Layout, plan_layout, strain_format
from wavpsd._input.paths import split_selector
from wavpsd._input.protect import Grid, Protected

from .protect import Signal, file_of, place, read

_PICTURES = (".png", ".pdf", ".svg")
_DETECTOR = "{detector}"
_TABLE, _PSD = "-glitches.csv", "-psd.txt"  # in the place of the output's extension
_AROUND_SEGMENT = 64  # seconds on each side, unless --start or --end says otherwise


class Job(NamedTuple):
    """One detector's strain, and where its results go. The label is empty if it is alone."""

    origin: source.Source
    label: str
    grid: Grid
    protect: list[Protected]
    spectrum: str | None
    layout: Layout
    output: Path
    picture: Path | None
    table: Path | None

    @property
    def psd(self) -> Path:
        """Where a segment's PSD goes."""
        return _beside(self.output, _PSD)

    def has_strain(self, start: float, end: float) -> bool:
        """Tell whether its strain covers some times, with no gap."""
        grid = self.grid
        first, stop = (round((time - grid.start_time) * grid.sample_rate) for time in (start, end))
        samples = self.origin.recording.samples
        return first >= 0 and stop <= grid.size and not np.isnan(samples[first:stop]).any()


def time_of(signal: Protected, grid: Grid) -> float:
    """Return when a signal peaks, or the nearest time in the strain."""
    time = (
        signal.trigger.time
        if signal.trigger
        else grid.start_time + signal.waveforms[0].peak / grid.sample_rate
    )
    return min(max(time, grid.start_time), grid.end_time - 1 / grid.sample_rate)


def plan_jobs(arguments: argparse.Namespace) -> list[Job]:
    """Check the request, and open each detector's strain."""
    if arguments.no_picture and arguments.picture:
        raise ValueError("give either --picture or --no-picture, not both")
    _check_segment_flags(arguments)
    inputs = source.inputs(arguments)
    inputs += filter(None, map(file_of, arguments.protect))
    if _DETECTOR not in f"{arguments.output}{arguments.picture}{arguments.table}":
        _destinations(arguments, inputs, "", is_alone=True)  # before a long read
    signals = [read(text) for text in arguments.protect]

    with Progress(source.steps(arguments)) as progress:
        sources = source.load_each(arguments, progress, allow_gaps=True, lazy=True)
    _require_shared_times(sources)
    return [_plan(arguments, each, len(sources) == 1, signals, inputs) for each in sources]


def _check_segment_flags(arguments: argparse.Namespace) -> None:
    if not arguments.segment:
        for name in ("chirp_mass", "trigger_time", "roll_off"):
            if getattr(arguments, name) is not None:
                raise ValueError(f"--{name.replace('_', '-')} needs --segment")
        return
    for flag, ends in (("--segment", arguments.segment), ("--chirp-mass", arguments.chirp_mass)):
        if ends and not ends[0] < ends[1]:
            raise ValueError(f"{flag} must rise, but it is {format_span(*ends)}")
    if not (arguments.protect or arguments.chirp_mass):
        raise ValueError("a segment's PSD suits one signal; give --protect or --chirp-mass")
    if arguments.spectrum:
        raise ValueError("--segment estimates its own PSD; drop --spectrum")
    start, end = arguments.segment
    if arguments.trigger_time is not None and not start <= arguments.trigger_time <= end:
        raise ValueError(f"--trigger-time is outside --segment {format_span(start, end)}")


def _round_segment(
    arguments: argparse.Namespace, origin: source.Source, grid: Grid, protect: list[Protected]
) -> tuple[source.Source, Grid, list[Protected]]:
    """Cut the strain and its signals to the times round the segment, at whole seconds."""
    recording, (start, end) = origin.recording, arguments.segment
    (since, until), rate = recording.span, recording.sample_rate
    if start < since or end > until:
        whose = f"{recording.detector}'s" if recording.detector else "the"
        raise ValueError(
            f"--segment {format_span(start, end)} is not within {whose} strain, which runs from "
            + format_span(since, until)
        )
    times = [time_of(signal, grid) for signal in protect]
    if times and not any(start <= time <= end for time in times):
        raise ValueError(
            f"--protect names a merger at {times[0]:.3f}, outside --segment "
            + format_span(start, end)
        )
    first, stop = 0, recording.samples.size
    if arguments.start is None:
        first = max(round((int(start - since) - _AROUND_SEGMENT) * rate), first)
    if arguments.end is None:
        stop = min(round((math.ceil(end - since) + _AROUND_SEGMENT) * rate), stop)
    samples = np.asarray(recording.samples[first:stop])
    cut = dataclasses.replace(recording, samples=samples, start=since + first / rate)
    near = [each.shifted(first) for each in protect if each.waveforms[0].cut(first, stop).any()]
    grid = grid._replace(start_time=cut.span[0], size=samples.size)
    return origin._replace(recording=cut), grid, near


def _require_shared_times(sources: list[source.Source]) -> None:
    spans = {each.recording.detector: each.recording.span for each in sources}
    for detector, (start, end) in spans.items():
        if len(spans) > 1 and sum(a < end and b > start for a, b in spans.values()) < 2:
            raise ValueError(
                f"{detector}'s strain, from {format_span(start, end)}, shares no time with "
                "another detector's; clean it by itself"
            )


def _destinations(
    arguments: argparse.Namespace, inputs: list[Path], detector: str, *, is_alone: bool
) -> tuple[Path, Path | None, Path | None]:
    """Return a detector's output, picture and table, unless they cannot or must not be written."""

    def own(path: Path) -> Path:
        if _DETECTOR in str(path):
            return Path(_filled(str(path), detector))
        return path if is_alone else path.with_name(f"{detector}-{path.name}")

    strain_format(arguments.output)
    check_destination(output := own(arguments.output), inputs)
    table = arguments.table and own(arguments.table)
    if arguments.segment:
        table = table or _beside(output, _TABLE)
        check_destination(_beside(output, _PSD), inputs)
    if table:
        if table.suffix != ".csv":
            raise ValueError(f"{table}: the table's name must end in .csv")
        check_destination(table, inputs)
    if arguments.no_picture:
        return output, None, table
    picture = own(arguments.picture) if arguments.picture else output.with_suffix(".png")
    if picture.suffix.lower() not in _PICTURES:
        raise ValueError(f"{picture}: the picture's name must end in one of {', '.join(_PICTURES)}")
    check_destination(picture, inputs)
    return output, picture, table


def _beside(output: Path, ending: str) -> Path:
    return output.with_name(output.stem + ending)


def _filled(name: str, detector: str) -> str:
    if _DETECTOR in name and not detector:
        raise ValueError(f"{name}: the strain names no detector; add --detector")
    return name.replace(_DETECTOR, detector)


def _plan(
    arguments: argparse.Namespace,
    origin: source.Source,
    is_alone: bool,
    signals: list[Signal],
    inputs: list[Path],
) -> Job:
    recording, detector = origin.recording, origin.recording.detector
    label = "" if is_alone else detector
    spectrum = arguments.method
    if arguments.spectrum:
        spectrum = _filled(arguments.spectrum, detector)
        inputs = [*inputs, split_selector(spectrum)[0]]
    output, picture, table = _destinations(arguments, inputs, detector, is_alone=is_alone)
    channel = arguments.output_channel and _filled(arguments.output_channel, detector)
    if label and detector_in(channel or ""):
        channel = detector + channel[len(detector) :]
    grid = Grid(recording.span[0], recording.sample_rate, recording.samples.size, detector)
    protect = [each for signal in signals for each in place(signal, grid)]
    if arguments.segment:
        origin, grid, protect = _round_segment(arguments, origin, grid, protect)
    with source.blamed(arguments, label):
        layout = plan_layout(
            origin.recording, origin.files, output, channel, not arguments.no_model
        )
    return Job(origin, label, grid, protect, spectrum, layout, output, picture, table)
