"""Whiten and matched-filter a strain with a noise model.

The stationary filter acts first, in the frequency domain, where the lines are sharp. The level then
divides each WDM pixel of the result.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft, ndimage, signal

from wavpsd._core.arrays import Complexes, Floats, Integers, squared_magnitude
from wavpsd._core.occupancy import notch_gain
from wavpsd._core.spectrum import Spectrum
from wavpsd._input.strain import Strain
from wavpsd._transforms.whitening import Whitener, usable_stretches, whiten_checked

from .band_power import bin_length
from .levels import Levels, fit_levels
from .pixels import PixelWeights
from .templates import samples_of

_PADDING_BINS = 8
_MATCH_SNR = 5.5  # Gaussian noise passes it with a chance of 3e-7
_APART_BINS, _ROUND_BINS = 8, 64  # between matches, and on either side for the usual SNR
_NEGLIGIBLE = 1e-7  # of a match's power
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
    """Return the complex SNR of a template that has its time zero at each sample in turn.

    What the template itself fits does not count as noise, so its own signal keeps its SNR. What it
    leaves of a glitch still raises the level.
    """
    matched = _MatchedFilter(strain, stationary, template, band)
    matches = matched.matches()
    if matches is not None:
        rest = fit_levels(replace(strain, samples=strain.samples - matches), stationary)
        # The levels given may spare signals that this template does not fit.
        levels = replace(levels, values=np.minimum(levels.values, rest.values))
    return matched.snr(levels)


class _MatchedFilter:
    """One template and one strain, both under the stationary filter."""

    def __init__(
        self, strain: Strain, stationary: Spectrum, template: Any, band: tuple[float, float]
    ) -> None:
        rate = strain.sample_rate
        wave, zero = samples_of(template, rate)
        self._strain = strain
        self._length = length = _padded_length(strain, wave.size)
        whitener, frequencies = Whitener(stationary, rate), fft.rfftfreq(length, 1 / rate)
        self._data = fft.rfft(whitener.whole(strain), length)
        self._wave = fft.rfft(np.roll(np.pad(wave, (0, length - wave.size)), -zero))
        self._wave[[0, -1]] = 0

        # A notch has taken the signal out with the noise, so the data are no better there.
        passed = np.interp(frequencies, stationary.frequencies, notch_gain(stationary.values))
        self._white = self._wave * whitener.gain(length) * passed
        self._white *= (frequencies >= band[0]) & (frequencies < band[1])
        if not self._white.any():
            raise ValueError(
                f"the template has no power in the data from {band[0]:g} to {band[1]:g} Hz"
            )
        scale = np.abs(self._white).max()
        self._wave /= scale
        self._white /= scale
        # Beside a stop band the whitened noise is fainter.
        self._in_noise = self._white * whitener.passed(length) * np.sqrt(2 / length)

    def snr(self, levels: Levels) -> Complexes:
        """Return the SNR, with each pixel weighted by its level."""
        strain = self._strain
        weights = PixelWeights(levels, strain.start_time, strain.sample_rate, self._length)
        seen, variance = _variance(strain, weights, self._in_noise)
        snr = self._correlation(weights.apply(self._data))[: strain.samples.size]
        enough = seen > _LEAST_SEEN * squared_magnitude(self._in_noise).sum()
        return np.where(enough, snr / np.sqrt(np.where(enough, variance, 1)), 0)

    def matches(self) -> Floats | None:
        """Return the sum of the template's fits to the peaks of its own SNR, if it has any."""
        size, correlation = self._strain.samples.size, self._correlation(self._data)
        power = squared_magnitude(correlation[:size]) / squared_magnitude(self._in_noise).sum()
        peaks = _peaks(power, bin_length(self._strain.sample_rate))
        if not peaks.size:
            return None
        # Three samples side by side make up a time that lies between them.
        lags, overlaps = np.arange(-1, 2), self._correlation(self._white)
        inverse = np.linalg.pinv(overlaps[lags[:, None] - lags], _NEGLIGIBLE)
        near = peaks[np.argsort(-power[peaks]), None] + lags
        left, amounts = correlation[near], np.zeros(self._length, dtype=complex)
        # Loudest first, so that the side lobes of a match are not fitted again.
        for index, times in enumerate(near):
            amounts[times] = inverse @ left[index]
            left -= overlaps[near[..., None] - times] @ amounts[times]
        return fft.irfft(fft.fft(amounts)[: self._wave.size] * self._wave)[:size]

    def _correlation(self, white: Complexes) -> Complexes:
        return fft.ifft(2 * white * self._white.conj(), self._length)


def _peaks(power: Floats, hop: int) -> Integers:
    """Return the lone peaks of a squared SNR that the noise round them cannot account for."""
    if power.max() < _MATCH_SNR**2:
        return np.empty(0, dtype=np.intp)
    peaks, _ = signal.find_peaks(power, _MATCH_SNR**2, distance=_APART_BINS * hop)
    reach = _ROUND_BINS * hop
    # Each side counts alone, since the noise may have stepped up.
    usual = [
        max(np.median(power[max(peak - reach, 0) : peak]), np.median(power[peak : peak + reach]))
        for peak in peaks
    ]
    return peaks[power[peaks] > _MATCH_SNR**2 * np.divide(usual, np.log(4))]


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


def _padded_length(strain: Strain, extra: int) -> int:
    hop = bin_length(strain.sample_rate)
    bins = (strain.samples.size + extra) // hop + 2 * _PADDING_BINS
    return 2 * hop * fft.next_fast_len(bins // 2, real=True)


def _good_samples(strain: Strain, length: int) -> Floats:
    good = np.zeros(length)
    for start, stop in usable_stretches(strain):
        good[start:stop] = 1
    return good
