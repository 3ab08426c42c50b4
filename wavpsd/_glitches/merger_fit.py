"""Fit a merger to whitened strain that may hold a glitch too, and judge the fit.

The fit is made on short Fourier tiles, with the heavy-tailed cost ``log(1 + power / scale)``: tiles
that a glitch spoils lose their weight, however loud it is. A merger then leaves nothing but noise
along most of its track. A glitch leaves a residual in the very tiles that the waveform fills.
"""

import copy
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, ndimage

from wavpsd._core.arrays import Complexes, Floats, squared_magnitude
from wavpsd._signals.binaries import Binary, component_masses, frequency_before

from .merger_verdict import Verdict

#: The search and the fit work at this sample rate, from this frequency up.
RATE, LOWEST = 1024, 18.0
#: Seconds of a window that follow the merger.
AFTER = 0.25

_TILE, _HOP = 64, 16
_TAPER = np.sin(np.pi * (np.arange(_TILE) + 0.5) / _TILE) ** 2 / math.sqrt(3 * _TILE / 8)
_PER_TILE = 2 * _HOP / _TILE  # SNR squared for each unit of the overlapping tiles' power
_OUTLIER = 8.0  # power, in units of the noise's, at which a tile has lost half its weight
_CLIPPED = 5.0  # standard deviations
_ON_TRACK = 3.0  # times the waveform's amplitude in a tile
_NOISE_ALLOWED = 2.5  # smoothed power that plain noise seldom exceeds
_MISMATCH_ALLOWED = 0.06  # of the waveform's power: precession and higher modes are not modelled
_LEAST = np.array([math.log(0.8), 0.04, -0.9, -np.inf])
_MOST = np.array([math.log(220.0), 0.25, 0.95, np.inf])
_NUDGES = np.array([1e-7, -1e-6, 1e-5])
_REACH = np.array([0.3, 0.08, 0.4, 0.05])  # the scale of a bold step in each parameter
# The fit leans towards equal masses without spin. Blips are best mimicked far from there.
_USUAL, _LEANING = np.array([0, 0.25, 0, 0]), np.array([0, 0.08**-2, 0.4**-2, 0])
_STEPS = 12


class Merger(NamedTuple):
    """A binary whose spins are equal and aligned. The time is from the strain's first sample."""

    log_chirp_mass: float
    eta: float
    spin: float
    time: float

    @property
    def binary(self) -> Binary:
        """The same in full."""
        masses = component_masses(math.exp(self.log_chirp_mass), self.eta)
        return Binary(*masses, self.time, (0.0, 0.0, self.spin) * 2)

    def last_seconds(self, seconds: float, period: int) -> Complexes:
        """Return the transform, over a period, of the end of the signal. It merges at time 0."""
        low = max(LOWEST, frequency_before(math.exp(self.log_chirp_mass), seconds))
        size = period * RATE // 2 + 1
        fade = np.clip((np.arange(size) / (period * low) - 1) * 10, 0, 1)
        return 1e21 * self.binary.transform(1 / period, low, size) * fade


class Window:
    """Some seconds of whitened strain that end just after a merger, and a fit to them."""

    def __init__(self, white: Floats, gain: Floats, merger: Merger) -> None:
        self.gain, self.period = gain, 2 * (gain.size - 1) // RATE
        self.start = round((merger.time + AFTER - self.period) * RATE)
        self._samples = excerpt(white, self.start, self.period * RATE)
        self.tiles = tiles_of(self._samples)
        times = self.start + _TILE // 2 + _HOP * np.arange(len(self.tiles))
        self._present = ((times >= 0) & (times < white.size))[:, None]
        self._omega = 2 * np.pi * np.arange(gain.size) / self.period
        self._begin(merger)

    def _begin(self, merger: Merger) -> None:
        self.merger, self._shape = merger, self._whitened(merger)
        self._cost, self.amplitude, self._residual = self._scaled(self._shape, self.tiles)

    @property
    def waveform(self) -> Floats:
        """The fitted signal, whitened, from the sample ``start`` on."""
        return fft.irfft(self.amplitude * self._shape)

    @property
    def robust_samples(self) -> Floats:
        """The samples, with what the waveform does not explain limited to a modest size."""
        return self.waveform + limited(self._samples - self.waveform, _CLIPPED)

    def better_from(self, merger: Merger) -> "Window":
        """Return the fit from another starting point, or this one if it is no worse."""
        other = copy.copy(self)
        other._begin(merger)
        other.refine()
        return min(self, other, key=lambda fit: fit._cost + _penalty(fit.merger))

    def verdict(self) -> Verdict:
        """Measure how well the fit holds."""
        power = squared_magnitude(self.tiles - self._residual)
        signal, left = (
            ndimage.gaussian_filter(values, (2.0, 1.0), mode=("wrap", "nearest"), truncate=2.5)
            for values in (power, squared_magnitude(self._residual))
        )
        total = max(float(power.sum()), 1e-30)
        quiet = float(power[left < _NOISE_ALLOWED + _MISMATCH_ALLOWED * signal].sum())
        # The rest looks at the track alone, so that a glitch beside it does not count.
        most = _ON_TRACK * np.sqrt(signal) + 1e-30
        data = fft.rfft(self.waveform + limited(self._samples - self.waveform, most))
        below = np.cumsum(squared_magnitude(self._shape))
        middle, last = np.searchsorted(below, below[-1] * np.array([1 / 2, 2 / 3]))
        end = self.amplitude * self._shape[last:]
        return Verdict(
            snr=math.sqrt(total * _PER_TILE),
            share=quiet / total,
            chirp=self._chirp_evidence(data) - _penalty(self.merger),
            frequency=float(middle / self.period),
            ending=float(np.vdot(end, data[last:]).real / max(np.vdot(end, end).real, 1e-30)),
        )

    def refine(self) -> None:
        """Improve the parameters by damped Gauss-Newton steps."""
        damping = 1.0
        for _ in range(_STEPS):
            slopes = self._slopes()
            columns = np.vstack([slopes, self._shape, 1j * self._shape]) * self.amplitude
            weight = self._present * _PER_TILE / (1 + squared_magnitude(self._residual) / _OUTLIER)
            root = np.sqrt(weight)
            design = (tiles_of(fft.irfft(columns)) * root).reshape(len(columns), -1).view(float)
            normal, pull = design @ design.T, design @ (self._residual * root).ravel().view(float)
            for _ in range(3):
                merger, shape = self._moved(self._step(normal, pull, damping), slopes)
                cost, amplitude, residual = self._scaled(shape, self._residual)
                gained = self._cost + _penalty(self.merger) - cost - _penalty(merger)
                if gained > 0:
                    break
                damping *= 10
            else:
                return
            self.merger, self._shape, damping = merger, shape, damping / 3
            self._cost, self.amplitude, self._residual = cost, amplitude, residual
            if gained < 1:
                return

    def _chirp_evidence(self, data: Complexes) -> float:
        size, padded = np.abs(self._shape), 2 * self._samples.size
        burst = squared_magnitude(fft.ifft(data * size, padded, norm="forward")).max()
        return float((abs(np.vdot(self._shape, data)) ** 2 - burst) / (size @ size) * 4 / padded)

    def _whitened(self, merger: Merger) -> Complexes:
        shift = np.exp(-1j * self._omega * (merger.time - self.start / RATE))
        return merger.last_seconds(0.9 * (self.period - 2 * AFTER), self.period) * self.gain * shift

    def _scaled(self, shape: Complexes, residual: Complexes) -> tuple[float, complex, Complexes]:
        """Fit the amplitude and phase, from the weights that some earlier residual gives."""
        pair = tiles_of(fft.irfft([shape, 1j * shape])) * self._present
        flat, data = pair.reshape(2, -1).view(float), self.tiles.ravel().view(float)
        power = squared_magnitude(residual)
        for _ in range(3):
            weighted = flat / np.repeat(1 + power.ravel() / _OUTLIER, 2)
            parts = np.linalg.lstsq(weighted @ flat.T, weighted @ data, rcond=None)[0]
            residual = self.tiles - parts[0] * pair[0] - parts[1] * pair[1]
            power = squared_magnitude(residual)
        cost = _PER_TILE * _OUTLIER * float(np.log1p(power / _OUTLIER).sum())
        return cost, complex(*parts), residual

    def _slopes(self) -> Complexes:
        """Return the waveform's derivative by each parameter."""
        nudged = np.array(self.merger) + np.eye(3, 4) * _NUDGES[:, None]
        slopes = np.array([self._whitened(Merger(*point)) - self._shape for point in nudged])
        return np.vstack([slopes / _NUDGES[:, None], -1j * self._omega * self._shape])

    def _step(self, normal: Floats, pull: Floats, damping: float) -> Floats:
        """Solve for a step, holding at its limit any parameter that would pass it."""
        here = np.array(self.merger)
        normal = normal + np.diag(np.append(_LEANING + damping / _REACH**2, [0, 0]))
        pull = pull + np.append(_LEANING * (_USUAL - here), [0, 0])
        step, free = np.zeros(pull.size), np.ones(pull.size, dtype=bool)
        for _ in range(3):
            rest = pull - normal[:, ~free] @ step[~free]
            step[free] = np.linalg.lstsq(normal[free][:, free], rest[free], rcond=1e-15)[0]
            allowed = np.clip(step[:4], _LEAST - here, _MOST - here)
            if (allowed == step[:4]).all():
                break
            free[:4] &= allowed == step[:4]
            step[:4] = allowed
        return step[:4]

    def _moved(self, step: Floats, slopes: Complexes) -> tuple[Merger, Complexes]:
        """Take a step. The valley of good fits is curved, so mass and time are then corrected."""
        point = np.array(self.merger) + step
        shape = self._whitened(Merger(*point))
        size = np.abs(self._shape)
        band = size > 0.05 * size.max()
        turns = (slopes[:, band] / self._shape[band]).imag
        expected = self._shape[band] * np.exp(1j * (step @ turns))
        error = np.unwrap(np.angle(expected * shape[band].conj()))
        basis = np.array([turns[0], turns[3], np.ones(error.size)]) * size[band]
        point[[0, 3]] += np.linalg.lstsq(basis.T, error * size[band], rcond=None)[0][:2]
        merger = Merger(*np.clip(point, _LEAST, _MOST))
        return merger, self._whitened(merger)


def _penalty(merger: Merger) -> float:
    return float(_LEANING @ (np.array(merger) - _USUAL) ** 2)


def excerpt(series: Floats, start: int, size: int) -> Floats:
    """Return some samples, with zeros beyond the ends."""
    part = np.zeros(size)
    low, high = max(start, 0), min(start + size, series.size)
    if low < high:
        part[low - start : high - start] = series[low:high]
    return part


def tiles_of(series: Any) -> Complexes:
    """Return ``[..., time, frequency]`` for periodic series. Unit noise has unit power."""
    wrapped = np.concatenate([series, series[..., : _TILE - _HOP]], axis=-1)
    frames = np.lib.stride_tricks.sliding_window_view(wrapped, _TILE, axis=-1)[..., ::_HOP, :]
    return fft.rfft(frames * _TAPER)


def limited(series: Floats, most: float | Floats) -> Floats:
    """Return a periodic series with no tile above some amplitude."""
    tiles = tiles_of(series)
    frames = fft.irfft(tiles * (most / np.maximum(np.abs(tiles), most))) * (_TAPER * _HOP)
    hops = frames.reshape(len(frames), -1, _HOP)
    return np.sum([np.roll(hops[:, k], k, axis=0) for k in range(_TILE // _HOP)], axis=0).ravel()
