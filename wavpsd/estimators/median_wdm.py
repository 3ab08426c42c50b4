"""The median over time of the power in each WDM channel."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from .._arrays import Floats
from .._registry import Estimator
from .._spectrum import Spectrum
from .._tapers import rise, tapered_transform
from .._wdm import band_power, meyer_window


@dataclass(frozen=True)
class Options:
    band_width: float | None = field(default=None, metadata={"help": "channel spacing in Hz"})


def run(samples: Floats, sample_rate: float, options: Options) -> Spectrum:
    width = options.band_width
    nf = round(sample_rate / 2 / width) if width else int(4 * math.sqrt(samples.size))
    nf = min(nf, samples.size // 16)
    nt = 2 * fft.next_fast_len(-(-samples.size // (2 * nf)))
    power = band_power(tapered_transform(samples, rise(2 * nf), nt * nf), meyer_window(nt))
    median = np.median(power[:, 2 : samples.size // nf - 1], axis=1)
    values = median / np.log(2) * 2 / (nt * nf * sample_rate)
    return Spectrum(np.linspace(0, sample_rate / 2, nf + 1), values)


ESTIMATOR = Estimator(run, Options, "median of WDM power in each band")
