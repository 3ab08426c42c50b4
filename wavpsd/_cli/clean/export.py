"""``wavpsd clean --segment``: fit the detectors together, for one signal in one segment."""

import argparse
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wavpsd._api.blockwise import CleanedBlock
from wavpsd._api.export import CleanedSegment, clean_segment
from wavpsd._api.model import NoiseModel
from wavpsd._cli import source
from wavpsd._cli.segment import BILBY_PIPE_ROLL_OFF, Segment
from wavpsd._core.arrays import Floats, Span
from wavpsd._core.bands import usual_band
from wavpsd._core.catalogue import DEFAULT_METHOD
from wavpsd._glitches.records import Transient
from wavpsd._joint.findings import MergerWarning, TransientWarning

from .plan import Job, time_of

_TRIGGER_SLACK = 0.1  # seconds either way, as in bilby_pipe's default prior


class Analysis(NamedTuple):
    """The segment, its taper and its band in Hz, and the time of its merger."""

    start: float
    segment: Segment
    sample_rate: float
    band: tuple[float, float]
    trigger_time: float

    @property
    def span(self) -> Span:
        """The segment's start and end."""
        return self.start, self.start + self.segment.duration

    @property
    def window(self) -> Floats:
        """The segment's taper."""
        return self.segment.window(self.sample_rate)


class Export(NamedTuple):
    """One detector's result, its strain as one block, and the warnings that concern it."""

    analysis: Analysis
    result: CleanedSegment
    block: CleanedBlock
    caught: list[warnings.WarningMessage]

    @property
    def record(self) -> dict[str, Any]:
        """What its files record of the analysis that they suit."""
        return {
            "at": self.analysis.span,
            "segment": self.analysis.segment._asdict(),
            "signal": _signals(self.result),
        }


def export(arguments: argparse.Namespace, jobs: Sequence[Job]) -> list[Export]:
    """Return each detector's cleaned strain and PSD."""
    start, end = arguments.segment
    rate = _shared_rate(jobs)
    roll_off = BILBY_PIPE_ROLL_OFF if arguments.roll_off is None else arguments.roll_off
    segment = Segment(round((end - start) * rate) / rate, roll_off)
    window, time = segment.window(rate), arguments.trigger_time
    named = [time_of(signal, jobs[0].grid) for signal in jobs[0].protect]
    models = {job.label: _model(arguments, job) for job in jobs}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TransientWarning)
        times = None if time is None else (time - _TRIGGER_SLACK, time + _TRIGGER_SLACK)
        results = clean_segment(models, start, window, chirp_mass=arguments.chirp_mass, time=times)

    if time is None:
        signals = [signal for each in results.values() for signal in _signals(each)]
        found = [s["time"] for s in sorted(signals, key=lambda s: -s["snr"]) if "time" in s]
        time = next((each for each in named + found if start <= each <= end), None)
    if time is None:
        raise ValueError("no merger was found in the segment; add --trigger-time")
    low, high = usual_band(rate)
    analysis = Analysis(start, segment, rate, (arguments.low_frequency or low, high), time)
    for each in caught:
        if not isinstance(each.message, TransientWarning):
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    return [_own(job, analysis, models[job.label], results[job.label], caught) for job in jobs]


def _signals(result: CleanedSegment) -> Any:
    """Return the parameters and the SNR of each signal that a detector's PSD suits."""
    return result.spectrum.options["signal"]


def _shared_rate(jobs: Sequence[Job]) -> float:
    rates = {job.grid.sample_rate for job in jobs}
    if len(rates) > 1:
        each = " and ".join(f"{job.label} at {job.grid.sample_rate:g} Hz" for job in jobs)
        raise ValueError(f"--segment needs one sample rate, but has {each}; resample the strain")
    return rates.pop()


def _model(arguments: argparse.Namespace, job: Job) -> NoiseModel:
    strain = job.origin.recording.to_gwpy()
    strain.name = job.grid.detector or None
    with source.blamed(arguments, job.label):
        return NoiseModel(
            strain,
            method=arguments.method or DEFAULT_METHOD,
            exclude=arguments.exclude,
            protect=job.protect or None,
            low_frequency=arguments.low_frequency,
            threshold=arguments.threshold,
            gaps="skip",
        )


def _own(
    job: Job,
    analysis: Analysis,
    model: NoiseModel,
    result: CleanedSegment,
    caught: list[warnings.WarningMessage],
) -> Export:
    """Put one detector's result in the form in which a block of a long strain is reported."""
    own = [each for each in caught if getattr(each.message, "detector", None) == job.label]
    mergers = [each.message.candidate for each in own if isinstance(each.message, MergerWarning)]
    rows = result.glitches[result.glitches["subtracted"]][list(Transient._fields)]
    cleaned = result.strain.value
    removed = np.nan_to_num(job.origin.recording.samples - cleaned)
    transients = tuple(map(Transient._make, rows.tolist()))
    block = CleanedBlock(
        0, cleaned, removed, cleaned.size, transients, tuple(mergers), model.stationary
    )
    notes = [each for each in own if not isinstance(each.message, MergerWarning)]
    return Export(analysis, result, block, notes)
