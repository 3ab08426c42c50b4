"""Whiten and matched-filter a strain whose noise level changes with time.

The stationary filter acts first, in the frequency domain, where the lines are sharp. The level then
divides each WDM pixel of the result.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft, ndimage, signal

from wavpsd._core.arrays import Complexes, Floats, Integers, noise_level, squared_magnitude
from wavpsd._core.occupancy import notch_gain
from wavpsd._core.spectrum import Spectrum
from wavpsd._input.series import is_gwpy, is_pycbc, values_of
from wavpsd._input.strain import Strain
from wavpsd._transforms.matched_filter import correlate
from wavpsd._transforms.whitening import Whitener, usable_stretches, whiten_checked

from .band_power import bin_length
from .covariance import PixelWeights
from .levels import Levels, fit_levels

_TRIGGER_SNR = 5.5  # Gaussian noise passes it with a chance of 3e-7


def whiten_by_levels(
    strain: Strain, stationary: Spectrum, levels: Levels, band: tuple[float, float] | None
) -> Floats:
    """Whiten a strain whose times the levels cover."""
    white, length = whiten_checked(strain, stationary, band), _padded_length(strain, 0)
    weights = PixelWeights(levels, strain.start_time, strain.sample_rate, length, exponent=-0.5)
    flat = fft.irfft(weights.apply(fft.rfft(white, length)), length)[: white.size]
    return flat * _good_samples(strain, white.size)


def snr_series(
    strain: Strain, stationary: Spectrum, levels: Levels, template: Any, band: tuple[float, float]
) -> Complexes:
    """Return the complex SNR of a template that has its time zero at each sample in turn.

    What the template itself fits does not count as noise, so its own signal keeps its SNR. What it
    leaves of a glitch still raises the level.
    """
    rate, size = strain.sample_rate, strain.samples.size
    wave, zero = _read_template(template, rate)
    length = _padded_length(strain, wave.size)
    wave = fft.rfft(np.roll(np.pad(wave, (0, length - wave.size)), -zero))
    wave[[0, -1]] = 0
    whitener, frequencies = Whitener(stationary, rate), fft.rfftfreq(length, 1 / rate)
    # A notch has taken the signal out with the noise, so the data are no better there.
    passed = np.interp(frequencies, stationary.frequencies, notch_gain(stationary.values))
    white = wave * whitener.gain(length) * passed
    white *= (frequencies >= band[0]) & (frequencies < band[1])
    if not (scale := np.abs(white).max()):
        raise ValueError(
            f"the template has no power in the data from {band[0]:g} to {band[1]:g} Hz"
        )
    white /= scale
    data = fft.rfft(whitener.whole(strain), length)
    # Beside a stop band the whitened noise is fainter.
    in_noise = white * whitener.passed(length) * np.sqrt(2 / length)

    unit = white * (2 / length)  # gives overlaps that are sums over the samples
    overlaps = correlate(data, unit, length)
    power = squared_magnitude(overlaps[:size]) / squared_magnitude(in_noise).sum()
    if (triggers := _triggers(power, bin_length(rate))).size:
        amplitudes = _fit_amplitudes(overlaps, correlate(white, unit, length), triggers)
        fits = fft.irfft(fft.fft(amplitudes)[: wave.size] * wave / scale)[:size]
        rest = fit_levels(replace(strain, samples=strain.samples - fits), stationary)
        # The levels given may spare signals that this template does not fit.
        levels = replace(levels, values=np.minimum(levels.values, rest.values))
    weights = PixelWeights(levels, strain.start_time, rate, length)
    overlaps = correlate(weights.apply(data), unit, length)[:size]
    return overlaps / _template_norm(strain, weights, in_noise)


def _triggers(power: Floats, hop: int) -> Integers:
    """Return the peaks of a squared SNR, 1 s apart, that stand out of the 8 s on each side.

    They come loudest first. `hop` is the number of samples in 1/8 s.
    """
    peaks, _ = signal.find_peaks(power, _TRIGGER_SNR**2, distance=8 * hop)
    # Each side counts alone, since the noise may have stepped up.
    usual = [
        max(noise_level(power[:peak][-64 * hop :]), noise_level(power[peak:][: 64 * hop])) / 2
        for peak in peaks
    ]
    peaks = peaks[power[peaks] > _TRIGGER_SNR**2 * np.array(usual)]
    return peaks[np.argsort(-power[peaks])]


def _fit_amplitudes(overlaps: Complexes, autocorrelation: Complexes, peaks: Integers) -> Complexes:
    """Return the template's amplitude at each lag, fitted to each peak of its overlaps in turn.

    The peaks come loudest first, so that the side lobes of one are not fitted again.
    """
    # Three samples side by side make up a time that lies between them.
    lags = np.arange(-1, 2)
    inverse = np.linalg.pinv(autocorrelation[lags[:, None] - lags], 1e-7)
    near = peaks[:, None] + lags
    left, amplitudes = overlaps[near], np.zeros(overlaps.size, dtype=complex)
    for index, times in enumerate(near):
        amplitudes[times] = inverse @ left[index]
        left -= autocorrelation[near[..., None] - times] @ amplitudes[times]
    return amplitudes


def _template_norm(strain: Strain, weights: PixelWeights, template: Complexes) -> Floats:
    """Return the weighted norm of a whitened template in the good data, at each lag.

    It is infinite where under half of the template's power lies in them.
    """
    length, power = 2 * (template.size - 1), weights.power(template)
    bins, total = power.shape[1], power.sum()
    # A bin that a gap cuts into counts in full, so that the SNR errs low beside one.
    touched = _good_samples(strain, length).reshape(bins, -1).any(axis=1)
    good = touched | np.roll(touched, 1)
    power = fft.rfft(power).conj()
    seen = fft.irfft(power.sum(axis=0) * fft.rfft(ndimage.minimum_filter1d(good, 3)), bins)
    weighted = fft.irfft(np.sum(power * fft.rfft(weights.values * good), axis=0), bins)
    lags = np.arange(strain.samples.size) * (bins / length)
    seen, weighted = (np.interp(lags, range(bins), each) for each in (seen, weighted))
    return np.sqrt(np.where(seen > total / 2, weighted, np.inf))


def _padded_length(strain: Strain, extra: int) -> int:
    """Return a fast length of whole time bins, with 2 s to spare for the filters' ringing."""
    hop = bin_length(strain.sample_rate)
    return 2 * hop * fft.next_fast_len(((strain.samples.size + extra) // hop + 16) // 2, real=True)


def _good_samples(strain: Strain, length: int) -> Floats:
    good = np.zeros(length)
    for start, stop in usable_stretches(strain):
        good[start:stop] = 1
    return good


def _read_template(template: Any, rate: float) -> tuple[Floats, int]:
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
    """Return a periodic waveform, cut where it has rung down, and the index of its time zero."""
    size = round(rate / delta_f)
    if not np.isclose(size * delta_f, rate, rtol=1e-9):
        raise ValueError(f"the template's step of {delta_f:g} Hz does not divide {rate:g} Hz")
    wave, block = fft.irfft(values.astype(complex), size), max(size // 256, 1)
    # The cut lies from half a second to half a period after time zero.
    ends = np.arange(min(4 * bin_length(rate), size // 8), size // 2 + 1, block)
    envelope = ndimage.maximum_filter1d(np.abs(wave), 2 * block + 1, mode="wrap")[ends]
    is_quiet = envelope <= max(2 * envelope.min(), 1e-4 * np.abs(wave).max())
    zero = size - int(ends[np.argmax(is_quiet)])
    return np.roll(wave, zero), zero
