"""``wavelet-adaptive``: take out the transients, then fit a smooth floor and the lines on it.

1. `cleaning` inpaints glitches and signals in the WDM plane, and cuts out lock losses in time.
2. One periodogram of what is left keeps the full resolution of the data.
3. `cliffs` cuts it wherever it has a sharp step.
4. In each part, `floor` and `lines` fit it in turn, each by Whittle's likelihood given the other.
5. `model` corrects the lines where the periodogram still differs.

Every scale of the fit is a number of bins, so it does not depend on the sample rate.
"""

from typing import Any

import numpy as np

import _wavpsd_kernels.fit
from wavpsd._core.arrays import Complexes, Floats, squared_magnitude
from wavpsd._core.catalogue import Estimator
from wavpsd._core.spectrum import Line, Spectrum
from wavpsd._input.strain import require_samples
from wavpsd._transforms.layout import FEWEST_SAMPLES
from wavpsd._transforms.periodogram_boxes import BinStatistics
from wavpsd.estimators._leakage import warn_of_leakage

from .cleaning import clean
from .model import fit


def run(samples: Floats, sample_rate: float, options: Any) -> Spectrum:
    """Estimate the spectrum, with its lines, the times left out and its uncertainty."""
    require_samples(samples.size, FEWEST_SAMPLES, sample_rate, "wavelet-adaptive")
    samples, layout, transform, kept, excluded = clean(samples, sample_rate)
    power = _power(transform, layout.averaged)
    del transform
    bins = BinStatistics(layout.correlation, layout.averaged)
    knots = np.linspace(0, power.size - 1, kept.size)
    kept = _wavpsd_kernels.fit.interpolate(knots, kept, power.size)
    power *= 2 / (sample_rate * layout.length * layout.mean_power)
    power /= kept

    values, log_variance, lines = fit(power, bins, kept)
    frequencies = np.linspace(0, sample_rate / 2, power.size)
    lines = lines * [frequencies[1], frequencies[1], 1]
    spectrum = Spectrum(
        frequencies,
        values,
        lines=tuple(sorted(map(Line._make, lines.tolist()))),
        excluded=excluded,
        duration=samples.size / sample_rate,
        log_error=np.sqrt(log_variance, out=log_variance),
    )
    warn_of_leakage(samples, spectrum, "wavelet-adaptive")
    return spectrum


def _power(transform: Complexes, averaged: int) -> Floats:
    """Square a transform, averaging it into bins centred on every `averaged`-th frequency."""
    power = squared_magnitude(transform)
    # These two have one degree of freedom, and removing the mean has emptied the first.
    power[[0, -1]] = power[[1, -2]]
    if averaged > 1:
        padded = np.pad(power, averaged // 2, mode="reflect")
        power = np.einsum("ij->i", padded[:-1].reshape(-1, averaged))
        power += (padded[averaged::averaged] - padded[:-1:averaged]) / 2
        power /= averaged
    return np.maximum(power, np.finfo(float).eps ** 2 * power.mean(), out=power)


ESTIMATOR = Estimator(run, summary="transients removed, then a wavelet floor and fitted lines")
