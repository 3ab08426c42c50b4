"""Flag the track of an inspiral, whose power is spread too thinly for any box to show."""

import numpy as np

from wavpsd._core.arrays import Complexes, Flags, Floats, Integers
from wavpsd._input.binaries import ENERGY_SLOPE
from wavpsd._signals.track import Tracks, passage
from wavpsd._transforms.wdm import analyse

from .pilot import Pilot

_CHANCE, _CHANCE_BETWEEN_HOLES = 1e-8, 1e-4
_MOST_CHANNELS = 48
_MOST_TRACKS = 3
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
    tracks, taper = Tracks(channels, energy, nt), taper.astype(np.float32)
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
        starts, stops = (np.clip(end - lag, 0, nt) for lag in passage(sweep, passed, 0.85, 2))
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
    log_energy = ENERGY_SLOPE * log_channel - floor
    energy = np.exp(log_energy - log_energy.max())
    energy /= energy.sum()
    below = np.cumsum(energy)
    inside = (below > 0.01) & (below - energy < 0.97)
    return channels[inside], energy[inside]
