"""Glitches of SNR 4 to 7 on a merger's track, which are too faint to be found for sure."""

import dataclasses
import functools
import itertools
import warnings

import numpy as np
from scipy import signal

import wavpsd
from benchmarks.common.runs import Arrays, Run, Table
from benchmarks.glitches import linear
from benchmarks.glitches.cases import Stretch, corpus
from wavpsd import testing
from wavpsd._input.binaries import Binary, seconds_before

COUNT, SMALL_COUNT, SECONDS = 40, 2, 64
SNRS = 4, 7
_CLEAR = 2.5  # seconds from any other transient
_LOUDEST = 100  # the shape of a louder glitch is not that of a faint one


def _faded(stretch: Stretch, glitch: wavpsd.Transient, time: float) -> np.ndarray:
    """Return the fitted waveform of a real glitch, moved to another time in its stretch."""
    model, reach = _fit(stretch), 2 * stretch.rate
    lag = round((time - glitch.time) * stretch.rate)
    around = np.zeros(model.size)
    around[round(glitch.time * stretch.rate) - reach :][: 2 * reach] = signal.windows.tukey(
        2 * reach
    )
    return np.roll(model * around, lag)


@functools.cache
def _fit(stretch: Stretch) -> np.ndarray:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return wavpsd.subtract_transients(
            stretch.samples, stretch.rate, spectrum=stretch.spectrum
        ).model


def _quiet_times(stretch: Stretch) -> np.ndarray:
    times = np.arange(5, stretch.seconds - 4, 0.1)
    busy = [stretch.event, *(each.time for each in stretch.glitches)]
    return times[np.abs(times[:, None] - busy).min(axis=1) > _CLEAR]


def _measure(
    stretch: Stretch, glitch: wavpsd.Transient | None, random: np.random.Generator
) -> Arrays:
    """Score a merger whose track crosses a real glitch made fainter, or else a sine-Gaussian."""
    mass, time = random.uniform(23, 52), random.choice(_quiet_times(stretch))
    binary = Binary(mass, mass, time, phase=random.uniform(0, np.pi))
    frequency = glitch.frequency if glitch else np.exp(random.uniform(np.log(25), np.log(120)))
    crossing = time - 0.7 * seconds_before(binary.chirp_mass, max(frequency, 22))
    if glitch:
        shape = _faded(stretch, glitch, crossing)
    else:
        width = random.uniform(0.6, 4) / frequency
        shape = testing.burst(
            testing.bucket, stretch.seconds, crossing, 1, frequency, width, stretch.rate
        )
    shape *= random.uniform(*SNRS) / np.linalg.norm(stretch.weighted(shape))
    part, moved = dataclasses.replace(stretch, samples=stretch.samples + shape).around(
        time, SECONDS
    )
    injection = linear.Injection(part, dataclasses.replace(binary, time=moved))
    crossing += moved - time
    candidates = (each.transient for each in injection.model._findings.hypotheses.candidates)
    is_listed = any(
        t.start <= crossing <= t.end and t.low <= frequency <= t.high for t in candidates
    )
    return {"scores": injection.scores(), "listed": np.array(is_listed)}


def table(run: Run) -> Table:
    """Give each treatment's scores, and how often the glitch was a candidate."""
    real = [
        (s, g) for s in corpus() if _quiet_times(s).size for g in s.glitches if g.snr < _LOUDEST
    ]
    real = [real[index] for index in run.random("faint").permutation(len(real))]
    quiet = [(s, None) for s in corpus() if not s.glitches and _quiet_times(s).size]
    rows, count = [["Glitches", "Treatment", *linear.COLUMNS]], SMALL_COUNT if run.small else COUNT
    for name, places in (("Real", real), ("Simulated", quiet)):
        items = {
            str(n): (*place, run.random(name, n))
            for n, place in zip(range(count), itertools.cycle(places))
        }
        found = run.results(f"faint-{name}", lambda item: _measure(*item), items)
        label = f"{name}: {sum(each['listed'] for each in found)} of {count} are candidates"
        scores = np.array([each["scores"] for each in found]).swapaxes(0, 1)
        for arm, own in zip(linear.ARMS, scores, strict=True):
            rows.append([label if arm == linear.ARMS[0] else "", arm, *linear.summary(own)])
    return rows
