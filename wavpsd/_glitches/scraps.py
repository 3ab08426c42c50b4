"""Tell a faint glitch from a scrap of an inspiral's track, which must stay in the strain.

Where a long inspiral passes the detector's best frequencies, one atom can hold enough of it to pass
for a glitch. But the track goes on at both ends of that atom, and a glitch does not.
"""

import math

import numpy as np

from wavpsd._core.arrays import Floats
from wavpsd._signals.binaries import seconds_before

from .wavelets import Atom

_LOUDEST = 10  # SNR; a signal with louder scraps is plain to `mergers`
_LIGHTEST = 0.8  # chirp mass, in solar masses
_FEWEST_CYCLES = 0.7  # in the atom's duration
_LONGER = 13  # of its durations that a track is followed for, each way
# The sweep across an atom, in its bandwidths for each duration, and the offset, in its bandwidths.
_SWEEPS, _OFFSETS = np.arange(0.08, 4, 0.13), np.linspace(-1.5, 1.5, 13)
_GAIN, _CHANCE_GAIN = 0.7, 10  # in squared SNR; a track through a glitch gets under half


def on_a_track(atom: Atom, white: Floats, first: int, sample_rate: float) -> bool:
    """Tell whether a leading-order inspiral through an atom fits a series too well for a glitch."""
    cycles = atom.frequency * atom.duration
    # In the atom's durations, the frequency is cycles * (1 - lag / left)**(-3/8).
    left = 1.5 * np.pi * cycles / _SWEEPS
    longest = float(seconds_before(_LIGHTEST, atom.frequency * sample_rate)) * sample_rate
    left = left[left * atom.duration < longest, None]
    if atom.snr > _LOUDEST or cycles < _FEWEST_CYCLES or not left.size:
        return False
    pooled = max(int(atom.duration / 12), 1)
    centre, reach = atom.time - first, _LONGER * atom.duration
    start = max(math.ceil(centre - reach), 0)
    count = (min(math.floor(centre + reach), white.size) - start) // pooled
    lag = (np.arange(count * pooled) + start - centre) / atom.duration
    band = white[start : start + lag.size] * np.exp(-2j * np.pi * cycles * lag)
    band, lag = band.reshape(-1, pooled).sum(axis=1), lag.reshape(-1, pooled).mean(axis=1)

    share = np.maximum(1 - lag / left, 0)
    phase = 2 * np.pi * cycles * (1.6 * left * (1 - share ** (5 / 8)) - lag)
    envelope = (1 - (lag / _LONGER) ** 2) ** 2 * (share > 0.02)
    sums = (band * envelope * np.exp(-1j * phase)) @ np.exp(-0.5j * np.outer(lag, _OFFSETS))
    power = 2 * np.abs(sums) ** 2 / (pooled * np.sum(envelope**2, axis=1, keepdims=True) + 1e-30)
    return bool(power.max() > _GAIN * atom.snr**2 + _CHANCE_GAIN)
