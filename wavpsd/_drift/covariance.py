"""The inner product of Gaussian noise that has a level in each pixel, and uncertain glitches.

A whitened transform w is split into complex WDM pixels, 4 Hz by 1/8 s, which share out its power.
Each is divided by the square root of its level, to give y. The glitches add a covariance of low
rank, with orthonormal modes q and variances v, so by Woodbury's identity

    <w, w> = |y|^2 - sum over modes of v / (1 + v) |q* y|^2.

That is what is left when the glitches are integrated out. The modes are complex, so a signal's
norm does not depend on its phase, and each is kept only on the pixels that the glitches reach.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg

from wavpsd._core.arrays import Complexes, Floats, Integers, squared_magnitude

from .band_power import channel_window
from .pixels import PixelWeights

#: Each call yields the transforms of the same shapes, whose amplitudes are standard normal.
Shapes = Callable[[], Iterable[Complexes]]

# Variances are in units of the noise's.
_FAINTEST_MODE = 0.01  # would widen no error bar by over 0.5%
_LEFT_OUTSIDE = 0.01  # the glitches' variance, in all, on the pixels that are dropped
_UNSEEN = 25.0  # the square of an SNR that a glitch may have without showing in the data


class InnerProduct:
    """The inner product of one segment's data with signals, under a model of its noise.

    Its arguments are Fourier transforms in units of strain / Hz, on the grid of the density.

    Attributes
    ----------
    data_norm : float
        The data's product with itself.
    density : numpy.ndarray
        The PSD that whitens the data, which is infinite outside the band.
    """

    def __init__(
        self,
        weights: PixelWeights,
        data: Complexes,
        density: Floats,
        duration: float,
        glitches: Shapes | None = None,
    ) -> None:
        self.density = density
        self._gain = np.sqrt(4 / (duration * density))
        self._window = channel_window(weights.values.shape[1])
        inside = np.flatnonzero(self._gain) // self._half
        self._channels = np.union1d(inside, inside + 1)
        level_weights = weights.values[np.minimum(self._channels, len(weights.values) - 1)]
        self._change = level_weights.ravel() - 1
        self._support: Integers = np.empty(0, np.intp)
        self._modes: Complexes = np.empty((0, 0), complex)
        if glitches is not None:
            self._add_glitches(glitches, data)
        self._drop_idle_channels()
        self._weighted_data = self.weighted(data)
        self.data_norm = self.with_data(data).real

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_bins" in state:  # an earlier release kept a range of channels, and no glitches
            first = vars(self).pop("_bins").start // self._half
            self._channels = first + np.arange(self._change.size // self._window.size)
            self._change = 2 * self._change
            self._support, self._modes = np.empty(0, np.intp), np.empty((0, 0), complex)

    @property
    def rank(self) -> int:
        """The number of the glitches' modes."""
        return len(self._modes)

    def with_data(self, signal: Complexes) -> complex:
        """Return the product of the signal's conjugate with the data."""
        return complex(np.vdot(signal, self._weighted_data))

    def norm(self, signal: Complexes) -> float:
        """Return the signal's product with itself."""
        white = self._whitened(signal)
        total = np.vdot(white, white).real
        if self._channels.size:
            pixels = self._pixels(white)
            shared = self._modes @ pixels[self._support]
            total += np.vdot(pixels, pixels * self._change).real - np.vdot(shared, shared).real
        return float(total)

    def weighted(self, signal: Complexes) -> Complexes:
        """Divide by the covariance, so that ``numpy.vdot(a, weighted(b))`` is the product."""
        white, half = self._whitened(signal), self._half
        if self._channels.size:
            pixels = self._pixels(white)
            shared = self._modes @ pixels[self._support]
            pixels *= self._change
            pixels[self._support] -= (shared.conj() @ self._modes).conj()
            slices = fft.fft(pixels.reshape(-1, 2 * half), norm="ortho") * self._window
            halves = white.reshape(-1, half)
            halves[self._channels] += slices[:, :half]
            halves[self._channels + 1] += slices[:, half:]
        return white[half : half + self._gain.size] * self._gain

    @property
    def _half(self) -> int:
        return self._window.size // 2

    def _whitened(self, transform: Complexes) -> Complexes:
        """Whiten, between zeros that fill out the channels at the two ends."""
        half, size = self._half, self._gain.size
        white = np.zeros((size // half + 4) * half, complex)
        np.multiply(transform, self._gain, out=white[half : half + size])
        return white

    def _pixels(self, white: Complexes) -> Complexes:
        slices = sliding_window_view(white, self._window.size)[:: self._half][self._channels]
        slices *= self._window
        return fft.ifft(slices, norm="ortho", overwrite_x=True).ravel()

    def _add_glitches(self, glitches: Shapes, data: Complexes) -> None:
        scale = np.sqrt(1 + self._change)

        def scaled(transform: Complexes) -> Complexes:
            return self._pixels(self._whitened(transform)) * scale

        # A vast variance means only that the amplitude is free. Pixels matter by what is there.
        seen, variance = scaled(data), np.zeros(scale.size)
        for shape in map(scaled, glitches()):
            power = squared_magnitude(shape)
            if (total := power.sum()) > 0:
                likely = _UNSEEN + abs(np.vdot(shape, seen)) ** 2 / total
                variance += power * min(1, likely / total)
        order = np.argsort(variance)
        support = np.sort(order[np.cumsum(variance[order]) > _LEFT_OUTSIDE])
        if not support.size:
            return
        # Half of each real shape's variance goes to its quadrature.
        rows = np.array([scaled(shape)[support] for shape in glitches()]).conj() / np.sqrt(2)
        variances, vectors = linalg.eigh(rows @ rows.conj().T)
        kept = variances > _FAINTEST_MODE
        mixing = vectors[:, kept].conj().T / np.sqrt(1 + variances[kept, None])
        self._support, self._modes = support, (mixing @ rows) * scale[support]

    def _drop_idle_channels(self) -> None:
        """Keep the channels in which the level is not 1 throughout, or a glitch lies."""
        bins = self._window.size
        change = self._change.reshape(-1, bins)
        busy = change.any(axis=1)
        busy[self._support // bins] = True
        self._support -= np.cumsum(~busy)[self._support // bins] * bins
        self._channels, self._change = self._channels[busy], change[busy].ravel()
