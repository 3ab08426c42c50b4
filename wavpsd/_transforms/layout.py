"""The taper and the grids, all chosen from the number of samples."""

import functools
from typing import NamedTuple

import numpy as np

from wavpsd._core.arrays import Floats, read_only
from wavpsd._core.tapers import rise

from .fourier import fast_even_length, taper_correlation, taper_energy

FEWEST_SAMPLES = 256
_UNTAPERED = 0.9  # of the power


class WdmGrid(NamedTuple):
    """What a WDM transform with some number of channels needs.

    Attributes
    ----------
    window : numpy.ndarray
        A Meyer window with no corners, so that a loud glitch stays compact in time.
    taper_power : numpy.ndarray
        The square of the taper at each time bin.
    untapered : slice
        The time bins that the taper leaves nearly alone.
    """

    window: Floats
    taper_power: Floats
    untapered: slice


class Layout:
    """The taper and the grids on which ``wavelet-adaptive`` analyses some number of samples.

    Attributes
    ----------
    size, length : int
        Samples before and after padding.
    edge : numpy.ndarray
        The rising edge of the taper.
    mean_power, correlation : float
        The taper's mean square, and the Fourier bins that make one independent value under it.
    pilot, search : WdmGrid
        For the pilot spectrum and for the holes: channels 1 and 8 Hz apart for 32 s at 4096 Hz.
    steps : list of int
        The samples between tiles at each resolution of the search for transients.
    averaged : int
        Fourier bins in each bin of the result.
    """

    def __init__(self, size: int) -> None:
        doublings = np.log2(size)
        self.pilot_channels = pilot = 2 ** min(round(doublings / 2 + 2.4), int(np.log2(size / 24)))
        self.search_channels = min(max(pilot // 8, 4), 512)
        self.size, self.length = size, pilot * fast_even_length(-(-size // pilot))
        self.averaged: int = 2 ** max(int(0.75 * (doublings - 16.9)), 0)
        # A taper costs data, but a short one lets the lines and the seismic wall leak.
        tapered = np.clip(0.15 * (2**17 / size) ** (1 / 3 if size < 2**17 else 0.5), 0.1, 0.4)
        self.edge = read_only(rise(int(size * tapered / 2)))
        self.mean_power = taper_energy(size, self.edge) / self.length
        self.correlation = taper_correlation(size, self.edge, self.length)
        self.pilot, self.search = self._grid(pilot), self._grid(self.search_channels)
        # A faint blip is too small a part of long data to move their spectrum, and a loud one shows
        # in longer tiles too.
        longest = min(pilot // 2, 4096)
        briefest = max(min(8 if size < 2**16 else 32 if size < 2**20 else 64, longest // 4), 2)
        self.steps = [briefest << 2 * k for k in range(5) if briefest << 2 * k <= longest]

    def _grid(self, channels: int) -> WdmGrid:
        position = np.arange(0, self.length, channels)
        depth = np.minimum(position, self.size - 1 - position)
        taper = np.where(depth < self.edge.size, self.edge[depth.clip(0, self.edge.size - 1)], 1)
        power = np.where(depth < 0, 0, taper**2)
        bins = np.flatnonzero(power > _UNTAPERED)
        offset = np.abs(np.arange(power.size) * (2 / power.size) - 1)
        window = np.cos(np.pi / 2 * offset**2 * (3 - 2 * offset))
        return WdmGrid(read_only(window), read_only(power), slice(int(bins[0]), int(bins[-1]) + 1))


# A search or a spectrogram asks for one size again and again.
layout_for = functools.lru_cache(maxsize=2)(Layout)
