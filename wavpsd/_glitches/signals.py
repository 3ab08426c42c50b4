"""A protected signal: a rough waveform, and the ways in which the true one may differ from it.

The waveform's transform is multiplied by ``exp(i * sum(shift[k] * u[k](f)))``, for large errors,
and by ``sum(amplitude[k] * u[k](f))`` with complex amplitudes, for what is left of them. The
functions ``u`` are orthonormal under the whitened waveform's power. They are 1, ``f`` (time),
``f**(-5/3)`` (chirp mass), and powers of ``ln f`` (mass ratio, spins and all else).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg

from wavpsd._core.arrays import Complexes, Floats
from wavpsd._core.tapers import rise
from wavpsd._transforms.fourier import fast_even_length

from .filters import Filters

# The prior widths of the amplitudes, over the signal's SNR. A larger step in quadrature would no
# longer be a shift of phase, and would let the signal grow into a glitch.
_IN_PHASE = (3, 0.04, 0.025, 0.015, 0.01, 0.01, 0.007, 0.007)
_IN_QUADRATURE = (3, 0.15, 0.07, 0.04, 0.02, 0.015, 0.01, 0.01)
_SHIFTED = 3  # functions after the first
_LEAST_WIDTH = 0.06  # radians, of the prior of a shift
_LEAST_SNR = 12
_MOST_LAG, _USUAL_LAG = 0.3, 0.02  # seconds
_MOST_STRETCH = 0.14  # of a chirp's duration: 8% of its chirp mass
_GRID = 0.5  # radians
_TAIL = 1e-4  # of the energy, which may lie outside the times and frequencies used


class Match(NamedTuple):
    """The shifts that fit a waveform to some data, its SNR there, and what they cost a priori."""

    shifts: Floats
    snr: float
    penalty: float


class Signal:
    """A whitened signal as a sum of columns, whose amplitudes are fitted with the glitches'.

    Their prior has the given means, and the ridges are its inverse variances.
    """

    def __init__(self, first: int, columns: Floats, means: Floats, ridges: Floats) -> None:
        self.first, self.stop = first, first + columns.shape[1]
        self.columns, self.means, self.ridges = columns, means, ridges
        self.gram = columns @ columns.T
        self.amplitudes: Floats = np.zeros(len(columns))

    def cut(self, first: int, size: int) -> Floats:
        """Return the columns over a range of samples."""
        cut = np.zeros((len(self.columns), size))
        start, stop = max(first, self.first), min(first + size, self.stop)
        cut[:, start - first : stop - first] = self.columns[
            :, start - self.first : stop - self.first
        ]
        return cut

    def projected(self, residual: Floats) -> Floats:
        """Return the columns' products with a stretch, and the pull of the prior."""
        return self.columns @ residual[self.first : self.stop] + self.ridges * self.means

    def move(self, amplitudes: Floats, residual: Floats) -> None:
        """Change the amplitudes, and a stretch's residual with them."""
        residual[self.first : self.stop] -= (amplitudes - self.amplitudes) @ self.columns
        self.amplitudes = amplitudes

    def fit(self, residual: Floats) -> None:
        """Take the signal out of a stretch's residual, with all else held."""
        target = self.projected(residual) + self.gram @ self.amplitudes
        self.move(np.linalg.solve(self.gram + np.diag(self.ridges), target), residual)


class Guess:
    """The family of waveforms round a rough one, within a stretch."""

    def __init__(self, waveform: Floats, filters: Filters) -> None:
        self.second, self.filters = filters.second, filters
        energy = np.cumsum(whitened(waveform, filters) ** 2)
        first, early, late, last = np.searchsorted(
            energy, energy[-1] * np.array([_TAIL, 0.1, 0.9, 1 - _TAIL])
        )
        margin = 2 * self.second + int(_MOST_STRETCH * (last - first))
        self.first, self.stop = max(first - margin, 0), min(last + 2 * self.second, waveform.size)
        # The data are binned in frequency, which needs a whole number of bins.
        self.pooled = fast_even_length((self.stop - self.first + margin) // (2 * self.second) + 1)
        self.length = self.pooled * 2 * self.second
        transform = _transform(waveform[self.first : self.stop], filters, self.length)
        power = np.abs(transform) ** 2
        below = np.cumsum(power) / power.sum()
        low, slow, quick, high = np.searchsorted(below, [0.002, 0.1, 0.9, 1 - _TAIL / 10]) + 1
        self.bins = min(-(-high // self.pooled) * self.pooled, self.length // 2)
        self.transform = transform[: self.bins] / math.sqrt(power.sum())
        frequency = np.maximum(np.arange(self.bins), low) / slow
        raw = [np.ones(self.bins), np.arange(self.bins) / slow, frequency ** (-5 / 3)]
        raw += [np.log(frequency) ** k for k in range(1, len(_IN_PHASE) - 2)]
        weight = np.abs(self.transform)
        # The second block keeps the functions distinct for a waveform with hardly any bandwidth.
        matrix = np.vstack([(np.array(raw) * weight).T, 1e-7 * np.eye(len(raw))])
        self.mixing = linalg.qr(matrix, mode="economic")[1]
        self.functions = np.linalg.solve(self.mixing.T, np.array(raw))
        self.functions[0] = 1
        self.chirp, self.slow = raw[2], slow
        # The coefficient of f**(-5/3) that would make the waveform last as long as it does.
        sweep = 5 / 3 * (1 - min(quick / slow, 1e3) ** (-8 / 3)) + 0.1
        phase = 2 * np.pi * slow * (late - early) / self.length / sweep
        self.furthest = _MOST_STRETCH * phase * abs(self.mixing[2, 2]) + _GRID
        self.priors = np.append(
            0, (_LEAST_WIDTH + (self.furthest - _GRID) / np.array([3, 100])) ** -2
        )

    def search(self, residual: Floats) -> Match:
        """Return the best match to a stretch, over all lags and chirp masses."""
        product = self._product(residual).astype(np.complex64)
        step = _GRID / abs(self.mixing[2, 2])
        count = math.ceil(self.furthest / _GRID)
        turn = np.exp(-1j * step * self.chirp).astype(np.complex64)
        product *= np.exp(1j * count * step * self.chirp).astype(np.complex64)
        size = fft.next_fast_len(3 * self.bins // self.pooled)
        lags = fft.fftfreq(size) * 2
        penalty = np.where(np.abs(lags) < _MOST_LAG, _lag_cost(lags), np.inf)
        # Pooling bins takes a little from a lagged signal.
        best = -np.inf, 0, 0
        for index in range(-count, count + 1):
            pooled = np.einsum("ij->i", product.reshape(-1, self.pooled))
            score = (
                np.abs(fft.ifft(pooled, size, norm="forward") / np.sinc(lags / 2)) ** 2 - penalty
            )
            best = max(
                best, (score.max() - self.priors[1] * (index * _GRID) ** 2, index, score.argmax())
            )
            product *= turn
        slope = -2 * np.pi * self.slow * lags[best[2]] * self.second / self.length
        shifts = self.mixing[1 : 1 + _SHIFTED, 1:3] @ [slope, best[1] * step]
        return self.climb(residual, shifts)

    def climb(self, residual: Floats, shifts: Floats, steps: int = 5) -> Match:
        """Return the best match near given shifts, by Newton's method."""
        product, functions = self._product(residual), self.functions[: 1 + _SHIFTED]
        priors = self.priors
        best, score = Match(shifts, 0.0, 0.0), -np.inf
        for _ in range(steps + 1):
            turned = product * np.exp(-1j * (shifts @ functions[1:]))
            moments = functions @ turned.real + 1j * (functions @ turned.imag)
            power = abs(moments[0]) ** 2 + 1e-30
            if power - priors @ shifts**2 <= score:
                break
            score = power - priors @ shifts**2
            slope = np.linalg.solve(self.mixing[1:3, 1:3], shifts[:2])[0]
            lag = slope * self.length / (2 * np.pi * self.slow * self.second)
            best = Match(shifts, math.sqrt(power), float(_lag_cost(lag) + priors @ shifts**2))
            gradient = (moments[1:] * moments[0].conj()).imag - priors * shifts
            shifts = shifts + np.clip(gradient / (power + priors), -_GRID, _GRID)
        return best

    def signal(self, match: Match, residual: Floats) -> Signal:
        """Return the columns round a match, in phase with a stretch."""
        turn = np.exp(1j * (match.shifts @ self.functions[1 : 1 + _SHIFTED]))
        turn *= np.exp(1j * np.angle(np.sum(self._product(residual) * turn.conj())))
        shapes = self.functions * (self.transform * turn) / math.sqrt(2)
        columns = fft.irfft(np.vstack([shapes, 1j * shapes]), self.length, norm="ortho")
        widths, means = np.array([_IN_PHASE, _IN_QUADRATURE]), np.zeros((2, len(_IN_PHASE)))
        # In quadrature the functions are further shifts, which the prior draws back to none.
        chirps = slice(2, 1 + _SHIFTED)
        widths[1, chirps] = np.minimum(widths[1, chirps], self.priors[1:] ** -0.5)
        means[1, chirps] = -match.shifts[1:] * self.priors[1:] * widths[1, chirps] ** 2 * match.snr
        ridges = (widths.ravel() * max(match.snr, _LEAST_SNR)) ** -2
        return Signal(
            self.first, columns[:, : self.stop - self.first].copy(), means.ravel(), ridges
        )

    def _product(self, residual: Floats) -> Complexes:
        """Return the terms whose sum is the complex SNR of the waveform as it was given."""
        data = fft.rfft(residual[self.first : self.stop], self.length, norm="ortho")
        return math.sqrt(2) * data[: self.bins] * self.transform.conj()


def _lag_cost(seconds: Floats) -> Floats:
    return 3 * np.log1p((seconds / _USUAL_LAG) ** 2)


def whitened(waveform: Floats, filters: Filters) -> Floats:
    """Return a whitened waveform, on an arbitrary scale."""
    length = fast_even_length(waveform.size + 2 * filters.second)
    return fft.irfft(_transform(waveform, filters, length))[: waveform.size]


def _transform(waveform: Floats, filters: Filters, length: int) -> Complexes:
    """Return the whitened transform of a waveform, which the start of the data may have cut."""
    faded = waveform / np.abs(waveform).max()
    fade = min(filters.second // 4, waveform.size // 8)
    faded[:fade] *= rise(fade)
    plain, raised = filters.spectrum, filters.for_waveforms
    frequencies = fft.rfftfreq(length, 1 / filters.sample_rate)
    passed = np.interp(frequencies, plain.frequencies, np.sqrt(plain.values / raised.values))
    gain = filters.gain(length) * passed
    return fft.rfft(faded, length) * (gain / gain.max())
