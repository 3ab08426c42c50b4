"""The paper's rule: threshold one orthogonal wavelet transform of the whitened strain.

A soft threshold high enough to spare a signal leaves that much of every coefficient behind. With
the non-negative garrote the threshold only finds the glitches, and within them it is low and tapers
off for large coefficients. Either way the model is coloured with the floor alone, and thresholding
is repeated until the model, whitened as the strain was, fits.
"""

import math

import numpy as np
import pywt
from scipy import fft, ndimage, signal

from wavpsd._core.arrays import Flags, Floats, runs
from wavpsd._core.options import convert
from wavpsd._core.tapers import rise
from wavpsd._transforms.whitening import Whitener

from .filters import floor_filter

_COLOUR_SECONDS = 0.5
_MARGIN = 2  # lengths of the colouring filter, on each side of a glitch
_GLITCH_FLOOR = 3.0  # standard deviations; smaller coefficients in a glitch count as noise
_PASSES = 3
_ITERATIONS = 30
_NEGLIGIBLE = 0.02  # standard deviations of the noise


def checked_threshold(threshold: object) -> float | None:
    """Refuse a threshold, if there is one, that plain noise would pass."""
    level: float | None = convert("threshold", threshold, float | None)
    if level is not None and level < _GLITCH_FLOOR:
        raise ValueError(
            f"threshold must be at least {_GLITCH_FLOOR:g} standard deviations, "
            f"not {level:g}: plain noise would be subtracted"
        )
    return level


class Thresholder:
    """Model glitches by iterated thresholding of one wavelet basis, in stretches without gaps."""

    def __init__(
        self, whitener: Whitener, count: int, wavelet: pywt.Wavelet, threshold: float, rule: str
    ) -> None:
        self.whitener, self.wavelet, self.threshold, self.rule = whitener, wavelet, threshold, rule
        wanted = max(64, min(_COLOUR_SECONDS * whitener.sample_rate, count / 16))
        self.reach = 2 ** round(math.log2(wanted))
        self.levels = int(math.log2(self.reach)) - 3
        self.colour = floor_filter(whitener.amplitude(self.reach), whitener.passed(self.reach))

    def model(self, samples: Floats, kept: Floats) -> Floats:
        """Return the glitches in the units of the samples, given a whitened signal to keep."""
        margin = _MARGIN * self.reach
        padding = margin, margin + -samples.size % self.reach
        residual = np.pad(self.whitener(samples) - kept, padding)
        loud = self._loud_times(self._analyse(residual))
        chunks = self.reach * runs(_beside(loud, loud.size // self.reach, _MARGIN))
        white, model = np.zeros(residual.size), np.zeros(residual.size)
        inside = slice(margin, margin + samples.size)
        # The fit's filter is inexact at the ends of a chunk or a stretch; each pass mends that.
        for number in range(_PASSES if chunks.size else 0):
            if number:
                left = self.whitener(samples - model[inside])
                residual = np.pad(left - kept, padding)
            for chunk in map(slice, *chunks.T):
                white[chunk] = self._refit(white[chunk], residual[chunk], loud[chunk])
                model[chunk] = self._coloured(white[chunk])
        return model[inside]

    def _refit(self, white: Floats, residual: Floats, loud: Flags) -> Floats:
        """Improve a model by iterated thresholding, with Nesterov's momentum."""
        size = white.size
        response = np.abs(fft.rfft(self.colour, size)) * self.whitener.gain(size)
        # Where the spectrum dips below its floor, a full step would overshoot.
        step = 1 / np.maximum(response, 1)
        gain = response * step
        target = fft.rfft(residual) * step + fft.rfft(white) * gain
        ahead = white
        for iteration in range(_ITERATIONS):
            bands = self._analyse(ahead + fft.irfft(target - gain * fft.rfft(ahead)))
            previous, white = (
                white,
                pywt.waverec(self._shrunk(bands, loud), self.wavelet, "periodization"),
            )
            ahead = white + iteration / (iteration + 3) * (white - previous)
        return white

    def _analyse(self, series: Floats) -> list[Floats]:
        bands: list[Floats] = []
        # Unlike wavedec, this does not warn when the filter is longer than a band.
        for _ in range(self.levels):
            series, details = pywt.dwt(series, self.wavelet, "periodization")
            bands.insert(0, details)
        return [series, *bands]

    def _loud_times(self, bands: list[Floats]) -> Flags:
        """Flag the samples under a coefficient that exceeds the threshold."""
        loud = np.zeros(2 * bands[-1].size, dtype=bool)
        for band in bands:
            loud.reshape(band.size, -1)[np.abs(band) > self.threshold] = True
        return loud

    def _shrunk(self, bands: list[Floats], first_loud: Flags) -> list[Floats]:
        """Shrink the coefficients at and beside the loud times, and drop the others."""
        if self.rule == "soft":
            return [band - np.clip(band, -self.threshold, self.threshold) for band in bands]
        # The loud times may shrink as the filter's echoes are explained, but never creep outwards.
        loud = ndimage.maximum_filter1d(first_loud & self._loud_times(bands), self.reach // 16 + 1)
        kept = []
        for band in bands:
            share = 1 - 1 / np.maximum(np.abs(band) / _GLITCH_FLOOR, 1) ** 2
            kept.append(band * share * _beside(loud, band.size, 2))
        return kept

    def _coloured(self, white: Floats) -> Floats:
        """Colour a model, and fade it to exactly zero where it is negligible."""
        fade = self.reach // 8
        kept = ndimage.maximum_filter1d(np.abs(white) > _NEGLIGIBLE, 4 * fade + 1)
        window = np.zeros(white.size)
        for start, stop in runs(kept):
            window[start:stop] = 1
            window[start : start + fade] *= rise(fade)
            window[stop - fade : stop] *= rise(fade)[::-1]
        return window * signal.fftconvolve(white, self.colour, mode="same")


def _beside(flags: Flags, cells: int, distance: int) -> Flags:
    """Cut flags into equal cells, and flag those within some cells of a true one."""
    return ndimage.maximum_filter1d(flags.reshape(cells, -1).any(axis=1), 2 * distance + 1)
