"""The wavelet packet transform, as PyWavelets defines it, worked out in the frequency domain.

Level ``j`` has ``2**j`` nodes, laid out ``[node, time]`` in order of frequency: node ``k`` covers
``k`` to ``k + 1`` times ``rate / 2**(j + 1)``. The transform is periodic and orthogonal, so
white noise has the same variance in its coefficients as in its samples.
"""

import numpy as np
import pywt
from scipy import fft

from wavpsd._core.arrays import Complexes, Floats, Integers
from wavpsd._core.options import unknown_name

_BLOCK = 2**14  # coefficients at a time, to stay in the processor's cache


def checked_wavelet(name: str) -> pywt.Wavelet:
    """Return PyWavelets' discrete wavelet of that name."""
    if name not in (names := pywt.wavelist(kind="discrete")):
        raise unknown_name("wavelet", name, names)
    return pywt.Wavelet(name)


def orthogonal_wavelet(name: str) -> pywt.Wavelet:
    """Return the wavelet of that name, if its transform conserves power."""
    wavelet = checked_wavelet(name)
    # PyWavelets calls dmey orthogonal, but it gains 0.2% in power at every level.
    if not wavelet.orthogonal or abs(np.sum(np.square(wavelet.dec_lo)) - 1) > 1e-6:
        raise ValueError(
            f"wavelet {name!r} does not conserve power; choose from the sym, db and coif families"
        )
    return wavelet


def packets_of(series: Floats, wavelet: pywt.Wavelet, level: int) -> Floats:
    """Return the packets of a real series, whose length is a multiple of ``2**level``."""
    rows = split_transform(fft.fft(series, norm="ortho"), wavelet, level)
    return rows.real[frequency_order(level)]


def split_transform(transform: Complexes, wavelet: pywt.Wavelet, level: int) -> Complexes:
    """Return the packets of a complex series from its orthonormal FFT. Overwrites `transform`.

    A split takes two products for each value, however long the filters are, which is faster than
    ``pywt.dwt``. Node ``k`` is in row ``frequency_order(level)[k]``.
    """
    size = transform.size
    gains = [_gains(taps, size, transform.real.dtype) for taps in (wavelet.dec_lo, wavelet.dec_hi)]
    for depth in range(level):
        halves = transform.reshape(2**depth, 2, -1)
        length = halves.shape[2]
        columns = min(length, _BLOCK)
        for first in range(0, length, columns):
            part = slice(first, first + columns)
            # Decimation folds each frequency onto the one half a period above it.
            low, high = (gain[: -1 : 2**depth][part].copy() for gain in gains)
            low_above, high_above = (gain[: 0 : -(2**depth)][part].conj() for gain in gains)
            rows = _BLOCK // columns
            for row in range(0, len(halves), rows):
                below, above = halves[row : row + rows, :, part].transpose(1, 0, 2)
                smooth, detail = below * low, below * high
                np.add(smooth, above * low_above, out=below)
                np.add(detail, above * high_above, out=above)
    return fft.ifft(transform.reshape(2**level, -1), norm="ortho", overwrite_x=True)


def frequency_order(level: int) -> Integers:
    """Return the rows of `split_transform` from the lowest band to the highest."""
    bands = np.arange(2**level)
    return bands ^ (bands >> 1)


def _gains(taps: list[float], size: int, dtype: np.dtype) -> Complexes:
    """Return a filter's response from 0 to Nyquist, aligned as in PyWavelets' periodic mode."""
    impulse = np.zeros(size, dtype)
    np.add.at(impulse, (np.arange(len(taps)) - len(taps) // 2) % size, np.divide(taps, np.sqrt(2)))
    return fft.rfft(impulse)


def delays(wavelet: pywt.Wavelet, level: int) -> Floats:
    """Return by how many time bins each node lags an impulse in the middle of a bin."""
    bins = 2 * wavelet.dec_len
    impulse = np.zeros(bins << level)
    impulse[impulse.size // 2 + 2 ** (level - 1)] = 1
    power = packets_of(impulse, wavelet, level) ** 2
    return power @ (np.arange(bins) - bins // 2) / power.sum(axis=1)
