"""Flag the track of an inspiral, whose power is spread too thinly for any box to show.

To leading order an inspiral passes channel ``m`` at ``sweep * m**(-8/3)`` time bins before its
end, and its energy per unit frequency falls as ``f**(-7/3)``. The search adds up the excess pixel
power along every such track.
"""

import numpy as np
from scipy import special

import _wavpsd_kernels.holes
from wavpsd._core.arrays import Complexes, Flags, Floats, Integers
from wavpsd._transforms.wdm import analyse

from .pilot import Pilot

_CHANCE, _CHANCE_BETWEEN_HOLES = 1e-8, 1e-4
_SWEEP_STEP = 1.3
_MOST_CHANNELS = 48
_MOST_TRACKS = 3
_MOST_BINS = 1024  # in time; longer data are pooled
_PIXEL_CAP = 15
_MOSTLY = 0.6
_LONGEST_DWELL = 0.6  # of the data, in any one channel
# A signal of SNR 30 spread over more Fourier bins than this loses under 0.3% to its own power.
_ENOUGH_BINS = 75_000


def find_chirps(
    white: Complexes, holes: Flags, loud: Flags, window: Floats, taper: Floats, pilot: Pilot
) -> None:
    """Add the tracks of inspirals in a whitened transform to the holes.

    Holes that are not loud may be the brighter parts of an inspiral, and so count as evidence. But
    the track must show between the holes as well, unless they cover most of it; otherwise
    any glitch would have one drawn through it.
    """
    count, nt = holes.shape
    channels, energy = _sensitive_band(pilot, count - 1)
    if channels.size < 4 or nt / 2 / np.sum(energy**2) > _ENOUGH_BINS:
        return
    passed = np.arange(channels[0], min(2 * channels[-1], count // 2))
    channels, energy = channels[:_MOST_CHANNELS], energy[:_MOST_CHANNELS]
    power = analyse(white, window, channels) ** 2
    tracks, taper = _Tracks(channels, energy, nt), taper.astype(np.float32)
    for _ in range(_MOST_TRACKS):
        significance = tracks.significance(power, taper * ~loud[channels], _CHANCE)
        if significance.max() > 1:
            between = tracks.significance(power, taper * ~holes[channels], _CHANCE_BETWEEN_HOLES)
            significance *= (between > 1) | (
                tracks.share(holes[channels] & ~loud[channels]) > _MOSTLY
            )
        if significance.max() <= 1:
            return
        index, end = np.unravel_index(significance.argmax(), significance.shape)
        sweep, end = float(tracks.sweeps[index, 0]) * tracks.pooled, end * tracks.pooled
        starts, stops = (np.clip(end - lag, 0, nt) for lag in _passage(sweep, passed, 0.85, 2))
        for channel, start, stop in zip(passed, starts, stops, strict=True):
            if stop - start <= _LONGEST_DWELL * nt:
                holes[channel, start:stop] = loud[channel, start:stop] = True


def _sensitive_band(pilot: Pilot, nf: int) -> tuple[Integers, Floats]:
    """Return the channels that hold most of an inspiral's SNR^2, and the share in each."""
    channels, finer = np.arange(2, nf // 2), (pilot.log_floor.size - 1) // nf
    channels = channels[~pilot.empty[channels * finer]]
    if not channels.size:
        return channels, np.empty(0)
    log_channel = np.log(channels)
    floor = pilot.log_floor[channels * finer]
    # A floor that rises faster than f^2 has been high-passed, which takes the signal away too.
    floor = np.maximum.accumulate((floor - 2 * log_channel)[::-1])[::-1] + 2 * log_channel
    energy = special.softmax(-7 / 3 * log_channel - floor)
    below = np.cumsum(energy)
    inside = (below > 0.01) & (below - energy < 0.97)
    return channels[inside], energy[inside]


def _passage(
    sweep: float | Floats, channels: Integers, half: float, pad: int
) -> tuple[Integers, Integers]:
    """Return how many time bins before its end a track enters and leaves each channel."""
    enter, leave = (sweep * (channels + side) ** (-8 / 3) for side in (-half, half))
    return np.round(enter).astype(np.intp) + pad, np.round(leave).astype(np.intp) - pad - 1


class _Tracks:
    """The tracks of every sweep through some channels, for every end time."""

    def __init__(self, channels: Integers, energy: Floats, nt: int) -> None:
        self.pooled = -(-nt // _MOST_BINS)
        self.bins = nt // self.pooled
        self.ends = self.bins + self.bins // 4
        middle = float(np.interp(0.5, np.cumsum(energy), channels))
        steps = np.arange(int(np.log(2 * self.bins) / np.log(_SWEEP_STEP)))
        self.sweeps = _SWEEP_STEP ** steps[:, None] * middle ** (8 / 3)
        enter, leave = _passage(self.sweeps, channels, 0.55, 0)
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
