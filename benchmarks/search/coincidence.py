"""A search of H1 and L1 together in real noise, with a background from time slides."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from pycbc.events.coinc import cluster_coincs

from benchmarks.common import runs
from benchmarks.common.runs import Run, Table
from benchmarks.search import campaign_jobs, campaign_volume
from benchmarks.search.campaign_jobs import Job
from benchmarks.search.campaign_results import WAVELET, WELCH

ARMS = {WELCH: "welch", WAVELET: "wavelet"}
DETECTORS = ("H1", "L1")
INTERVALS = {"a day": 86_400, "a month": 2_629_800, "a year": 31_557_600}
WINDOW = 0.015  # seconds either way: the light's 10 ms, and PyCBC's usual 5 ms for timing errors
_STEP = 2 * WINDOW  # between slides, so that each pair of triggers meets in exactly one
_CLUSTER, _FOUND_WITHIN = 1.0, 0.1  # seconds
_APART = 1000  # seconds between the starts of the stretches, when they are laid in a line
_ROUNDS, _LEAST_INJECTED_SECONDS = 24, 96  # a shorter stretch holds only one injection


class Triggers(NamedTuple):
    """One detector's triggers."""

    time: np.ndarray
    template: np.ndarray
    value: np.ndarray


@dataclass(frozen=True)
class Outcome:
    """What one arm found. Owners are the numbers of the events whose stretches were used."""

    seconds: np.ndarray  # searched, as [detector, event]
    background: np.ndarray
    background_owners: np.ndarray  # as [detector, coincidence]
    recovered: np.ndarray  # this and the rest are for each injection
    volume: np.ndarray
    owners: np.ndarray


def pairs(first: Triggers, second: Triggers) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the two times and the statistic of every pair of triggers of one template."""
    one, other = np.nonzero(first.template[:, None] == second.template)
    return first.time[one], second.time[other], np.hypot(first.value[one], second.value[other])


def slid(first: Triggers, second: Triggers) -> tuple[np.ndarray, np.ndarray]:
    """Return the loudest coincidence of each second in every slide, and its two times."""
    *times, values = pairs(first, second)
    slides = np.round((times[0] - times[1]) / _STEP).astype(int)
    kept = cluster_coincs(values, times[0], times[0], slides, 0, _CLUSTER)
    return values[kept], np.array(times)[:, kept]


def recovered(first: Triggers, second: Triggers, mergers: np.ndarray) -> np.ndarray:
    """Return the loudest coincidence at each injection, or 0."""
    time, other, values = pairs(first, second)
    near = (np.abs(time - mergers[:, None]) < _FOUND_WITHIN) & (np.abs(time - other) < WINDOW)
    return np.max(near * values, axis=1, initial=0)


def sensitivity(
    outcome: Outcome, intervals: Sequence[float], counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the thresholds and the shares of the volume, as `campaign_volume.sensitivity` does."""
    order = np.argsort(-outcome.background)
    noise, owners = outcome.background[order], outcome.background_owners[:, order]
    thresholds, shares = np.empty((2, len(counts), len(intervals)))
    for row, count in enumerate(counts):
        louder = np.repeat(noise, count[owners].prod(axis=0))
        alarms = background_seconds(outcome, count) / np.asarray(intervals)
        thresholds[row] = np.interp(alarms, np.arange(louder.size) + 0.5, louder)
        weights = outcome.volume * count[outcome.owners]
        shares[row] = (outcome.recovered > thresholds[row, :, None]) @ weights / weights.sum()
    return thresholds, shares


def background_seconds(outcome: Outcome, count: np.ndarray) -> float:
    """Return the length of all the slides together."""
    return float(np.prod(outcome.seconds @ count) / _STEP)


def plan(run: Run) -> list[dict[str, Job]]:
    """Return each event's stretches by detector. Only where there are two do they get signals."""
    events: dict[str, dict[str, Job]] = {}
    for job in campaign_jobs.real_jobs():
        event, detector = job.name.rsplit("-", 1)
        if detector in DETECTORS:
            events.setdefault(event, {})[detector] = replace(job, signals=event)
    planned = []
    for jobs in events.values():
        alike = len({(job.seconds, round(job.event, 2)) for job in jobs.values()}) == 1
        is_long = min(job.seconds for job in jobs.values()) >= _LEAST_INJECTED_SECONDS
        rounds = (1 if run.small else _ROUNDS) * (len(jobs) == 2 and alike and is_long)
        planned.append(
            {
                name: replace(
                    job,
                    name=f"coincidence-{job.name}",
                    settings=replace(job.settings, psdvar=False),
                    rounds=rounds,
                )
                for name, job in jobs.items()
            }
        )
    return planned[1:2] if run.small else planned


def outcome_of(run: Run, events: list[dict[str, Job]], search: str) -> Outcome:
    """Combine the saved triggers."""

    def triggers(job: Job, round_: int) -> Triggers:
        found, plain = (run.load(f"{job.name}-{index}-{search}") for index in (round_, 0))
        inflation = campaign_volume.psd_inflation(found, plain) if round_ else 1.0
        values = campaign_volume.statistic(found, False, inflation)
        kept = np.abs(found["time"] - job.event) >= campaign_volume.EVENT_VETO
        return Triggers(found["time"][kept], found["template_hash"][kept], values[kept])

    seconds, lines = np.zeros((2, len(events))), []
    for row, detector in enumerate(DETECTORS):
        parts = []
        for number, jobs in enumerate(events):
            if job := jobs.get(detector):
                seconds[row, number] = campaign_volume.searched_seconds(job.span, job.event)
                plain = triggers(job, 0)
                parts.append(plain._replace(time=plain.time + number * _APART))
        lines.append(Triggers(*map(np.concatenate, zip(*parts, strict=True))))
    background, times = slid(*lines)

    injections = []
    for number, jobs in enumerate(events):
        first = next(iter(jobs.values()))
        for round_ in range(1, first.rounds + 1):
            signals = campaign_jobs.signals_of(run, first, round_)
            found = recovered(
                *(triggers(jobs[name], round_) for name in DETECTORS), signals["time"]
            )
            injections.append((found, signals["volume"], np.full(found.size, number)))
    columns = map(np.concatenate, zip(*injections, strict=True))
    return Outcome(seconds, background, (times // _APART).astype(int), *columns)


def report(run: Run) -> Table:
    events = plan(run)
    jobs = [job for each in events for job in each.values()]
    campaign_jobs.search_all(run, "coincidence", jobs, list(ARMS.values()))
    outcomes = {arm: outcome_of(run, events, search) for arm, search in ARMS.items()}
    samples = runs.resamplings(len(events), run.random("bootstrap"), 50 if run.small else 1000)
    counts = np.vstack([np.ones(len(events), int), samples])
    intervals = np.array(list(INTERVALS.values()))
    found = {arm: sensitivity(each, intervals, counts) for arm, each in outcomes.items()}
    gains = np.transpose(campaign_volume.gain(found[WAVELET][1], found[WELCH][1]))

    welch = outcomes[WELCH]
    print(f"{welch.recovered.size} injections; H1 and L1 have {welch.seconds.sum(axis=1)} s")
    alarms = background_seconds(welch, counts[0]) / intervals
    return [
        ["One false alarm in", *INTERVALS],
        ["Coincidences over the threshold", *(f"{number:.0f}" for number in alarms)],
        *([f"Threshold: {arm}", *(f"{level:.2f}" for level in found[arm][0][0])] for arm in ARMS),
        ["Gain in sensitive volume", *(f"{gain:+.1f} ± {error:.1f}%" for gain, error in gains)],
    ]
