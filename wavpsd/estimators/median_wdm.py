"""The median over time of the power in each WDM channel.

Both quadratures are pooled, so a pixel's power is exponential and not chi-squared with one degree
of freedom. That cuts the variance of the median by about a third.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from wavpsd._core.arrays import Floats, squared_magnitude
from wavpsd._core.catalogue import Estimator
from wavpsd._core.spectrum import Spectrum
from wavpsd._core.tapers import rise
from wavpsd._input.strain import require_samples
from wavpsd._transforms.fourier import fast_even_length, tapered_transform
from wavpsd._transforms.medians import median_power
from wavpsd._transforms.wdm import meyer_window

from ._cutting import despite_overloads
from ._leakage import warn_of_leakage

# Nearly a plain cosine, the most compact in time of the family: glitches touch few bins.
_FLAT = 0.05
_TAPERED_BINS = 2
_FEWEST_BINS = 12
_LOOKS = 32  # bands in which an overload is looked for


@dataclass(frozen=True)
class Options:
    """The options of ``median-wdm``."""

    band_width: float | None = field(
        default=None,
        metadata={"help": "channel spacing in Hz (1 in the paper); none: follows the duration"},
    )

    def __post_init__(self) -> None:
        if self.band_width is not None and self.band_width <= 0:
            raise ValueError(f"option band_width must be positive, not {self.band_width:g}")


def run(samples: Floats, sample_rate: float, options: Options) -> Spectrum:
    """Estimate the spectrum at the channels' centres."""
    nf = _channel_count(samples.size, sample_rate, options.band_width)
    samples, spectrum = despite_overloads(
        lambda kept: _medians(kept, sample_rate, nf), samples, sample_rate, nf * _FEWEST_BINS
    )
    warn_of_leakage(samples, spectrum, "median-wdm", nf)
    return spectrum


def _medians(samples: Floats, sample_rate: float, nf: int) -> tuple[Spectrum, Floats]:
    """Return the estimate, and the mean power over it in some bands."""
    nt = fast_even_length(-(-samples.size // nf))
    edge = rise(round((_TAPERED_BINS - 0.5) * nf))
    # One channel has little dynamic range, so at a peak of 1 single precision is ample for it.
    peak = float(max(samples.max(), -samples.min()))
    transform = tapered_transform(samples, edge, nt * nf, gain=1 / peak, dtype=np.complex64)
    untapered = slice(_TAPERED_BINS, samples.size // nf - _TAPERED_BINS + 1)
    values = median_power(transform, meyer_window(nt, _FLAT), untapered)
    # Noise-free input can leave a channel exactly empty.
    values = np.maximum(values, np.finfo(float).eps ** 2)
    spectrum = Spectrum(
        np.linspace(0, sample_rate / 2, nf + 1),
        values * (2 * peak**2 / (nt * nf * sample_rate)),
        options={"band_width": sample_rate / 2 / nf},
    )
    some = slice(None, nf, 1 + nf // _LOOKS)
    return spectrum, squared_magnitude(transform[:-1].reshape(nf, -1)[some]).mean(1) / values[some]


def _channel_count(size: int, sample_rate: float, band_width: float | None) -> int:
    if band_width is None:
        # Narrow bands resolve lines and wide ones cut the variance; the best trade goes nearly as
        # the square root of the length. This gives 1 Hz for 32 s at 4096 Hz.
        wanted = min(2048 * (size / 2**17) ** 0.47, size / (2 * _FEWEST_BINS))
        return fft.next_fast_len(max(2, round(wanted)), real=True)
    wanted = sample_rate / 2 / band_width
    if wanted < 2:
        raise ValueError(
            f"option band_width is {band_width:g} Hz, but at most {sample_rate / 4:g} Hz "
            f"fits a sample rate of {sample_rate:g} Hz"
        )
    nf = fft.next_fast_len(round(wanted)) if wanted < size else math.ceil(wanted)
    require_samples(size, nf * _FEWEST_BINS, sample_rate, f"band_width={band_width:g}")
    return int(nf)


ESTIMATOR = Estimator(run, Options, "median over time of the WDM power in each band")
