"""A long real FFT done as two batches of short ones (the four-step algorithm).

The short transforms stay in the processor's cache, need no plan or scratch space the size of the
data, and unlike one long transform can be shared among threads. ``python -m benchmarks psd``
shows that this beats ``scipy.fft.rfft`` on long series, and that tapering only the ends beats
``scipy.signal.windows.tukey``.
"""

import numpy as np
from scipy import fft

from wavpsd._core.arrays import Complexes, Floats

_SHORTEST_SPLIT = 2**19
_ROW = 2**14
_BLOCK = 60_000  # not a power of two, whose strides would collide in the cache


def rfft(series: Floats, dtype: type = np.complex128) -> Complexes:
    """Return ``scipy.fft.rfft(series)``, worked out in double precision and stored as `dtype`."""
    size = series.size
    # Both factors must be even for the mirror image below to line up.
    rows = next((n for n in range(size // _ROW & ~1, 7, -2) if size % (2 * n) == 0), 0)
    if size < _SHORTEST_SPLIT or not rows:
        return fft.rfft(series).astype(dtype, copy=False)
    columns, half = size // rows, rows // 2
    grid = series.reshape(rows, columns)
    middle = np.empty((half + 1, columns), dtype=complex)
    turn = -2j * np.pi / size * np.arange(half + 1)[:, None]
    step = max(_BLOCK // rows, 64)
    within = np.exp(turn * np.arange(step))
    for first in range(0, columns, step):
        block = fft.rfft(grid[:, first : first + step].copy(), axis=0)
        block *= within[:, : block.shape[1]]
        np.multiply(block, np.exp(turn * first), out=middle[:, first : first + step])
    del series, grid  # frees a series that was made for this call
    middle = fft.fft(middle, overwrite_x=True)

    # Frequency k1 + rows * k2 is at middle[k1, k2]; the rows that are missing are mirror images.
    result: Complexes = np.empty((columns // 2 + 1, rows), dtype=dtype)
    mirrored = middle[half - 1 : 0 : -1, ::-1]
    for first in range(0, len(result), step):
        part = slice(first, min(first + step, len(result)))
        result[part, : half + 1] = middle[:, part].astype(dtype).T
        result[part, half + 1 :] = np.conj(mirrored[:, part].astype(dtype)).T
    return result.ravel()[: size // 2 + 1]


def fast_even_length(count: int) -> int:
    """Return the next length whose FFT is fast and has a bin at the Nyquist frequency."""
    return 2 * fft.next_fast_len(-(-count // 2))


def tapered_transform(
    samples: Floats, edge: Floats, length: int, *, gain: float = 1, dtype: type = np.complex128
) -> Complexes:
    """Return the real FFT of the samples, with a rising edge on each end, padded to a length."""
    return rfft(tapered(samples, edge, length, gain), dtype)


def tapered(samples: Floats, edge: Floats, length: int = 0, gain: float = 1) -> Floats:
    """Return some samples times a gain, with a rising edge on each end, padded to any length."""
    padded = np.empty(max(length, samples.size))
    np.multiply(samples, gain, out=padded[: samples.size])
    padded[: edge.size] *= edge
    padded[samples.size - edge.size : samples.size] *= edge[::-1]
    padded[samples.size :] = 0
    return padded


def taper_energy(count: int, edge: Floats) -> float:
    """Return the sum of the squares of the taper that `tapered_transform` applies."""
    return float(count - 2 * edge.size + 2 * np.sum(edge**2))


def taper_correlation(count: int, edge: Floats, length: int) -> float:
    """Return how many bins of `tapered_transform` make one independent value."""
    return length * taper_energy(count, edge**2) / taper_energy(count, edge) ** 2
