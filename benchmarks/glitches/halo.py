"""Whether a glitch's covariance gives honest errors, for halos of several sizes."""

from collections.abc import Iterator
from unittest import mock

import numpy as np
from scipy import fft

import wavpsd
from benchmarks.glitches import linear
from benchmarks.glitches.cases import Stretch
from wavpsd import testing
from wavpsd._glitches import halo
from wavpsd._input.binaries import Binary

RATE, SIMULATED = 1024, 60
SCALES = (0.001, 0.3, 1, 3)
OFFSETS = (-0.1, 0, 0.1, 0.3, 0.8)
_SIZES = ("SHARE", "_MOST_VARIANCE", "_LEVEL_SHARE", "_MOST_LEVEL")


def table() -> list[list[str]]:
    """Score several sizes of halo on simulated glitches."""
    rng = np.random.default_rng(3)
    scores = np.array([_scores(rng, *place) for place in _simulated(rng)])
    rows = [
        [f"{round(scale, 1):g}", *linear.summary(own)]
        for scale, own in zip(SCALES, scores.swapaxes(0, 1), strict=True)
    ]
    return [["Size of halo", *linear.COLUMNS], *rows]


def _simulated(rng: np.random.Generator) -> Iterator[tuple[Stretch, float]]:
    """Yield stacks of arches and bursts of noise, of SNR 15 to 300, in Gaussian noise."""
    curve, lag = testing.remembering(testing.detector), np.arange(32 * RATE) / RATE - 24
    frequencies = fft.rfftfreq(lag.size, 1 / RATE)
    for index in range(SIMULATED):
        if index % 2:
            # Light that bounces n times off a swaying surface has n times the phase.
            period, top = rng.uniform(3, 7), rng.uniform(15, 25)
            phase = period * top * np.sin(2 * np.pi * lag / period)
            shape = sum(n**-2.5 * np.sin(n * phase + rng.uniform(0, 7)) for n in (1, 2, 3, 4))
            shape *= np.exp(-((4 * lag / period) ** 4))
        else:
            shape = rng.normal(size=lag.size) * np.exp(-np.abs(lag) / rng.uniform(0.003, 0.03))
        band = np.clip((frequencies - 12) / 8, 0, 1) / np.hypot(1, frequencies / 100)
        shape = fft.irfft(fft.rfft(shape) * band * np.sqrt(testing.bucket(frequencies.clip(18))))
        snr = np.exp(rng.uniform(np.log(15), np.log(300)))
        noise = testing.noise(curve, 32, index, RATE)
        samples = noise + testing.scaled_to_snr(shape, curve, snr, RATE)
        stretch = Stretch("", samples, RATE, spectrum=wavpsd.estimate(samples, RATE))
        yield stretch, 24 + OFFSETS[index // 2 % len(OFFSETS)]


def _scores(rng: np.random.Generator, stretch: Stretch, time: float) -> list[tuple[float, ...]]:
    mass, scores = rng.uniform(23, 52), []
    binary = Binary(mass, mass, time + rng.uniform(-0.02, 0.02), phase=rng.uniform(0, np.pi))
    injection = linear.Injection(stretch, binary)
    for scale in SCALES:
        with mock.patch.multiple(halo, **{name: scale * vars(halo)[name] for name in _SIZES}):
            scores.append(injection.score(injection.marginalised()))
    return scores
