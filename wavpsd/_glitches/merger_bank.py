"""Propose mergers whose tracks pass through some transients, with a coarse bank of templates.

A transient is only found where a signal is loud, so a poor match to the last second of that
signal is enough. The strain's tiles are limited first: a glitch then scores no more than a merger
beside it, and does not ring through the longer templates.
"""

import functools
import math
from collections.abc import Iterable

import numpy as np
from scipy import fft, ndimage

from wavpsd._core.arrays import Complexes, Floats, Integers, squared_magnitude
from wavpsd._signals.binaries import seconds_before

from .merger_fit import RATE, Merger, Window, excerpt, limited
from .records import Transient

#: Seconds in each filtered window. The mergers sought lie in one second of it.
PERIOD = 2
_LENGTH, _LEAD = 0.7, 0.875  # seconds of a template, and of a window before that second
_SHAPES = ((0.25, 0.0), (0.24, 0.7), (0.24, -0.6), (0.1, 0.0), (0.1, 0.7))  # eta and spin
_COMMON = ((0.25, 0.0), (0.24, 0.35), (0.24, -0.3))  # placed half way between the others
_HEAVIEST = 400  # solar masses in all; heavier mergers look just like scattered light
_LIMIT = 3.0  # standard deviations
_LEAST_SNR = 5.5
_APART = 0.04  # seconds between proposals
_MOST_PROPOSALS = 3  # in any second
_RIVALS = 3
_LOUDEST_ABOVE = 45.0  # Hz; if a long inspiral is loud anywhere, it is loud above this


class Bank:
    """The templates, whitened by a gain on the grid of `PERIOD`."""

    def __init__(self, gain: Floats) -> None:
        self._mergers, transforms = _raw_bank()
        self._templates = transforms * (gain[:-1] / gain.max()).astype(np.float32)
        energy = np.cumsum(squared_magnitude(self._templates), axis=1)
        self._templates *= 1 / np.sqrt(np.maximum(energy[:, -1:], 1e-20))
        self._begins = np.argmax(energy > 0.2 * energy[:, -1:], axis=1) / PERIOD
        self._chirp_masses = np.exp([merger.log_chirp_mass for merger in self._mergers])

    def propose(
        self, white: Floats, transients: Iterable[Transient], origin: float
    ) -> list[Merger]:
        """Return rough mergers, the most promising first. The strain starts at the origin."""
        wanted: dict[int, Floats] = {}
        for transient in transients:
            for spans in self._merger_times(transient) - origin:
                if np.isnan(spans).all():
                    continue
                last = min(np.nanmax(spans), white.size / RATE)
                for second in range(math.floor(np.nanmin(spans)), math.ceil(last)):
                    first, stop = np.where(
                        (spans[0] < second + 1) & (spans[1] > second), spans, np.nan
                    )
                    known = wanted.get(second, np.array([first, stop]))
                    wanted[second] = np.array([np.fmin(known[0], first), np.fmax(known[1], stop)])
        peaks = [peak for second in wanted for peak in self._peaks(white, second, wanted[second])]
        return [merger for _, merger in sorted(peaks, reverse=True)]

    def rivals(self, window: Window) -> list[Merger]:
        """Return other starting points for a fit, which can settle a cycle away from the best."""
        data = window.robust_samples
        start = window.start + data.size - PERIOD * RATE
        power = self._power(excerpt(data, start - window.start, PERIOD * RATE), slice(None))
        times = (start + 2 * np.arange(power.shape[1])) / RATE
        power *= np.abs(times - window.merger.time) < 2 * _APART
        best = np.argsort(power.max(axis=1))[: -_RIVALS - 1 : -1]
        return [self._mergers[row]._replace(time=times[power[row].argmax()]) for row in best]

    def _merger_times(self, transient: Transient) -> Floats:
        """Return when each template may merge, or NaN: ``[case, first or last, template]``.

        The transient may hold the merger, or be a scrap of the inspiral before it.
        """
        within = np.array([[transient.start - 0.1], [transient.end + 0.2]])
        ahead = seconds_before(self._chirp_masses, max(transient.frequency, 1.0))
        later = transient.time + np.array([0.6 * ahead - 0.1, 1.4 * ahead + 0.1])
        # A track is loudest in tiles that last as long as it takes to cross them.
        crossing = np.sqrt(8 * ahead / (3 * max(transient.frequency, 1.0)))
        is_scrap = (crossing < transient.end - transient.start) & (ahead > 0.1)
        is_scrap &= (transient.frequency > _LOUDEST_ABOVE) | (ahead < 0.5)
        reached = transient.high > self._begins
        return np.array([np.where(reached, within, np.nan), np.where(is_scrap, later, np.nan)])

    def _peaks(self, white: Floats, second: int, spans: Floats) -> list[tuple[float, Merger]]:
        """Return the best matches that merge within a second, each with its SNR squared."""
        rows = np.flatnonzero(np.isfinite(spans[0]))
        if not rows.size:
            return []
        data = limited(excerpt(white, round((second - _LEAD) * RATE), PERIOD * RATE), _LIMIT)
        times = second + np.arange(RATE // 2) / (RATE // 2)
        power = self._power(data, rows, slice(round(_LEAD * RATE / 2), None))[:, : times.size]
        power *= (times > spans[0, rows, None]) & (times < spans[1, rows, None])
        best = power.max(axis=0)
        tops = ndimage.maximum_filter1d(best, 2 * round(_APART * RATE / 2) + 1)
        peaks = [
            (float(best[i]), self._mergers[rows[power[:, i].argmax()]]._replace(time=times[i]))
            for i in np.flatnonzero((best == tops) & (best > _LEAST_SNR**2))
        ]
        return sorted(peaks, reverse=True)[:_MOST_PROPOSALS]

    def _power(self, data: Floats, rows: Integers | slice, times: slice = slice(None)) -> Floats:
        """Return the SNR squared of some templates, merging at every other sample."""
        transform = (fft.rfft(data)[:-1] * math.sqrt(2 / data.size)).astype(np.complex64)
        filtered = fft.ifft(self._templates[rows] * transform, norm="forward", overwrite_x=True)
        return squared_magnitude(filtered[:, times])


@functools.cache
def _raw_bank() -> tuple[list[Merger], Complexes]:
    """Return the templates' parameters and conjugate transforms."""
    mergers = []
    chirp_mass = 1.0
    while chirp_mass < 160:
        mergers += [Merger(math.log(chirp_mass), *shape, 0.0) for shape in _SHAPES]
        step = 1 + min(0.05 * chirp_mass**0.45, 0.25)
        if chirp_mass > 5:
            mergers += [Merger(math.log(chirp_mass * step**0.5), *shape, 0.0) for shape in _COMMON]
        chirp_mass *= step
    mergers = [m for m in mergers if math.exp(m.log_chirp_mass) * m.eta**-0.6 < _HEAVIEST]
    transforms = [merger.last_seconds(_LENGTH, PERIOD)[:-1].conj() for merger in mergers]
    scaled = np.array(transforms) / np.abs(transforms).max(axis=1, keepdims=True)
    # The ringdown's far tail would underflow in single precision, which is slow.
    return mergers, (scaled * (np.abs(scaled) > 1e-6)).astype(np.complex64)
