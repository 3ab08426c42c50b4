"""The wavelet packet transform, a level at a time and in place.

Level ``j`` has ``2**j`` nodes, laid out ``[node, time]`` in order of frequency: node ``k`` covers
``k`` to ``k + 1`` times ``rate / 2**(j + 1)``. The transform is periodic and orthogonal, so
white noise has the same variance in its coefficients as in its samples.
"""

import numpy as np
import pywt
from scipy import fft

from wavpsd._core.arrays import Complexes, Floats, Integers
from wavpsd._core.options import unknown_name

_BLOCK = 2**16  # coefficients transformed at a time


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


def split_in_place(series: Floats, wavelet: pywt.Wavelet, level: int) -> Floats:
    """Overwrite a series, whose length is a multiple of ``2**level``, with its packets."""
    nodes = series.reshape(1, -1)
    for _ in range(level):
        count, length = nodes.shape
        halves = nodes.reshape(count, 2, length // 2)
        rows = 2 * max(1, _BLOCK // length)
        for first in range(0, count, rows):
            low, high = pywt.dwt(nodes[first : first + rows], wavelet, "periodization")
            # Decimation mirrors the spectrum of the odd nodes, so their children swap places.
            even, odd = halves[first : first + rows : 2], halves[first + 1 : first + rows : 2]
            even[:, 0], even[:, 1] = low[::2], high[::2]
            odd[:, 0], odd[:, 1] = high[1::2], low[1::2]
        nodes = halves.reshape(2 * count, length // 2)
    return nodes


def split_transform(transform: Complexes, wavelet: pywt.Wavelet, level: int) -> Complexes:
    """Return the packets of a complex series from its orthonormal FFT, which is overwritten.

    A split then takes two products for each value, however long the filters are. Node ``k`` is in
    row ``frequency_order(level)[k]``.
    """
    size = transform.size
    gains = [_gains(taps, size, transform.real.dtype) for taps in (wavelet.dec_lo, wavelet.dec_hi)]
    for depth in range(level):
        halves = transform.reshape(2**depth, 2, -1)
        length = halves.shape[2]
        columns = min(length, _BLOCK // 4)
        for first in range(0, length, columns):
            part = slice(first, first + columns)
            # Decimation folds each frequency onto the one half a period above it.
            low, high = (gain[: -1 : 2**depth][part].copy() for gain in gains)
            low_above, high_above = (gain[: 0 : -(2**depth)][part].conj() for gain in gains)
            rows = _BLOCK // 4 // columns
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
    power = split_in_place(impulse, wavelet, level) ** 2
    return power @ (np.arange(bins) - bins // 2) / power.sum(axis=1)
