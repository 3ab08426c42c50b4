"""Whether a glitch's covariance gives honest errors, for halos of several sizes.

A merger's amplitude, phase, time, chirp mass and spin are taken as linear parameters, so that their
posterior is a Gaussian whose centre and covariance follow from the inner product.
"""

import dataclasses
from collections.abc import Iterator
from unittest import mock

import numpy as np
from scipy import fft, signal, stats

import wavpsd
from benchmarks.glitches.cases import HIGH, LOW, Stretch, corpus, rough_trigger
from wavpsd import testing
from wavpsd._api.inner_product import Segment, marginalized_product
from wavpsd._glitches import halo
from wavpsd._input.binaries import Binary

SNR, SECONDS, RATE, SIMULATED = 20, 4, 1024, 60
SCALES = (0.001, 0.3, 1, 3)
OFFSETS = (-0.1, 0, 0.1, 0.3, 0.8)
_SIZES = ("_SHARE", "_MOST_VARIANCE", "_LEVEL_SHARE", "_MOST_LEVEL")


def table() -> list[list[str]]:
    """Score several sizes of halo on simulated glitches, and the one in use on real glitches."""
    rng = np.random.default_rng(3)
    real = [
        s.around(s.glitches[0].time + lag, 32) for s in corpus() if s.glitches for lag in OFFSETS
    ]
    rows = [["Glitches", "Size of halo", "Inside 90%", "Outside 99.9%", "Width", "Error"]]
    for name, places, scales in (("Simulated", _simulated(rng), SCALES), ("Real", real, (1,))):
        scores = np.array([_scores(rng, *place, scales) for place in places])
        for scale, (level, width, error) in zip(scales, scores.transpose(1, 2, 0), strict=True):
            rows.append(
                [
                    f"{name}, {level.size}",
                    f"{round(scale, 1):g}",
                    f"{np.mean(level < 0.9):.0%}",
                    f"{np.mean(level > 0.999):.0%}",
                    f"{np.exp(np.log(width).mean()):.2f}",
                    f"{np.quantile(error, 0.9):.2f}",
                ]
            )
    return rows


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


def _scores(
    rng: np.random.Generator, stretch: Stretch, time: float, scales: tuple[float, ...]
) -> list[tuple[float, float, float]]:
    """Return the truth's credible level, and the chirp mass's width and error, for each scale."""
    mass, rate = rng.uniform(23, 52), stretch.rate
    binary = Binary(mass, mass, time + rng.uniform(-0.02, 0.02), phase=rng.uniform(0, np.pi))
    waveform = stretch.waveform(binary, SNR)
    model = wavpsd.NoiseModel(stretch.samples + waveform, rate, protect=rough_trigger(binary))
    first, window = round((time - 2.5) * rate), signal.windows.tukey(SECONDS * rate, 0.2)
    frequencies = fft.rfftfreq(window.size, 1 / rate)
    band = (frequencies >= LOW) & (frequencies <= HIGH)

    def transform(samples: np.ndarray) -> np.ndarray:
        return fft.rfft(samples[first : first + window.size] * window) / rate

    true, changes = transform(waveform), ({"mass1": mass + 1e-3}, {"spins": (0, 0, 1e-4) * 2})
    moved = (stretch.waveform(dataclasses.replace(binary, **each), SNR) for each in changes)
    steps = np.array([true, 1j * true, 1j * frequencies * true, *map(transform, moved)])
    steps[3:] -= true
    white = steps * np.sqrt(4 / SECONDS * band / model.stationary.for_segment(window).values)
    usual = np.sqrt(np.linalg.inv((white.conj() @ white.T).real)[3, 3])
    segment = Segment(transform(stretch.samples + waveform), band, first / rate, rate, window)
    scores = []
    for scale in scales:
        vars(model).pop("_residual_levels", None)
        with mock.patch.multiple(halo, **{name: scale * vars(halo)[name] for name in _SIZES}):
            product, _ = marginalized_product(model, segment)
        weighted = np.array([product.weighted(step) for step in steps]).conj()
        fisher = (weighted @ steps.T).real
        slopes = np.array([product.with_data(step) for step in steps]) - weighted @ true
        best = np.linalg.solve(fisher, slopes.real)
        width = np.sqrt(np.linalg.inv(fisher)[3, 3])
        scores.append(
            (stats.chi2.cdf(best @ fisher @ best, 5), width / usual, abs(best[3]) / usual)
        )
    return scores
