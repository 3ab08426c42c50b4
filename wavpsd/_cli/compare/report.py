"""Run the diagnostics that ``wavpsd compare`` reports, and hold their results."""

import argparse
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from wavpsd._api.model import NoiseModel
from wavpsd._cli import source
from wavpsd._cli.method_flags import Method
from wavpsd._cli.segment import BILBY_PIPE_ROLL_OFF, Segment
from wavpsd._cli.terminal import Progress
from wavpsd._core.arrays import Span
from wavpsd._core.bands import LOWEST_DETECTOR_RATE
from wavpsd._core.spectrum import Spectrum
from wavpsd._files.recording import Recording, format_span, format_time
from wavpsd._glitches.records import Transient
from wavpsd._input.strain import check_strain
from wavpsd.diagnostics._bands import Occupancy
from wavpsd.diagnostics._level import Level, level_history, level_in
from wavpsd.diagnostics._ranking import (
    USUAL_DURATION,
    Contestant,
    Score,
    Segments,
    Trial,
    quiet_segments,
    scored_octaves,
)

_WELCH_AVERAGES: tuple[Literal["median", "mean"], ...] = ("median", "mean")
_AFTER_MERGER = 2  # seconds, as in bilby_pipe


@dataclass(frozen=True, eq=False)
class Report:
    """Everything that the table and the picture show. Scores are in the order of entry."""

    title: str
    span: Span
    stationary: Spectrum
    transients: tuple[Transient, ...]
    segment: Segment
    held_out: Segments
    trial: Trial
    scores: list[Score]
    levels: list[Level]
    asked: Level | None
    #: The time given, or else where bilby_pipe would put a merger in the span asked for.
    merger: float

    @property
    def ranking(self) -> list[Score]:
        """The scores, best first."""
        return sorted(self.scores, key=lambda score: score.excess.mean())


def steps(chosen: Sequence[Method]) -> int:
    """Return how many steps of progress `compile_report` takes."""
    return 1 + len(chosen) + len(_WELCH_AVERAGES)


def compile_report(
    arguments: argparse.Namespace,
    recording: Recording,
    chosen: Sequence[Method],
    at: tuple[float, ...],
    gaps: str,
    progress: Progress,
) -> Report:
    """Fit the noise model, follow its level, and test each method."""
    series, rate, (start, end) = recording.to_gwpy(), recording.sample_rate, recording.span
    strain = check_strain(series, gaps=gaps, exclude=arguments.exclude)
    duration = arguments.segment_duration
    size = _segment(arguments, duration, rate).window(rate).size if duration else None

    progress.begin("looking for transients and following the level")
    model = NoiseModel(series, gaps=gaps, exclude=arguments.exclude)
    occupancy = Occupancy.of(model.stationary)
    if arguments.band:
        occupancy.checked_edges(arguments.band)
    low, high = arguments.band or occupancy.default_band()
    transients = tuple(each for each in model.transients if each.high > low and each.low < high)
    held_out = quiet_segments(strain, transients, size)
    segment = _segment(arguments, duration or held_out.size / rate, rate)
    edges = scored_octaves(occupancy, arguments.band, held_out.size)

    # Segments that were shortened to fit say nothing of the user's analysis.
    usual = duration or max(segment.duration, USUAL_DURATION if rate >= LOWEST_DETECTOR_RATE else 0)
    asked = level_in(model, _span_asked(at, usual, recording.span), edges) if at else None
    levels = level_history(model, strain, round(usual * rate), edges)

    trial = Trial(strain, held_out.rows, segment.window(rate), occupancy, edges)
    entries = [Contestant.installed(each.label, each.name, each.options) for each in chosen]
    entries += [Contestant.welch(average, trial.window) for average in _WELCH_AVERAGES]
    scores = []
    for entry in entries:
        progress.begin(f"testing {entry.label}")
        try:
            scores.append(trial.score(entry, progress.report))
        except ValueError as error:
            raise ValueError(f"{entry.label}: {error}") from error

    title = (
        f"{recording.detector or source.name(arguments)}: {end - start:g} s at {rate:.10g} Hz "
        f"from {format_time(start)}"
    )
    return Report(
        title,
        (start, end),
        model.stationary,
        transients,
        segment,
        held_out,
        trial,
        scores,
        levels,
        asked,
        _merger_in(at),
    )


def _segment(arguments: argparse.Namespace, duration: float, rate: float) -> Segment:
    """Use the roll-off asked for, or else bilby_pipe's as far as a default segment has room."""
    roll_off = BILBY_PIPE_ROLL_OFF
    if arguments.segment_duration is None:
        # Under a shorter taper, a detector's seismic wall leaks over the band that is scored.
        is_detector = rate >= LOWEST_DETECTOR_RATE
        roll_off *= min(duration, 1) if is_detector else duration / USUAL_DURATION
    return Segment(duration, roll_off if arguments.roll_off is None else arguments.roll_off)


def _span_asked(at: tuple[float, ...], duration: float, data: Span) -> Span:
    """Return a span as it was given, or the segment that bilby_pipe would put round a merger."""
    if len(at) == 2:
        return at[0], at[1]
    if not data[0] <= at[0] <= data[1]:
        raise ValueError(
            f"--at {format_time(at[0])} is not within the data, which run from {format_span(*data)}"
        )
    end = at[0] + min(_AFTER_MERGER, duration / 2)
    return max(end - duration, data[0]), min(end, data[1])


def _merger_in(at: tuple[float, ...]) -> float:
    if len(at) == 2:
        return at[1] - min(_AFTER_MERGER, (at[1] - at[0]) / 2)
    return at[0] if at else math.nan
