"""Weight whitened data by the level of the noise in each time-frequency pixel.

A whitened transform w is split into complex WDM pixels y, 4 Hz by 1/8 s, which share out its power.
With a level L in each, <w, w> is the sum of |y|^2 / L. The weighting is symmetric and positive, and
a signal's norm does not depend on its phase. Channels in which L is always 1 are not transformed.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from wavpsd._core.arrays import Complexes, Floats, Integers, squared_magnitude

from .band_power import bin_length, channel_window
from .levels import Levels


def padded(white: Complexes, half: int) -> Complexes:
    """Zero-pad whitened transforms at both ends, to whole channels that are `half` bins apart."""
    size = white.shape[-1]
    whole = np.zeros((*white.shape[:-1], (size // half + 4) * half), complex)
    whole[..., half : half + size] = white
    return whole


def pixels_of(whole: Complexes, window: Floats, channels: Integers) -> Complexes:
    """Return some channels of `padded` transforms, laid out ``[..., channel, time]``."""
    slices = sliding_window_view(whole, window.size, axis=-1)[..., :: window.size // 2, :]
    return fft.ifft(slices[..., channels, :] * window, norm="ortho", overwrite_x=True)


def _plus_pixels(
    white: Complexes, window: Floats, channels: Integers, added: Callable[[Complexes], Complexes]
) -> Complexes:
    """Return `white` with ``added(pixels)`` added to the flattened pixels of some channels."""
    half = window.size // 2
    whole = padded(white, half)
    pixels = added(pixels_of(whole, window, channels).ravel())
    slices = fft.fft(pixels.reshape(-1, window.size), norm="ortho") * window
    halves = whole.reshape(-1, half)
    halves[channels] += slices[:, :half]
    halves[channels + 1] += slices[:, half:]
    return whole[half : half + white.size]


class PixelWeights:
    """The weights of one stretch of time, which act on its real FFT and so are periodic.

    Attributes
    ----------
    values : numpy.ndarray
        The level to the power `exponent`, laid out ``[channel, time]``.
    """

    def __init__(
        self, levels: Levels, start: float, sample_rate: float, length: int, exponent: float = -1
    ) -> None:
        half = max(round(length / (2 * bin_length(sample_rate))), 1)
        duration = length / sample_rate
        self._channels = np.arange(2 * -(-(length // 2) // (2 * half)) + 1)
        self._window = channel_window(2 * half)
        times = start + np.arange(2 * half) * (duration / (2 * half))
        self.values = levels.on_grid(times, self._channels * (half / duration)) ** exponent
        # The channels at 0 Hz and at Nyquist have no quadrature.
        self.values[[0, -1]] = 1

    def of_channels(self, channels: Integers) -> Floats:
        """Return the weights of some channels, of which any past the last have its weights."""
        return self.values[np.minimum(channels, len(self.values) - 1)]

    def power(self, transform: Complexes) -> Floats:
        """Share out ``sum(abs(transform)**2)`` among the pixels."""
        whole = padded(transform, self._window.size // 2)
        return squared_magnitude(pixels_of(whole, self._window, self._channels))

    def apply(self, transform: Complexes) -> Complexes:
        """Return the FFT of the weighted series."""
        channels = np.flatnonzero((self.values != 1).any(axis=1))
        change = self.values[channels].ravel() - 1
        return _plus_pixels(transform, self._window, channels, lambda pixels: pixels * change)


class InnerProduct:
    """The inner product of one segment's data with signals, under a level in each pixel.

    Its arguments are Fourier transforms in units of strain / Hz, on the grid of the density.

    Attributes
    ----------
    data_norm : float
        The data's product with itself.
    density : numpy.ndarray
        The PSD that whitens the data, which is infinite outside the band.
    """

    def __init__(
        self, weights: PixelWeights, data: Complexes, density: Floats, duration: float
    ) -> None:
        self.density = density
        self._gain = np.sqrt(4 / (duration * density))
        self._window = channel_window(weights.values.shape[1])
        inside = np.flatnonzero(self._gain) // (self._window.size // 2)
        channels = np.union1d(inside, inside + 1)
        change = weights.of_channels(channels) - 1
        busy = change.any(axis=1)
        self._channels, self._change = channels[busy], change[busy].ravel()
        self._weighted_data = self._weighted(data, lambda pixels: pixels * self._change)
        self.data_norm = self.with_data(data).real

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_bins" in state:  # release 0.2 kept a range of channels
            first = vars(self).pop("_bins").start // (self._window.size // 2)
            self._channels = first + np.arange(self._change.size // self._window.size)
            self._change = 2 * self._change

    def with_data(self, signal: Complexes) -> complex:
        """Return the product of the signal's conjugate with the data."""
        return complex(np.vdot(signal, self._weighted_data))

    def norm(self, signal: Complexes) -> float:
        """Return the signal's product with itself."""
        return self._norm_and_pixels(signal)[0]

    def _norm_and_pixels(self, signal: Complexes) -> tuple[float, Complexes]:
        white = padded(signal * self._gain, self._window.size // 2)
        pixels = pixels_of(white, self._window, self._channels).ravel()
        return float((np.vdot(white, white) + np.vdot(pixels, pixels * self._change)).real), pixels

    def _weighted(self, signal: Complexes, added: Callable[[Complexes], Complexes]) -> Complexes:
        """Whiten a transform, add ``added(pixels)`` to its pixels, and whiten it again."""
        return _plus_pixels(signal * self._gain, self._window, self._channels, added) * self._gain
