"""Tapers that take a series smoothly to zero at its ends, and the transform of tapered data."""

import numpy as np
from scipy import fft

from ._arrays import Complexes, Floats
from ._fourier import rfft


def rise(count: int) -> Floats:
    """Return a raised cosine from 0 to 1, sampled so that it and its mirror image sum to 1."""
    return np.sin(np.pi / 2 * (np.arange(count) + 0.5) / max(count, 1)) ** 2


def cross_fade(count: int) -> Floats:
    """Return a rising gain whose square and its mirror image's sum to 1."""
    return np.sin(np.pi / 2 * rise(count))


def fast_even_length(count: int) -> int:
    """Return the next length whose FFT is fast and has a bin at the Nyquist frequency."""
    return 2 * fft.next_fast_len(-(-count // 2))


def tapered_transform(
    samples: Floats, edge: Floats, length: int, *, gain: float = 1, dtype: type = np.complex128
) -> Complexes:
    """Return the real FFT of the samples, with a rising edge on each end, padded to a length."""
    padded = np.zeros(length)
    np.multiply(samples, gain, out=padded[: samples.size])
    padded[: edge.size] *= edge
    padded[samples.size - edge.size : samples.size] *= edge[::-1]
    return rfft(padded, dtype)


def taper_energy(count: int, edge: Floats) -> float:
    """Return the sum of the squares of the taper that `tapered_transform` applies."""
    return float(count - 2 * edge.size + 2 * np.sum(edge**2))
