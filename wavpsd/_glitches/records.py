"""Time-frequency tiles, and the record of a transient that users see."""

from typing import NamedTuple

import numpy as np

from wavpsd._core.arrays import Flags, Floats, Integers

_FAINT = 0.5  # of the noise's power; a tile ends where it has fallen to this


class Transient(NamedTuple):
    """A glitch, or any other brief excess of power.

    Times are GPS for a time series, and seconds from the first sample for an array.

    Attributes
    ----------
    time : float
        When it is loudest.
    start, end : float
        The times between which it stands out of the noise.
    low, high : float
        The frequencies between which it does, in Hz.
    snr : float
        The signal-to-noise ratio of the whole of it.
    frequency : float
        Where it is loudest, in Hz.
    """

    time: float
    start: float
    end: float
    low: float
    high: float
    snr: float
    frequency: float


class Tiles(NamedTuple):
    """Gaussian patches of power in the time-frequency plane, one array for each property.

    Times are in samples, and frequencies in cycles per sample. Duration and bandwidth are standard
    deviations. Energy is half the square of the SNR, so that noise gives one wave packet 1.
    """

    time: Floats
    frequency: Floats
    duration: Floats
    bandwidth: Floats
    energy: Floats

    @classmethod
    def joined(cls, *parts: "Tiles") -> "Tiles":
        """Return the tiles of all the parts, which may be none."""
        return cls(*np.hstack([np.empty((5, 0)), *map(np.array, parts)]))

    def where(self, chosen: Flags | Integers) -> "Tiles":
        """Return some of the tiles."""
        return Tiles(*(values[chosen] for values in self))

    def extent(self) -> tuple[Floats, Floats]:
        """Return how far in time and in frequency each tile stands out of the noise."""
        peak = self.energy / (4 * np.pi * self.duration * self.bandwidth)
        widths = np.sqrt(2 * np.log(np.maximum(peak / _FAINT, np.e**2)))
        return widths * self.duration, widths * self.bandwidth
