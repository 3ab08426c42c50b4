"""Inpaint holes in a series, so that the over-whitened series is zero in them.

With C the noise's covariance, and A the columns of the identity that lie in the holes, the filling
x solves (A' C^-1 A) x = -A' C^-1 d. It is the noise's mean there, given all the other samples.

C^-1 is applied by FFT. The padding between the series' end and its start is one more hole, so
the series need not be periodic. The equations span as many decades as the spectrum, which is too
many to solve directly. So each hole's own Toeplitz matrix, with its range cut, only preconditions
conjugate gradients.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, linalg

from wavpsd._core.arrays import Flags, Floats, runs

from .fourier import fast_even_length
from .whitening import Whitener

#: Levinson's recursion takes a time that grows as the square of a hole's samples.
LONGEST_HOLE = 2**16
_RIDGE = 1e-12  # of the preconditioner's diagonal, so that rounding leaves it positive definite
_TOLERANCE = 1e-12  # of the whitened power of the filled series
_MOST_STEPS = 500


def fill_holes(samples: Floats, holes: Flags, whitener: Whitener) -> Floats:
    """Return the values of the samples that are flagged, whose own values are not read."""
    padding = int(np.clip(2 * whitener.sample_rate, 2**10, 2**14))  # 2 s of a detector's strain
    size = fast_even_length(samples.size + padding)
    unknown = np.pad(holes, (0, size - samples.size), constant_values=True)
    offset = samples[~holes].mean()
    series: Floats = np.zeros(size)
    series[~unknown] = samples[~holes] - offset
    scale = np.abs(series).max()
    if not scale:
        return np.full(np.count_nonzero(holes), offset)
    amplitude = whitener.amplitude(size)
    weights = (amplitude.min() / amplitude) ** 2
    weights[0] = 0  # an offset is no noise
    # With a known sample first, no hole is split between the two ends.
    first = int(np.argmin(unknown))
    series = _solved(np.roll(series / scale, -first), np.roll(unknown, -first), weights)
    return np.roll(series, first)[: samples.size][holes] * scale + offset


def _solved(series: Floats, unknown: Flags, weights: Floats) -> Floats:
    """Minimise a periodic series' whitened power over its unknown samples. Overwrites `series`."""
    lags = fft.irfft(weights)
    lengths = np.diff(runs(unknown)).ravel().tolist()
    inverses = {length: _toeplitz_inverse(lags[:length]) for length in set(lengths)}
    bounds = np.cumsum(lengths)[:-1]

    def over_whitened(values: Floats) -> Floats:
        return fft.irfft(fft.rfft(values) * weights)

    # SciPy's solver keeps no earlier directions, and at this range rounding soon brings them back.
    earlier: list[tuple[Floats, Floats]] = []
    trial = np.zeros(series.size)
    for _ in range(_MOST_STEPS):
        gradient = over_whitened(series)
        power, gradient = series @ gradient, gradient[unknown]
        step = np.concatenate([inverses[part.size](part) for part in np.split(gradient, bounds)])
        if step @ gradient <= _TOLERANCE * power:
            return series
        for direction, image in earlier:
            step -= (step @ image) * direction
        trial[unknown] = step
        image = over_whitened(trial)[unknown]
        norm = np.sqrt(step @ image)
        earlier.append((step / norm, image / norm))
        series[unknown] -= (step @ gradient) / norm**2 * step
    raise ValueError(
        f"the filling of the holes did not converge in {_MOST_STEPS} steps: they are too many and "
        "too close for a spectrum of this range; join those that lie close together"
    )


def _toeplitz_inverse(lags: Floats) -> Callable[[Floats], Floats]:
    """Return what multiplies by a Toeplitz matrix's inverse, by Gohberg and Semencul's formula."""
    count = lags.size
    column = linalg.solve_toeplitz(np.append(lags[0] * (1 + _RIDGE), lags[1:]), np.eye(1, count)[0])
    size = fft.next_fast_len(2 * count, real=True)
    factors = fft.rfft([column, np.append(0, column[:0:-1])], size)

    def multiply(vector: Floats) -> Floats:
        halves = fft.irfft(factors.conj() * fft.rfft(vector, size), size)[:, :count]
        first, second = factors * fft.rfft(halves, size)
        return fft.irfft(first - second, size)[:count] / column[0]

    return multiply
