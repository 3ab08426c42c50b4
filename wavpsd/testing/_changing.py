"""Gaussian noise whose spectrum changes with time in a known way, and signals to put in it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft, signal, special

from wavpsd._core.arrays import Floats, Span
from wavpsd._input.binaries import Binary
from wavpsd._input.protect import Piece

from ._curves import Curve, scaled_to_snr

#: The PSD over the stationary curve, given times in seconds and frequencies in Hz.
Level = Callable[[Floats, Floats], Floats]


def ramp(t: Floats, f: Floats) -> Floats:
    """The band under 70 Hz grows fourfold in 128 s."""
    return 1 + 3 * t / 128 * special.expit((70 - f) / 5)


def step(t: Floats, f: Floats) -> Floats:
    """The band from 40 to 120 Hz jumps threefold at 80 s."""
    return 1 + 2 * (t > 80) * ((f > 40) & (f < 120))


def arches(t: Floats, f: Floats) -> Floats:
    """From 64 s to 96 s, an arch 30 times the noise rises to 55 Hz and falls back every 4 s."""
    top = 55 * np.abs(np.sin(np.pi * t / 4))
    return 1 + 30 * ((t > 64) & (t < 96)) * np.exp(-(((f - top) / 4) ** 2))


LEVELS: dict[str, Level] = {"ramp": ramp, "step": step, "arches": arches}


def changing_noise(curve: Curve, level: Level, seconds: float, seed: int, rate: float) -> Floats:
    """Return noise of density ``curve(f) * level(t, f)``, whose ends do not join up."""
    count, size = round(seconds * rate), round(rate / 2)  # tiles of half a second
    period = fft.next_fast_len(count + 16 * size, real=True)
    tiling = signal.ShortTimeFFT(signal.windows.hann(size, sym=False), size // 4, rate)
    tiles = tiling.stft(np.random.default_rng(seed).normal(size=period))
    tiles *= np.sqrt(level(tiling.t(period).clip(0), tiling.f[:, None]))
    gain = np.sqrt(curve(fft.rfftfreq(period, 1 / rate)) * rate / 2)
    return fft.irfft(fft.rfft(tiling.istft(tiles, k1=period)) * gain, period)[:count]


def mean_curve(curve: Curve, level: Level, span: Span) -> Curve:
    """Return the true density, averaged over a span."""
    times, coarse = np.linspace(*span, 129)[:-1] + np.diff(span) / 256, np.arange(0, 2048, 0.5)
    mean = level(times, coarse[:, None]).mean(axis=1)
    return lambda f: curve(f) * np.interp(f, coarse, mean)


def binary(
    curve: Curve,
    masses: tuple[float, float],
    time: float,
    snr: float,
    size: int,
    rate: float,
    **more: Any,
) -> Floats:
    """Return the signal of a binary that merges some seconds after the first of `size` samples."""
    series = Piece(*Binary(*masses, time, **more).waveform(rate, 0.0)).cut(0, size)
    # A signal that is already there at the first sample must not leak into its own norm.
    tapered = series * signal.windows.tukey(size, min(rate / size, 1))
    return series * np.abs(scaled_to_snr(tapered, curve, snr, rate)).max() / np.abs(tapered).max()
