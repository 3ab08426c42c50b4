"""The median over time of the power in each wavelet packet (arXiv:2508.11938).

The filters that split a band in two overlap, so a strong line leaks into its mirror image about the
split and shows there as a false line. A rough whitening beforehand, undone afterwards, leaves
nothing strong enough to leak. The Hilbert transform of the data gives a second, nearly independent
median, and averaging the two halves the variance. The published estimator does neither.
"""

import functools
import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy import ndimage, special, stats

from wavpsd._core.arrays import Complexes, Floats
from wavpsd._core.catalogue import Estimator
from wavpsd._core.occupancy import occupied
from wavpsd._core.spectrum import Spectrum
from wavpsd._core.tapers import cross_fade
from wavpsd._input.strain import MAX_SAMPLES, require_samples
from wavpsd._transforms.fourier import fast_even_length, rfft
from wavpsd._transforms.medians import median_power
from wavpsd._transforms.packets import (
    frequency_order,
    orthogonal_wavelet,
    packets_of,
    split_transform,
)
from wavpsd._transforms.wdm import meyer_window

from ._cutting import despite_overloads
from ._leakage import warn_of_leakage

_PAPER_LEVEL = 11
_FEWEST_BINS = 16
_LOOKS = 32  # bands in which an overload is looked for
_FADE_BINS = 2
_FLOOR_BANDS = 31
_LINE_SIGMAS = 4.0


@dataclass(frozen=True)
class Options:
    """The options of ``median-wpt``."""

    preset: Literal["default", "paper"] = field(
        default="default",
        metadata={"help": "'paper' is the published algorithm, with its false lines"},
    )
    wavelet: str = field(default="sym20", metadata={"help": "an orthogonal PyWavelets wavelet"})
    level: int | None = field(
        default=None,
        metadata={"help": "there are 2**level bands; by default it follows the number of samples"},
    )

    def __post_init__(self) -> None:
        orthogonal_wavelet(self.wavelet)
        deepest = int(math.log2(MAX_SAMPLES // _FEWEST_BINS))
        if self.level is not None and not 1 <= self.level <= deepest:
            raise ValueError(f"option level must be from 1 to {deepest}, not {self.level}")


def run(samples: Floats, sample_rate: float, options: Options) -> Spectrum:
    """Estimate the spectrum at the centre and the edges of every band."""
    paper = options.preset == "paper"
    level = options.level or (_PAPER_LEVEL if paper else _default_level(samples.size))
    bands = 2**level
    require_samples(samples.size, _FEWEST_BINS * bands, sample_rate, f"median-wpt at level {level}")

    medians = functools.partial(_medians, sample_rate=sample_rate, level=level, options=options)
    if paper:
        spectrum, _ = medians(samples)
    else:
        samples, spectrum = despite_overloads(medians, samples, sample_rate, _FEWEST_BINS * bands)
    warn_of_leakage(samples, spectrum, "median-wpt", bands)
    return spectrum


def _medians(
    samples: Floats, sample_rate: float, level: int, options: Options
) -> tuple[Spectrum, Floats]:
    """Return the estimate, and the mean power over it in some bands."""
    wavelet, bands = orthogonal_wavelet(options.wavelet), 2**level
    if options.preset == "paper":
        pilot, ratios = np.ones(2 * bands + 1), np.ones(1)
        variances = _variances(packets_of(_periodic(samples, bands), wavelet, level))
    else:
        analytic, pilot = _prewhitened(rfft(_periodic(samples, bands)), bands, sample_rate / 2)
        packets = split_transform(analytic, wavelet, level)
        variances = (_variances(packets.real) + _variances(packets.imag)) / 2
        some = slice(None, None, 1 + bands // _LOOKS)
        ratios = np.square(packets.real[some], dtype=float).mean(axis=1) / variances[some]
        variances = variances[frequency_order(level)]

    # Removing the mean took one degree of freedom from the lowest band.
    variances[0] /= 1 - bands / samples.size
    values = np.interp(np.arange(2 * bands + 1), np.arange(1, 2 * bands, 2), variances) * pilot
    frequencies = np.linspace(0, sample_rate / 2, values.size)
    return Spectrum(frequencies, values * 2 / sample_rate, options={"level": level}), ratios


def _variances(packets: Floats) -> Floats:
    """Estimate the variance in each packet from the median of its squares."""
    power, count = np.square(packets), packets.shape[1]
    power.sort()
    medians = power[:, count // 2 - 1 : count // 2 + 1].mean(axis=1, dtype=float)
    # Noiseless data, such as a square wave, have bands that hold nothing but rounding.
    least = float(np.finfo(power.dtype).eps) ** 2 * power[:, -1].mean(dtype=float)
    return np.maximum(medians, least) / _expected_median(count)


def _default_level(count: int) -> int:
    """Keep about 64 time bins up to the paper's level, and past it share the data evenly."""
    octaves = round(math.log2(count))
    return max(1, min(octaves - 6, max(_PAPER_LEVEL, (octaves + 3) // 2)))


def _periodic(samples: Floats, bands: int) -> Floats:
    """Fade the end into the start at constant power, so that no time bin has to be left out."""
    bins = samples.size // bands - _FADE_BINS
    while fast_even_length(bins) != bins:
        bins -= 1
    series, surplus = samples[: bins * bands].copy(), samples[bins * bands :]
    fade_in = cross_fade(surplus.size)
    series[: surplus.size] = series[: surplus.size] * fade_in + surplus * fade_in[::-1]
    return series


def _prewhitened(transform: Complexes, bands: int, nyquist: float) -> tuple[Complexes, Floats]:
    """Whiten a real FFT roughly, and add the quadrature as an imaginary part.

    Return the orthonormal FFT of that, and the power it was divided by at every half band.
    """
    size = 2 * (transform.size - 1)
    bins = size // bands
    # Neither a channel nor the whitened whole has much dynamic range: single precision is ample.
    scale = float(max(transform.view(float).max(), -transform.view(float).min())) / 1e12
    transform /= scale
    analytic = np.zeros(size, np.complex64)
    positive = analytic[: transform.size]
    positive[:] = transform
    rough = np.log(np.maximum(median_power(positive, meyer_window(bins), slice(0, bins)), 1e-8))
    # The pilot follows only what is significant: its own noise would bias the result.
    floor = ndimage.median_filter(rough, _FLOOR_BANDS) if bands > _FLOOR_BANDS else np.median(rough)
    standard_error = 1 / (math.log(2) * math.sqrt(bins / 2))
    rough = np.where(np.abs(rough - floor) > _LINE_SIGMAS * standard_error, rough, floor)
    pilot = np.exp(np.interp(np.arange(2 * bands + 1) / 2, np.arange(bands + 1), rough))

    gain = np.interp(np.linspace(0, 2 * bands, transform.size), np.arange(pilot.size), pilot)
    positive *= 2 / np.sqrt(gain, dtype=np.float32)
    # Packets take part of their power from across a split, so a stop band must be white too.
    empty = np.repeat(~occupied(pilot[::2], nyquist), bins // 2)[bins // 4 :][: positive.size]
    phases = np.random.default_rng(0).random(np.count_nonzero(empty), np.float32) * (2 * np.pi)
    positive[: empty.size][empty] = 2 * (np.cos(phases) + 1j * np.sin(phases))
    positive[[0, -1]] *= (1 + 1j) / 2
    return analytic, pilot * (scale**2 / size)


@functools.cache
def _expected_median(count: int) -> float:
    """Return the mean of the median of an even number of squared standard normal values."""
    # An order statistic's probability is beta-distributed; the two middle ones mirror each other.
    lower = stats.beta.ppf((np.arange(2000) + 0.5) / 2000, count // 2, count // 2 + 1)
    return float(np.mean(special.chdtri(1, [lower, 1 - lower])))


ESTIMATOR = Estimator(run, Options, "median of wavelet-packet power in each band")
