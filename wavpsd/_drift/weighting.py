"""Whiten and matched-filter a strain with a noise model.

The stationary filter acts first, in the frequency domain, where the lines are sharp. The level then
divides each WDM pixel of the result.
"""

from typing import Any

import numpy as np
from scipy import fft, ndimage

from wavpsd._core.arrays import Complexes, Floats, squared_magnitude
from wavpsd._core.spectrum import Spectrum
from wavpsd._input.series import is_gwpy, is_pycbc, values_of
from wavpsd._input.strain import Strain
from wavpsd._transforms.whitening import Whitener, usable_stretches, whiten_checked

from .band_power import bin_length
from .levels import Levels
from .pixels import PixelWeights

_PADDING_BINS = 8
_LONGEST_RINGDOWN = 0.5  # seconds after time zero that a frequency series may hold
_LEAST_SEEN = 0.5  # of a template's power must lie in good data


def whiten_by_levels(
    strain: Strain, stationary: Spectrum, levels: Levels, band: tuple[float, float] | None
) -> Floats:
    """Whiten a strain whose times the levels cover."""
    white = whiten_checked(strain, stationary, band)
    length = _padded_length(strain, 0)
    weights = PixelWeights(levels, strain.start_time, strain.sample_rate, length, exponent=-0.5)
    flat = fft.irfft(weights.apply(fft.rfft(white, length)), length)[: white.size]
    return flat * _good_samples(strain, white.size)


def snr_series(
    strain: Strain, stationary: Spectrum, levels: Levels, template: Any, band: tuple[float, float]
) -> Complexes:
    """Return the complex SNR of a template that has its time zero at each sample in turn."""
    rate, size = strain.sample_rate, strain.samples.size
    wave, zero = _samples_of(template, rate)
    length = _padded_length(strain, wave.size)
    weights = PixelWeights(levels, strain.start_time, rate, length)
    data = weights.apply(fft.rfft(whiten_checked(strain, stationary), length))

    whitener, frequencies = Whitener(stationary, rate), fft.rfftfreq(length, 1 / rate)
    shape = fft.rfft(np.roll(np.pad(wave, (0, length - wave.size)), -zero))
    shape *= whitener.gain(length) * ((frequencies >= band[0]) & (frequencies < band[1]))
    shape[[0, -1]] = 0
    if not shape.any():
        raise ValueError(
            f"the template has no power in the data from {band[0]:g} to {band[1]:g} Hz"
        )
    shape /= np.abs(shape).max()
    # Beside a stop band the whitened noise is fainter, and elsewhere louder to make up.
    in_noise = shape * whitener.passed(length)
    in_noise *= np.sqrt(2 / length)
    seen, variance = _variance(strain, weights, in_noise)
    snr = fft.ifft(2 * data * shape.conj(), length)[:size]
    enough = seen > _LEAST_SEEN * squared_magnitude(in_noise).sum()
    return np.where(enough, snr / np.sqrt(np.where(enough, variance, 1)), 0)


def _variance(strain: Strain, weights: PixelWeights, shape: Complexes) -> tuple[Floats, Floats]:
    """Return a template's power in the good data at each lag: plain, and weighted by the levels."""
    length = 2 * (shape.size - 1)
    power = weights.power(shape)
    bins = power.shape[1]
    # A bin that a gap cuts into counts in full, so that the SNR errs low beside one.
    touched = _good_samples(strain, length).reshape(bins, -1).any(axis=1)
    good = touched | np.roll(touched, 1)
    power = fft.rfft(power).conj()
    seen = fft.irfft(power.sum(axis=0) * fft.rfft(ndimage.minimum_filter1d(good, 3)), bins)
    weighted = fft.irfft(np.sum(power * fft.rfft(weights.values * good), axis=0), bins)
    lags = np.arange(strain.samples.size) * (bins / length)
    return np.interp(lags, range(bins), seen), np.interp(lags, range(bins), weighted)


def _samples_of(template: Any, rate: float) -> tuple[Floats, int]:
    """Return a template in the time domain, scaled to a peak of 1, and the index of time zero."""
    if is_pycbc(template) and hasattr(template, "sample_frequencies"):
        wave, zero = _from_frequencies(template.numpy(), float(template.delta_f), rate)
    elif is_gwpy(template) and hasattr(type(template), "df"):
        if template.f0.value != 0:
            raise ValueError(f"a frequency-domain template must start at 0 Hz, not {template.f0}")
        wave, zero = _from_frequencies(template.value, float(template.df.to_value("Hz")), rate)
    else:
        if np.iscomplexobj(template.numpy() if is_pycbc(template) else template):
            raise ValueError(
                "a template must be real and in the time domain, or else a PyCBC or GWpy "
                "FrequencySeries, which says what its frequencies are"
            )
        own = getattr(template, "sample_rate", rate)
        if not np.isclose(float(getattr(own, "value", own)), rate, rtol=1e-9):
            raise ValueError(f"the template's sample rate is {own}, but the strain's {rate:g} Hz")
        wave, zero = values_of(template), None
    if wave.ndim != 1 or wave.size < 2 or not np.isfinite(wave).all() or not wave.any():
        raise ValueError("a template must be one-dimensional, finite and not all zeros")
    peak = int(np.abs(wave).argmax())
    return wave / abs(wave[peak]), peak if zero is None else zero


def _from_frequencies(values: Complexes, delta_f: float, rate: float) -> tuple[Floats, int]:
    size = round(rate / delta_f)
    if not np.isclose(size * delta_f, rate, rtol=1e-9):
        raise ValueError(f"the template's step of {delta_f:g} Hz does not divide {rate:g} Hz")
    zero = size - min(round(_LONGEST_RINGDOWN * rate), size // 8)
    return np.roll(fft.irfft(values.astype(complex), size), zero), zero


def _padded_length(strain: Strain, extra: int) -> int:
    hop = bin_length(strain.sample_rate)
    bins = (strain.samples.size + extra) // hop + 2 * _PADDING_BINS
    return 2 * hop * fft.next_fast_len(bins // 2, real=True)


def _good_samples(strain: Strain, length: int) -> Floats:
    good = np.zeros(length)
    for start, stop in usable_stretches(strain):
        good[start:stop] = 1
    return good
