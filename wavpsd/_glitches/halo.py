"""What a glitch may hold beyond the wavelets that were fitted to it.

The error of a glitch model is in which wavelets were chosen, and in the faint ones that were not.
So each wavelet has a halo of Gaussian noise. Close in, that is its Hermite functions, which span
its shifts in time and frequency, its stretches and its chirps. Further out it is a rise in the
level. ``python -m benchmarks glitches`` scores their size on simulated glitches, and on real ones.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import hermite_e

from wavpsd._core.arrays import Floats

from .grouping import squared_distance
from .records import Tiles
from .wavelets import Wavelet, as_tiles

# The first Hermite function's variance is a share of the wavelet's power, and each has a share of
# the last one's. All variances are in units of the noise's.
SHARE, _DECAY, _ORDERS = 0.1, 0.75, 7
_MOST_VARIANCE, _LEAST_VARIANCE = 4.0, 0.03
_LEVEL_SHARE, _MOST_LEVEL = 0.5, 0.3  # the level's rise over the power nearby, and its cap
_FARTHEST = 8.0  # durations from a wavelet, beyond which it raises no level


@dataclass(eq=False)
class Hermite(Wavelet):
    """A wavelet whose envelope is a Hermite function, and whose prior variance is known."""

    order: int = 0
    is_fixed = True

    @property
    def reach(self) -> float:
        """The samples from its centre to its ends."""
        return self.duration * (math.sqrt(4 * self.order + 2) + 4) + 1

    @cached_property
    def envelope(self) -> Floats:
        """The envelope on the wavelet's samples, not normalised."""
        lag = (np.arange(self.start, self.stop) - self.time) / self.duration
        return hermite_e.hermeval(lag, [0] * self.order + [1]) * np.exp(-(lag**2) / 4)


def halo(wavelet: Wavelet) -> list[Hermite]:
    """Return a wavelet's Hermite functions from the first order on, with no amplitudes."""
    power, place = float(wavelet.amplitudes @ wavelet.amplitudes), (wavelet.time, wavelet.frequency)
    variances = np.minimum(SHARE * power * _DECAY ** np.arange(_ORDERS), _MOST_VARIANCE)
    return [
        Hermite(*place, wavelet.duration, level=wavelet.level, ridge=1 / variance, order=order)
        for order, variance in enumerate(variances.tolist(), 1)
        if variance > _LEAST_VARIANCE
    ]


def error_shapes(*wavelets: Wavelet) -> tuple[int, Floats]:
    """Return a first sample, and whitened rows that N(0, 1) weights sum to the wavelets' error."""
    parts: list[tuple[Wavelet, float]] = []
    for wavelet in wavelets:
        # Its amplitude is as uncertain as it is large, since a signal may have lent it some.
        parts.append((wavelet, float(wavelet.amplitudes @ wavelet.amplitudes) / 2))
        parts += [(each, 1 / each.ridge) for each in halo(wavelet)]
    first, stop = min(each.start for each, _ in parts), max(each.stop for each, _ in parts)
    rows = [
        np.pad(each.shapes * math.sqrt(variance), ((0, 0), (each.start - first, stop - each.stop)))
        for each, variance in parts
    ]
    return first, np.vstack(rows)


def power_near(wavelet: Wavelet, times: Floats, frequencies: Floats, duration: float) -> Floats:
    """Return a wavelet's power over (1 + d^2)^2, in pixels of some duration d widths away."""
    widths = np.array([duration]), np.array([1 / (4 * np.pi * duration)])
    distance = squared_distance(
        Tiles(times[:, None], frequencies, *widths, np.zeros(1)), as_tiles([wavelet])
    )
    return (wavelet.amplitudes @ wavelet.amplitudes) / (1 + distance) ** 2


def halo_level(
    wavelets: Sequence[Wavelet], times: Floats, frequencies: Floats, duration: float
) -> Floats:
    """Return the rise in the level of pixels of some duration, laid out ``[time, frequency]``."""
    level = np.zeros((times.size, frequencies.size))
    for wavelet in wavelets:
        reach = _FARTHEST * math.hypot(wavelet.duration, duration)
        near = slice(*np.searchsorted(times, [wavelet.time - reach, wavelet.time + reach]))
        level[near] += power_near(wavelet, times[near], frequencies, duration)
    return np.minimum(_LEVEL_SHARE * level, _MOST_LEVEL)
