"""Run the diagnostics that ``wavpsd compare`` reports, and hold their results."""

import argparse
from collections.abc import Sequence
from functools import partial

from wavpsd._api.model import NoiseModel
from wavpsd._api.stationary import estimate_checked
from wavpsd._cli.flags import BILBY_PIPE_ROLL_OFF, MethodChoice, TaperedSegment
from wavpsd._cli.terminal import Progress, blamed
from wavpsd._core.arrays import Span
from wavpsd._core.bands import LOWEST_DETECTOR_RATE
from wavpsd._files.recording import Recording, format_span, format_time
from wavpsd._input.strain import check_strain
from wavpsd.diagnostics import _ranking as ranking
from wavpsd.diagnostics._bands import Occupancy
from wavpsd.diagnostics._level import Level, level_history, level_in
from wavpsd.diagnostics._ranking import USUAL_DURATION, Contestant, Score, Trial


class Comparison:
    """Fit a noise model to some strain, follow its level, and test each method on held-out data.

    ``scores`` are in the order of entry, which ends with Welch's median and mean, and ``ranking``
    has the best first. ``levels`` cover the strain, and ``asked`` is the level at ``--at``.
    """

    def __init__(
        self,
        arguments: argparse.Namespace,
        recording: Recording,
        name: str,
        methods: Sequence[MethodChoice],
        progress: Progress,
    ) -> None:
        series, rate = recording.to_gwpy(), recording.sample_rate
        self.span = start, end = recording.span
        self.title = f"{name}: {end - start:g} s at {rate:.10g} Hz from {format_time(start)}"
        strain = check_strain(series, gaps=arguments.gaps, exclude=arguments.exclude)
        duration = arguments.segment_duration
        size = _segment(arguments, duration, rate).window(rate).size if duration else None

        progress.begin("looking for transients and following the level")
        model = NoiseModel(series, gaps=arguments.gaps, exclude=arguments.exclude)
        self.stationary, occupancy = model.stationary, Occupancy.of(model.stationary)
        if arguments.band:
            occupancy.checked_edges(arguments.band)
        low, high = arguments.band or occupancy.default_band()
        self.transients = [each for each in model.transients if each.high > low and each.low < high]
        self.held_out = ranking.quiet_segments(strain, self.transients, size)
        self.segment = _segment(arguments, duration or self.held_out.size / rate, rate)
        self.edges = edges = ranking.scored_octaves(occupancy, arguments.band, self.held_out.size)

        # Segments that were shortened to fit say nothing of the user's analysis.
        least = USUAL_DURATION if rate >= LOWEST_DETECTOR_RATE else 0
        duration = duration or max(self.segment.duration, least)
        self.asked: Level | None = None
        if arguments.at:
            span, self.merger = _segment_and_merger(arguments.at, duration, self.span)
            self.asked = level_in(model, span, edges)
        self.levels = level_history(model, strain, round(duration * rate), edges)
        self.unsteady = [level for level in self.levels if not level.trusted]

        window = self.segment.window(rate)
        self.trial = Trial(strain, self.held_out.rows, window, occupancy, edges)
        entries = [
            Contestant(each.label, partial(estimate_checked, method=each.name, **each.options))
            for each in methods
        ]
        for average in "median", "mean":  # under the test's own window, as bilby_pipe runs it
            fit = partial(ranking.welch, window=window, average=average)
            entries.append(Contestant(f"Welch {average}", fit, is_welch=True))
        self.scores: list[Score] = []
        for entry in entries:
            progress.begin(f"testing {entry.label}")
            with blamed(entry.label):
                self.scores.append(self.trial.score(entry, progress.report))
        self.ranking = sorted(self.scores, key=lambda score: score.excess.mean())


def _segment(arguments: argparse.Namespace, duration: float, rate: float) -> TaperedSegment:
    """Use the roll-off asked for, or else bilby_pipe's as far as a default segment has room."""
    roll_off = BILBY_PIPE_ROLL_OFF
    if arguments.segment_duration is None:
        # Under a shorter taper, a detector's seismic wall leaks over the band that is scored.
        roll_off *= min(duration, 1) if rate >= LOWEST_DETECTOR_RATE else duration / USUAL_DURATION
    return TaperedSegment(duration, roll_off if arguments.roll_off is None else arguments.roll_off)


def _segment_and_merger(at: Sequence[float], duration: float, data: Span) -> tuple[Span, float]:
    """Given a segment or a merger's time, return both. bilby_pipe's segments end 2 s after it."""
    if len(at) == 2:
        return (at[0], at[1]), at[1] - min(2, (at[1] - at[0]) / 2)
    if not data[0] <= at[0] <= data[1]:
        raise ValueError(
            f"--at {format_time(at[0])} is not within the data, which run from {format_span(*data)}"
        )
    end = at[0] + min(2, duration / 2)
    return (max(end - duration, data[0]), min(end, data[1])), at[0]
