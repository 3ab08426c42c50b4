"""The inner product of Gaussian noise that has a level in each time-frequency pixel.

A whitened transform w is split into complex WDM pixels y, 4 Hz by 1/8 s, which share out its power.
With a level L in each, <w, w> is the sum of |y|^2 / L. Only the channels in which L is not always 1
have to be transformed.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from wavpsd._core.arrays import Complexes, Floats, Integers

from .band_power import channel_window
from .pixels import PixelWeights


def padded(white: Complexes, half: int) -> Complexes:
    """Put whitened transforms between zeros that fill out the channels, ``half`` bins apart."""
    size = white.shape[-1]
    whole = np.zeros((*white.shape[:-1], (size // half + 4) * half), complex)
    whole[..., half : half + size] = white
    return whole


def pixels_of(whole: Complexes, window: Floats, channels: Integers) -> Complexes:
    """Return some channels of `padded` transforms, laid out ``[..., channel, time]``."""
    slices = sliding_window_view(whole, window.size, axis=-1)[..., :: window.size // 2, :]
    return fft.ifft(slices[..., channels, :] * window, norm="ortho", overwrite_x=True)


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
        inside = np.flatnonzero(self._gain) // self._half
        channels = np.union1d(inside, inside + 1)
        change = weights.of_channels(channels) - 1
        busy = change.any(axis=1)
        self._channels, self._change = channels[busy], change[busy].ravel()
        self._weighted_data = self._weighted(data, lambda pixels: pixels * self._change)
        self.data_norm = self.with_data(data).real

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_bins" in state:  # release 0.2 kept a range of channels
            first = vars(self).pop("_bins").start // self._half
            self._channels = first + np.arange(self._change.size // self._window.size)
            self._change = 2 * self._change

    def with_data(self, signal: Complexes) -> complex:
        """Return the product of the signal's conjugate with the data."""
        return complex(np.vdot(signal, self._weighted_data))

    def norm(self, signal: Complexes) -> float:
        """Return the signal's product with itself."""
        return self._norm_and_pixels(signal)[0]

    def _norm_and_pixels(self, signal: Complexes) -> tuple[float, Complexes]:
        white = padded(signal * self._gain, self._half)
        pixels = pixels_of(white, self._window, self._channels).ravel()
        return float((np.vdot(white, white) + np.vdot(pixels, pixels * self._change)).real), pixels

    def _weighted(self, signal: Complexes, added: Callable[[Complexes], Complexes]) -> Complexes:
        """Divide a transform by the PSD, with a function of its pixels added to them."""
        half = self._half
        white = padded(signal * self._gain, half)
        pixels = added(pixels_of(white, self._window, self._channels).ravel())
        slices = fft.fft(pixels.reshape(-1, 2 * half), norm="ortho") * self._window
        halves = white.reshape(-1, half)
        halves[self._channels] += slices[:, :half]
        halves[self._channels + 1] += slices[:, half:]
        return white[half : half + self._gain.size] * self._gain

    @property
    def _half(self) -> int:
        return self._window.size // 2
