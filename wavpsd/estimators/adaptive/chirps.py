"""Flag the track of an inspiral, whose power is spread too thinly for any tile to show.

There is no PSD yet to filter with, so the excess power of WDM pixels is added up along each track.
At leading order, channel ``m`` is passed ``sweep * m**TIME_SLOPE`` time bins before the merger.
"""

import numpy as np
from scipy import special

import _wavpsd_kernels.holes
from wavpsd._core.arrays import Complexes, Flags, Floats, Integers
from wavpsd._input.binaries import ENERGY_SLOPE, TIME_SLOPE
from wavpsd._transforms.wdm import analyse

from .pilot import Pilot

_CHANCE, _CHANCE_BETWEEN_HOLES = 1e-8, 1e-4
_MOST_CHANNELS, _MOST_TRACKS = 48, 3
_MOST_BINS = 1024  # in time; longer data are pooled
_SWEEP_STEP = 1.3
_PIXEL_CAP = 15
_MOSTLY = 0.6  # of a track's energy in holes, or of the data that it spends in one channel
# A signal of SNR 30 spread over more Fourier bins than this loses under 0.3% to its own power.
_ENOUGH_BINS = 75_000


def find_chirps(
    white: Complexes, holes: Flags, loud: Flags, window: Floats, taper: Floats, pilot: Pilot
) -> None:
    """Add the tracks of inspirals in a whitened transform to the holes, in place.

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
    power = np.minimum(analyse(white, window, channels) ** 2, _PIXEL_CAP)
    tracks, taper = _Tracks(channels, energy, nt), taper.astype(np.float32)
    for _ in range(_MOST_TRACKS):
        significance = tracks.significance(power, taper * ~loud[channels], _CHANCE)
        if significance.max() > 1:
            between = tracks.significance(power, taper * ~holes[channels], _CHANCE_BETWEEN_HOLES)
            covered = tracks.sums((holes & ~loud)[channels].astype(np.float32)) / tracks.whole
            significance *= (between > 1) | (covered > _MOSTLY)
        if significance.max() <= 1:
            return
        index, end = np.unravel_index(significance.argmax(), significance.shape)
        sweep, end = tracks.sweeps[index] * tracks.pooled, end * tracks.pooled
        starts, stops = (np.clip(end - lag, 0, nt) for lag in _passage(sweep, passed, 0.85, 2))
        for channel, start, stop in zip(passed, starts, stops, strict=True):
            if stop - start <= _MOSTLY * nt:
                holes[channel, start:stop] = loud[channel, start:stop] = True


class _Tracks:
    """The tracks of every sweep through some channels, for every end time."""

    def __init__(self, channels: Integers, energy: Floats, nt: int) -> None:
        self.pooled = -(-nt // _MOST_BINS)
        bins = nt // self.pooled
        self.ends = bins + bins // 4
        middle = float(np.interp(0.5, np.cumsum(energy), channels))
        steps = np.arange(int(np.log(2 * bins) / np.log(_SWEEP_STEP)))
        self.sweeps = _SWEEP_STEP ** steps[:, None] * middle**-TIME_SLOPE
        enter, leave = _passage(self.sweeps, channels, 0.55, 0)
        self.places = np.maximum(self.ends - 1 - np.array([enter, leave]), 0)
        dwell = (enter - leave) * self.pooled
        weight = energy / dwell
        self.weight = (weight / weight.max(axis=1, keepdims=True)).astype(np.float32)
        self.whole = np.sum(dwell * self.weight, axis=1, keepdims=True)
        self.freedom = np.sum(dwell * weight**2, 1) ** 3 / np.sum(dwell * weight**3, 1) ** 2

    def significance(self, power: Floats, noise: Floats, chance: float) -> Floats:
        """Return the excess along each track, over what noise exceeds with a given chance.

        `noise` is the share of the noise's power in each pixel, and 0 in those that do not count.
        """
        power = power * (noise > 0)
        noise = noise * (power.sum(axis=1) / np.maximum(noise.sum(axis=1), 1))[:, None]
        excess, variance = self.sums(power - noise), self.sums(2 * noise**2, exponent=2)
        # A track that lies mostly outside the data is too short for the threshold below.
        excess /= np.sqrt(np.maximum(variance, variance.max(axis=1, keepdims=True) / 2) + 1e-30)
        limit = (special.chdtri(self.freedom, chance) - self.freedom) / np.sqrt(2 * self.freedom)
        return excess / limit[:, None].astype(np.float32)

    def sums(self, values: Floats, exponent: int = 1) -> Floats:
        """Add up a value for each pixel along each track, times a power of the track's weights."""
        weights = self.weight**exponent
        return _wavpsd_kernels.holes.track_sums(
            values, self.pooled, self.places, weights, self.ends
        )


def _passage(sweep: Floats, channels: Integers, half: float, pad: int) -> tuple[Integers, Integers]:
    """Return how many time bins before its end a track enters and leaves each channel."""
    enter, leave = (sweep * (channels + side) ** TIME_SLOPE for side in (-half, half))
    return np.round(enter).astype(np.intp) + pad, np.round(leave).astype(np.intp) - pad - 1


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
    log_energy = ENERGY_SLOPE * log_channel - floor
    energy = np.exp(log_energy - log_energy.max())
    energy /= energy.sum()
    below = np.cumsum(energy)
    inside = (below > 0.01) & (below - energy < 0.97)
    return channels[inside], energy[inside]
