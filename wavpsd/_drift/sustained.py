"""The level of the noise in a few seconds of whitened strain, whatever glitches they hold.

It is the lower quartile of each band's power over half of the window. A glitch, even an arch of
scattered light, is too brief to raise that. A step in Gaussian noise raises it in full.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wavpsd._core.arrays import Complexes, noise_level
from wavpsd._transforms.wdm import band_power

from .band_power import band_edges, channel_window
from .levels import Levels
from .shrinkage import FAST, shrink

_BINS, _STRIDE = 64, 8  # time bins: in the window, and between its overlapping halves
# Repeated scattering arches raise the quartile a little, and would hide behind it. So this is taken
# off the level. Gaussian noise of any level must then still reach 5.5 sigma to pass for a glitch.
_ALLOWANCE = 0.6


def sustained_level(transform: Complexes, seen: slice) -> Levels:
    """Return levels of at least 1, against samples and cycles per sample, in thirds of an octave.

    The transform is the window's real FFT, of mean square 1 in stationary noise, and ``seen`` are
    the samples that hold data.
    """
    hop = 2 * (transform.size - 1) // _BINS
    edges, first, stop = band_edges(1, hop, 3), -(-seen.start // hop), seen.stop // hop
    widths, count = np.diff(edges)[:, None], stop - first
    power = band_power(transform, channel_window(_BINS))[:hop, first:stop]
    power = np.add.reduceat(power, edges[:-1]) / widths
    half = min(_BINS // 2, count)
    starts = np.unique(np.minimum(np.arange(0, count, _STRIDE), count - half))
    # Channels overlap, so a tile has fewer independent values than channels.
    values = widths**2 / (widths + 0.2 * (widths - 1))
    ratio = noise_level(sliding_window_view(power, half, axis=1)[:, starts], 2 * values, 0.25)
    # Of the time bins 0.6 are independent, and a quartile is as precise as a mean of 0.4 of those.
    independent = np.broadcast_to(0.6 * 0.4 * half * values, ratio.shape)
    levels = np.maximum(np.exp(shrink(np.maximum(ratio, 1), independent, FAST)[0]) - _ALLOWANCE, 1)
    # A time is as loud as the loudest half that holds it, so that a step is followed to its edge.
    bins = np.arange(count)
    holds = (starts - _STRIDE <= bins[:, None]) & (bins[:, None] < starts + half + _STRIDE)
    loudest = (holds[:, None, :] * levels).max(axis=-1)
    return Levels((first + bins) * float(hop), (edges[:-1] + edges[1:] - 1) / (4 * hop), loudest)
