"""Wavelet smoothing of the log periodogram (Zhu, Wang, Huang and Shu, arXiv:2508.11938)."""

from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np
import pywt
from scipy import fft, optimize, signal

from .._arrays import Floats
from .._options import unknown_name
from .._registry import Estimator
from .._spectrum import Spectrum
from .._strain import require_samples
from .._tapers import fast_even_length
from .._wavelets import checked_wavelet

GUMBEL_VARIANCE = np.pi**2 / 6
SIGNIFICANCE_BOUNDS = (0.02, 0.5)


@dataclass(frozen=True)
class Options:
    preset: Literal["default", "paper"] = field(
        default="default", metadata={"help": "'paper' is the published algorithm"}
    )
    window: str = "tukey"
    window_alpha: float = 0.08
    wavelet: str = "sym7"
    levels: int | None = None
    mode: str = "reflect"
    threshold: Literal["soft", "hard"] = "soft"
    significance: float | Literal["auto"] = 0.12
    restore_lines: bool | None = None

    def __post_init__(self) -> None:
        checked_wavelet(self.wavelet)
        if self.mode not in pywt.Modes.modes:
            raise unknown_name("extension mode", self.mode, pywt.Modes.modes)


class Decomposition(NamedTuple):
    """Every stage of the smoothing. Details and thresholds are listed finest level first."""

    options: Options
    frequencies: Floats
    periodogram: Floats
    log_periodogram: Floats
    approximation: Floats
    details: list[Floats]
    thresholds: list[tuple[float, float]]
    smoothed_log: Floats


def decompose(samples: Floats, sample_rate: float, options: Options) -> Decomposition:
    """Smooth the log periodogram. The result's options have every default filled in."""
    paper = options.preset == "paper"
    levels = options.levels or (6 if paper else max(2, round(np.log2(samples.size)) - 11))
    require_samples(samples.size, 2 ** (levels + 3), sample_rate, f"levels={levels}")
    name = ("tukey", options.window_alpha) if options.window == "tukey" else options.window
    window = signal.get_window(name, samples.size)
    length = fast_even_length(samples.size)
    power = np.abs(fft.rfft(samples * window, length)) ** 2 * 2 / (sample_rate * np.sum(window**2))
    power[[0, -1]] /= 2
    log_power = np.log(power) + np.euler_gamma
    approximation, *details = pywt.wavedec(log_power, options.wavelet, options.mode, levels)

    def smooth(significance: float) -> tuple[list[tuple[float, float]], Floats]:
        bounds = [
            tuple(np.quantile(d, [significance / 2 ** (j + 1), 1 - significance / 2 ** (j + 1)]))
            for j, d in enumerate(details)
        ]
        kept = [d - np.clip(d, *b) for d, b in zip(details, bounds, strict=True)]
        return bounds[::-1], pywt.waverec([approximation, *kept], options.wavelet, options.mode)[: power.size]

    significance = options.significance
    if significance == "auto":
        significance = optimize.minimize_scalar(
            lambda s: abs(np.var(log_power - smooth(s)[1]) - GUMBEL_VARIANCE), bounds=SIGNIFICANCE_BOUNDS
        ).x
    thresholds, smoothed = smooth(significance)
    options = replace(options, levels=levels, significance=significance, restore_lines=not paper)
    grid = np.linspace(0, sample_rate / 2, power.size)
    return Decomposition(options, grid, power, log_power, approximation, details[::-1], thresholds, smoothed)


def run(samples: Floats, sample_rate: float, options: Options) -> Spectrum:
    parts = decompose(samples, sample_rate, options)
    values = np.exp(parts.smoothed_log)
    if parts.options.restore_lines:
        from scipy import ndimage, special
        for width in (1, 3, 9, 27):
            ratio = ndimage.convolve1d(parts.periodogram / values, np.ones(width) / width)
            values *= np.where(ratio > special.gammainccinv(width, 1e-5) / width, ratio, 1)
    return Spectrum(parts.frequencies, values)


ESTIMATOR = Estimator(run, Options, "wavelet smoothing of the log periodogram")
