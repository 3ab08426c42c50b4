"""Follow the level of the broadband noise through a strain, from the spectra of short probes.

The raw power is no guide, as a few slow or narrow components hold nearly all of it, and those carry
on through an inpainted gate. In a mean of logarithms, each occupied frequency has one vote.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from wavpsd._core.arrays import Flags, Floats, Integers, frames, squared_magnitude
from wavpsd._core.occupancy import occupied

_FEWEST_PROBES = 32
_SHORTEST = 32  # samples in a probe
_COARSE = 0.3  # share of the samples that repeat the one before
_SUSPICIOUS = math.log(0.45)  # a level that may be a gate's, so that every probe is looked at
_LOG_VARIANCE = 3.5  # of a mean of logs, times the number of bins


class Probes(NamedTuple):
    """Each probe's first sample, and the log of its level over the median one.

    If any is quiet enough to be a gate, they are ``step`` apart wherever the strain is live.
    ``scatter`` is the least standard deviation of that log in noise, and ``is_random`` tells
    whether the probes differ from each other as noise does.
    """

    starts: Integers
    length: int
    step: int
    log_levels: Floats
    scatter: float
    is_random: bool


def probe(samples: Floats, live: Flags, sample_rate: float) -> Probes | None:
    """Probe the live samples, unless they are too few or too coarsely rounded."""
    # Probes an eighth of a second apart find the briefest gates in use.
    step = 2 ** round(math.log2(min(max(sample_rate / 8, 128), 2048)))
    length = min(max(step, 256), 512)
    while samples.size < _FEWEST_PROBES * step + length and length >= _SHORTEST:
        step //= 2
        length = min(length, 2 * step)
    if length < _SHORTEST:
        return None
    windows = frames(samples, length, step)
    rows = np.arange(len(windows))
    if not live.all():
        rows = rows[frames(live, length, step).all(axis=1)]
    if rows.size < _FEWEST_PROBES // 2:
        return None
    sample = windows[rows[:: 1 + rows.size // _FEWEST_PROBES]]  # for the usual spectrum
    # Coarsely rounded data are silent whenever they stay within one step.
    if np.count_nonzero(sample[:, 1:] == sample[:, :-1]) > _COARSE * sample[:, 1:].size:
        return None

    # A large offset would make the rest of the band look empty.
    if abs(offset := float(sample[:, 0].mean())) > sample[:, 0].std():
        windows, sample = frames(samples - offset, length, step), sample - offset

    shape, skirt = _taper(length)
    taper = shape / np.abs(sample).max()
    usual = np.sort(squared_magnitude(fft.rfft(sample * taper)).T)[:, 2 * len(sample) // 3]
    # Leakage moves as one, and is no more random than what it leaks from.
    leakage = np.convolve(usual, skirt, mode="valid")
    used = np.flatnonzero(occupied(usual, sample_rate / 2) & (usual > leakage))[1:-1]
    if not used.size:
        return None
    taper /= math.sqrt(usual.max())
    # Single precision is quicker, and resolves 11 decades of power with room to spare.
    dtype = np.float32 if usual[used].min() * 1e11 > usual.max() else np.float64
    scatter = math.sqrt(_LOG_VARIANCE / used.size)

    def sizes(chosen: Integers) -> Floats:
        tapered = windows[chosen]
        tapered *= taper
        return np.abs(fft.rfft(tapered.astype(dtype, copy=False), overwrite_x=True)).take(used, 1)

    def log_levels(chosen: Integers) -> Floats:
        batches = np.array_split(chosen, 1 + chosen.size * length // 2**16)  # to fit in the cache
        logs = np.concatenate([np.log(sizes(b) + np.finfo(dtype).tiny).mean(1) for b in batches])
        logs[~np.isfinite(logs)] = 100
        return 2 * (logs - np.sort(logs)[logs.size // 2])

    with np.errstate(over="ignore", invalid="ignore"):  # a glitch may pass single precision
        middle = rows[rows.size // 2 - _FEWEST_PROBES // 4 :][: _FEWEST_PROBES // 2]
        is_random = _is_random(sizes(middle), -(-length // step))
        # Most data have no gate, which one probe in 2.618 is enough to show. That is the square of
        # the golden ratio, with which no period of gates keeps in step.
        sparse = rows[np.arange(0, rows.size, 2.618).astype(np.intp)]
        if sparse.size < _FEWEST_PROBES or (levels := log_levels(sparse)).min() < _SUSPICIOUS:
            sparse, levels = rows, log_levels(rows)
    return Probes(sparse * step, length, step, levels, scatter, is_random)


@functools.cache
def _taper(length: int) -> tuple[Floats, Floats]:
    """Return a taper, and a generous bound on the power that it leaks to each offset in bins."""
    offset = np.abs(np.arange(-(length // 2), length // 2 + 1))
    skirt = (offset >= 6) * 1e-7 * (6 / np.maximum(offset, 1)) ** 14  # beyond the main lobe
    return np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 6, skirt


def _is_random(sizes: Floats, lag: int) -> bool:
    """Tell noise from a signal with no noise under it, which changes smoothly with time."""
    later, earlier = sizes[lag:], sizes[:-lag]
    # In noise, one of two independent sizes is over 1.2 times the other four times in five.
    return bool(np.mean((later > 1.2 * earlier) | (earlier > 1.2 * later)) > 0.25)
