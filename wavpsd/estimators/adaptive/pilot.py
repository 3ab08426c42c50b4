"""A rough spectrum that transients do not move, for whitening the data before they are sought.

It has two parts. Only the smooth floor is used to whiten and to colour again, because a sharp
filter would make a glitch ring. The lines are instead given little weight by a notch. So are the
stop bands, which hold only leakage, and that comes and goes with the taper.
"""

import numpy as np
from scipy import ndimage

import _wavpsd_kernels.fit
from wavpsd._core.arrays import Complexes, Floats
from wavpsd._core.occupancy import occupied
from wavpsd._transforms.layout import Layout
from wavpsd._transforms.medians import median_power

_FLOOR_CHANNELS = 17
# The log of a median of n overlapping bins scatters by 1.7 / sqrt(n); a line stands 3.5 times that.
_LINE_SCATTER = 6.0
_LEAST_LINE = np.log(2)
_STOP_BAND = 40.0  # as a line's log height


class Pilot:
    """A rough mean of ``abs(transform)**2``, from the median over time in each WDM channel.

    Attributes
    ----------
    log_floor, log_height : numpy.ndarray
        The log of the floor, and of the lines' height above it, in each channel.
    empty : numpy.ndarray
        Flags for the channels in stop bands.
    """

    def __init__(self, transform: Complexes, layout: Layout, sample_rate: float) -> None:
        window, _, bins = layout.pilot
        # Single precision is faster and ample, once the squares are kept within its range.
        parts = transform.view(float)
        scale = np.sqrt(np.einsum("i,i", parts, parts)) / 1e12
        single = np.multiply(parts, 1 / scale, out=np.empty(parts.size, np.float32))
        power = np.maximum(median_power(single.view(np.complex64), window, bins), 1e-8)
        log_power = np.log(power) + 2 * np.log(scale)
        width = min(_FLOOR_CHANNELS, layout.pilot_channels // 4 | 1)
        floor = _wavpsd_kernels.fit.running_median(log_power, width)
        # A cluster of lines can outvote the floor. The seismic wall is the floor, and lies lower.
        if log_power.size > 5 * width:
            wide = _wavpsd_kernels.fit.running_median(log_power, 5 * width) + _LEAST_LINE
            np.minimum(floor[5 * width :], wide[5 * width :], out=floor[5 * width :])
        self.log_floor = ndimage.gaussian_filter1d(floor, 1.5, mode="mirror")
        self.empty = ~occupied(power, sample_rate / 2)
        height = log_power - self.log_floor
        least = max(_LEAST_LINE, _LINE_SCATTER / np.sqrt(bins.stop - bins.start))
        self.log_height = height * (height > least) + _STOP_BAND * self.empty
        self.bins_per_channel = window.size // 2

    def excess(self, transform: Complexes, layout: Layout) -> float:
        """Return the share by which the mean power is above the medians, over the whole band."""
        between = transform[:-1].view(float).reshape(self.log_floor.size - 1, -1)
        power = np.einsum("ij,ij->i", between, between) / self.bins_per_channel
        usual = np.exp(self.log_floor + self.log_height)
        ratio = power / (usual[:-1] + usual[1:]) * (2 / layout.mean_power)
        used = ~(self.empty[:-1] | self.empty[1:])
        return float(np.sum(ratio[used] - 1)) / max(int(used.sum()), 1)

    def whiten(self, transform: Complexes) -> Complexes:
        """Whiten the floor of a transform and notch its lines, in single precision."""
        gain = self.gain(-self.log_floor / 2 - self.log_height)
        return np.multiply(transform, gain, out=np.empty(transform.size, np.complex64))

    def gain(self, logs: Floats) -> Floats:
        """Return a gain at every Fourier bin, from its log in each of the pilot's channels."""
        knots = np.arange(logs.size) * float(self.bins_per_channel)
        logs = _wavpsd_kernels.fit.interpolate(knots, logs, int(knots[-1]) + 1)
        return np.exp(logs, out=logs)
