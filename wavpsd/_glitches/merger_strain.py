"""The strain and the glitch model as the search for mergers sees them."""

import math

import numpy as np
from scipy import fft, ndimage

from wavpsd._core.arrays import Floats
from wavpsd._transforms.whitening import Whitener

from .merger_fit import LOWEST, RATE, Window, excerpt

#: The most seconds of an inspiral that are fitted.
LONGEST = 32


class Whitened:
    """A strain whitened and brought to the rate of the fit, so that SNRs are unchanged."""

    def __init__(self, white: Floats, whitener: Whitener) -> None:
        self._rate = whitener.sample_rate
        length = 2 * round(LONGEST * self._rate / 2)
        self._frequencies = fft.rfftfreq(length, 1 / self._rate)
        # The whitener makes up for its stop bands, which would inflate every SNR.
        boost = whitener.passed(length).max()
        self._gain = whitener.gain(length) / boost
        self._gains: dict[int, Floats] = {}
        self.white = self._resampled(white) / boost

    def gain(self, period: int) -> Floats:
        """Return the whitening filter's gain on the grid of a window."""
        if period not in self._gains:
            frequencies = fft.rfftfreq(period * RATE, 1 / RATE)
            smooth = ndimage.uniform_filter1d(self._gain, LONGEST // period | 1)
            smooth = np.interp(frequencies, self._frequencies, smooth)
            self._gains[period] = smooth * self._band(frequencies)
        return self._gains[period]

    def subtract(self, waveform: Floats, start: int) -> None:
        """Take a fitted signal out, so that it is not found again."""
        part = self.white[max(start, 0) : start + waveform.size]
        part -= waveform[max(-start, 0) :][: part.size]

    def whitened_part(self, model: Floats, window: Window) -> Floats:
        """Return a model in the strain's units as it appears in a window."""
        seconds = window.period + 4
        first, size = (round(t * self._rate) for t in (window.start / RATE - 2, seconds))
        frequencies = fft.rfftfreq(size, 1 / self._rate)
        transform = fft.rfft(excerpt(model, first, size))
        transform *= np.interp(frequencies, self._frequencies, self._gain)
        transform *= np.exp(2j * np.pi * frequencies * (window.start / RATE - first / self._rate))
        return self._resampled(fft.irfft(transform, size))[: window.period * RATE]

    def _band(self, frequencies: Floats) -> Floats:
        top = 0.48 * min(self._rate, RATE)
        return np.clip(np.minimum((frequencies - LOWEST) / 4, 10 - 10 * frequencies / top), 0, 1)

    def _resampled(self, white: Floats) -> Floats:
        seconds = fft.next_fast_len(math.ceil(white.size / self._rate), real=True)
        size = round(seconds * self._rate)
        transform = fft.rfft(white, size)[: seconds * RATE // 2 + 1]
        transform *= self._band(np.arange(transform.size) / seconds) * math.sqrt(RATE / self._rate)
        return fft.irfft(transform, seconds * RATE)[: round(white.size * RATE / self._rate)]
