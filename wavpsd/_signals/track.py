"""An inspiral's track through WDM pixels, for where there is no PSD yet to filter with.

It is the template's leading order: channel ``m`` is passed ``sweep * m**TIME_SLOPE`` time bins
before the merger. The excess power is added up along every such track.
"""

import numpy as np
from scipy import special

import _wavpsd_kernels.holes
from wavpsd._core.arrays import Flags, Floats, Integers
from wavpsd._input.binaries import TIME_SLOPE

_SWEEP_STEP = 1.3
_MOST_BINS = 1024  # in time; longer data are pooled
_PIXEL_CAP = 15


def passage(
    sweep: float | Floats, channels: Integers, half: float, pad: int
) -> tuple[Integers, Integers]:
    """Return how many time bins before its end a track enters and leaves each channel."""
    enter, leave = (sweep * (channels + side) ** TIME_SLOPE for side in (-half, half))
    return np.round(enter).astype(np.intp) + pad, np.round(leave).astype(np.intp) - pad - 1


class Tracks:
    """The tracks of every sweep through some channels, for every end time."""

    def __init__(self, channels: Integers, energy: Floats, nt: int) -> None:
        self.pooled = -(-nt // _MOST_BINS)
        self.bins = nt // self.pooled
        self.ends = self.bins + self.bins // 4
        middle = float(np.interp(0.5, np.cumsum(energy), channels))
        steps = np.arange(int(np.log(2 * self.bins) / np.log(_SWEEP_STEP)))
        self.sweeps = _SWEEP_STEP ** steps[:, None] * middle**-TIME_SLOPE
        enter, leave = passage(self.sweeps, channels, 0.55, 0)
        self.first, self.last = (np.maximum(self.ends - 1 - lag, 0) for lag in (enter, leave))
        dwell = (enter - leave) * self.pooled
        weight = energy / dwell
        self.weight = (weight / weight.max(axis=1, keepdims=True)).astype(np.float32)
        self.whole = np.sum(dwell * self.weight, axis=1, keepdims=True)
        self.freedom = np.sum(dwell * weight**2, 1) ** 3 / np.sum(dwell * weight**3, 1) ** 2

    def significance(self, power: Floats, noise: Floats, chance: float) -> Floats:
        """Return the excess along each track, over what noise exceeds with a given chance."""
        capped = np.minimum(power, _PIXEL_CAP) * (noise > 0)
        noise = noise * (capped.sum(axis=1) / np.maximum(noise.sum(axis=1), 1))[:, None]
        excess = self._along(capped - noise, self.weight)
        variance = self._along(2 * noise**2, self.weight**2)
        # A track that lies mostly outside the data is too short for the threshold below.
        excess /= np.sqrt(np.maximum(variance, variance.max(axis=1, keepdims=True) / 2) + 1e-30)
        limit = (special.chdtri(self.freedom, chance) - self.freedom) / np.sqrt(2 * self.freedom)
        return excess / limit[:, None].astype(np.float32)

    def share(self, flags: Flags) -> Floats:
        """Return the share of each track's energy that lies in flagged pixels."""
        return self._along(flags.astype(np.float32), self.weight) / self.whole

    def _along(self, values: Floats, weight: Floats) -> Floats:
        sums = _wavpsd_kernels.holes.running_sums(values, self.pooled, self.ends)
        return _wavpsd_kernels.holes.track_sums(sums, self.first, self.last, weight, self.ends)
