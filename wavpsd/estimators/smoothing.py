"""Wavelet smoothing of the log periodogram (Zhu, Wang, Huang and Shu, arXiv:2508.11938).

``ln(periodogram) + Euler's gamma`` is the log spectrum plus Gumbel noise of zero mean. Its detail
coefficients are thresholded between two empirical quantiles at each level. Each tail has
probability ``significance / 2`` at the coarsest level, and half as much at each finer one.
"""

import dataclasses
import itertools
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
import pywt
from scipy import fft, optimize, signal

from wavpsd._core.arrays import Floats, squared_magnitude
from wavpsd._core.catalogue import Estimator
from wavpsd._core.options import unknown_name
from wavpsd._core.spectrum import Spectrum
from wavpsd._core.tapers import rise
from wavpsd._input.strain import require_samples
from wavpsd._transforms.fourier import (
    fast_even_length,
    taper_correlation,
    taper_energy,
    tapered_transform,
)
from wavpsd._transforms.packets import checked_wavelet
from wavpsd._transforms.periodogram_boxes import BinStatistics, restore_power

from ._leakage import warn_of_leakage

#: Where "auto" searches. Some spectra never reach the Gumbel variance, and 0 erases the lines.
SIGNIFICANCE_BOUNDS = (0.02, 0.5)

_PAPER_LEVELS = 6
_PAPER_ALPHA = 0.08
_PAPER_SIZE = 2**17
_FALSE_LINE_CHANCE = 3e-5
_GUMBEL_VARIANCE = np.pi**2 / 6
# By default no level above the finest few smooths over more than a tenth of the frequency itself.
_FINE_LEVELS, _UNSMOOTHED = 4, 10


def _option(default: Any, text: str) -> Any:
    return field(default=default, metadata={"help": text})


@dataclass(frozen=True)
class Options:
    """The options of ``wavelet-smoothing``. Those left as None follow the preset."""

    preset: Literal["default", "paper"] = _option("default", "'paper' is the published algorithm")
    window: str | tuple = _option("tukey", "the periodogram's window, by its SciPy name")
    window_alpha: float | None = _option(None, "Tukey's alpha; none: 0.08, more for short data")
    wavelet: str = _option("sym7", "a discrete wavelet, by its PyWavelets name")
    levels: int | None = _option(None, "levels of the DWT; none: follows the duration")
    mode: str = _option("reflect", "PyWavelets' signal extension mode")
    threshold: Literal["soft", "hard"] = _option("soft", "soft or hard thresholding")
    significance: float | Literal["auto"] = _option(
        0.12, "share of the coarsest details kept, or 'auto' for Var[eps] = pi^2/6"
    )
    restore_lines: bool | None = _option(
        None, "mend shaved lines and false dips; none: yes, except in the paper's preset"
    )

    def __post_init__(self) -> None:
        checked_wavelet(self.wavelet)
        if self.mode not in pywt.Modes.modes:
            raise unknown_name("extension mode", self.mode, pywt.Modes.modes)
        if self.levels is not None and not 1 <= self.levels <= 24:
            raise ValueError(f"option levels must be from 1 to 24, not {self.levels}")
        if self.significance != "auto" and not 0 < self.significance < 1:
            raise ValueError(
                f"option significance must lie between 0 and 1, not {self.significance}"
            )
        if self.window_alpha is not None and self.window != "tukey":
            raise ValueError(f"option window_alpha is for window 'tukey', not {self.window!r}")
        if self.window_alpha is not None and not 0 <= self.window_alpha <= 1:
            raise ValueError(f"option window_alpha must be from 0 to 1, not {self.window_alpha}")
        if self.window == "tukey":
            return
        try:
            signal.get_window(self.window, 8)
        except (TypeError, ValueError) as error:
            raise ValueError(f"option window is not valid for SciPy: {error}") from None


class Stages(NamedTuple):
    """Every stage of the smoothing. Details and thresholds are listed finest level first."""

    options: Options
    frequencies: Floats
    periodogram: Floats
    log_periodogram: Floats
    approximation: Floats
    details: list[Floats]
    thresholds: list[tuple[float, float]]
    smoothed_log: Floats
    bins: BinStatistics


def run(samples: Floats, sample_rate: float, options: Options) -> Spectrum:
    """Estimate the spectrum on the periodogram's own grid."""
    parts = decompose(samples, sample_rate, options)
    options, grid, power, bins = parts.options, parts.frequencies, parts.periodogram, parts.bins
    values = np.exp(parts.smoothed_log, out=parts.smoothed_log)
    del parts
    levels = options.levels or 0
    if options.preset != "paper":
        # Noise in a logarithm raises the mean of its exponential by exp(variance / 2).
        half_variance = _GUMBEL_VARIANCE * bins.correlation / 2
        values *= np.exp(-half_variance / 2**levels)
        for width in 2 ** np.arange(_FINE_LEVELS + 1, levels + 1):
            values[: _UNSMOOTHED * width] *= np.exp(-half_variance / width)
    if options.restore_lines:
        values = _without_dips(values)
        restore_power(values, power, bins, 2**levels, _FALSE_LINE_CHANCE)
    spectrum = Spectrum(grid, values, options=dataclasses.asdict(options))
    warn_of_leakage(samples, spectrum, "wavelet-smoothing")
    return spectrum


def decompose(samples: Floats, sample_rate: float, options: Options) -> Stages:
    """Smooth the log periodogram. The result's options have every default filled in."""
    options = _filled_in(options, samples.size)
    levels = options.levels or 0
    require_samples(samples.size, 2 ** (levels + 3), sample_rate, f"levels={levels}")
    power, bins = _periodogram(samples, sample_rate, options)
    log_power = np.log(power)
    log_power += np.euler_gamma
    wavelet = checked_wavelet(options.wavelet)
    approximation, details = log_power, []
    for _ in range(levels):
        approximation, detail = pywt.dwt(approximation, wavelet, options.mode)
        details.append(detail)

    def smooth(significance: float) -> tuple[list[tuple[float, float]], Floats]:
        thresholds, kept = [], []
        for level, detail in enumerate(details):
            lower, upper = _quantiles(detail, significance / 2 ** (levels - level))
            # pywt.threshold is symmetric, and the Gumbel noise is not.
            beyond = detail - np.clip(detail, lower, upper)
            kept.append(beyond if options.threshold == "soft" else detail * (beyond != 0))
            thresholds.append((lower, upper))
        if options.preset != "paper":
            lowest = _UNSMOOTHED + wavelet.dec_len // 2 - 1
            for level in range(_FINE_LEVELS, levels):
                kept[level][:lowest] = details[level][:lowest]
        smoothed = pywt.waverec([approximation, *kept[::-1]], wavelet, options.mode)
        return thresholds, smoothed[: power.size]

    if options.significance == "auto":

        def surplus(significance: float) -> float:
            return float(np.var(log_power - smooth(significance)[1]) - _GUMBEL_VARIANCE)

        low, high = SIGNIFICANCE_BOUNDS
        if surplus(low) <= 0:
            significance = low
        elif surplus(high) >= 0:
            significance = high
        else:
            significance = optimize.brentq(surplus, low, high, xtol=1e-3)
        options = dataclasses.replace(options, significance=significance)
    thresholds, smoothed = smooth(float(options.significance))
    grid = np.linspace(0, sample_rate / 2, power.size)
    return Stages(
        options, grid, power, log_power, approximation, details, thresholds, smoothed, bins
    )


def _quantiles(values: Floats, tail: float) -> tuple[float, float]:
    """Return ``numpy.quantile(values, [tail, 1 - tail])``, several times faster.

    A sample's extremes bound those of the whole, so only the values beyond them need sorting.
    """
    rank, share = divmod(tail * (values.size - 1), 1)
    count = int(rank) + 2
    sample = np.sort(values[:: max(1, int(np.sqrt(values.size / count)))])
    lowest = np.sort(values[values <= sample[count - 1]])[count - 2 : count]
    highest = np.sort(values[values >= sample[-count]])[::-1][count - 2 : count]
    return float(lowest @ [1 - share, share]), float(highest @ [1 - share, share])


def _without_dips(values: Floats) -> Floats:
    """Fill the dips under 8 bins wide, by a morphological closing.

    The log periodogram has rare, deep dips that pass any threshold. A filter would put hundreds of
    times too much weight on such a bin.
    """
    closed = np.pad(values, 7, mode="edge")
    for extreme, shift in itertools.product((np.maximum, np.minimum), (1, 2, 4)):
        closed = extreme(closed[:-shift], closed[shift:])
    return closed


def _filled_in(options: Options, size: int) -> Options:
    if options.preset == "paper":
        levels, alpha = _PAPER_LEVELS, _PAPER_ALPHA
    else:
        # One level for each doubling keeps the smoothing's width in Hz, down to 64 bins.
        levels = min(max(round(np.log2(size)) - 10, 6), int(np.log2(size)) - 3)
        # A short taper would let the seismic wall leak into the band.
        alpha = float(np.clip(_PAPER_ALPHA * np.sqrt(_PAPER_SIZE / size), _PAPER_ALPHA, 0.4))
    defaults: dict[str, Any] = {
        "levels": levels,
        "window_alpha": alpha if options.window == "tukey" else None,
        "restore_lines": options.preset != "paper",
    }
    unset = {name: value for name, value in defaults.items() if getattr(options, name) is None}
    return dataclasses.replace(options, **unset)


def _periodogram(
    samples: Floats, sample_rate: float, options: Options
) -> tuple[Floats, BinStatistics]:
    size = samples.size
    paper = options.preset == "paper"
    length = size + size % 2 if paper else fast_even_length(size)
    if options.window_alpha is None or paper:
        name = options.window if options.window_alpha is None else ("tukey", options.window_alpha)
        window = signal.get_window(name, size)
        energy = float(np.sum(window**2))
        correlation = length * float(np.sum(window**4)) / energy**2
        transform = fft.rfft(window * samples, length)
    else:
        edge = rise(int(options.window_alpha * size / 2))
        energy, correlation = taper_energy(size, edge), taper_correlation(size, edge, length)
        transform = tapered_transform(samples, edge, length)
    power = squared_magnitude(transform)
    power *= 2 / (sample_rate * energy)
    if paper:
        power[[0, -1]] /= 2
    else:
        # These two have one degree of freedom, and removing the mean has emptied the first.
        power[[0, -1]] = power[[1, -2]]
    np.maximum(power, np.finfo(float).eps ** 2 * power.mean(), out=power)
    return power, BinStatistics(correlation)


ESTIMATOR = Estimator(run, Options, "wavelet smoothing of the log periodogram; for quiet data")
