"""Find the stretches that are far too loud for any filter: lock losses, steps and bad samples.

The tails of a filter carry such a transient through the whole of the data. A short periodogram has
no tails, so each is compared with the median of them all, as in median Welch.
"""

import numpy as np
from scipy import fft

from wavpsd._core.arrays import Floats, frames, runs, squared_magnitude
from wavpsd._core.bands import nominal_rate
from wavpsd._core.occupancy import occupied

from .strain import Strain

#: The SNR in one frame from which a transient is cut out in time.
OVERLOAD_SNR = 1000.0
_SKIRT = 2.0  # the cut goes on until a frame's mean power is under this many times the noise's


def without_overloads(strain: Strain, frame: int | None = None, level: float = np.inf) -> Strain:
    """Return the strain with its overloads no longer good, or the same object if it has none.

    The frames have a given number of samples, or else last a quarter of a second. One is overloaded
    from `OVERLOAD_SNR`, or from a mean power of `level` times the noise's.
    """
    frame = frame or 2 * fft.next_fast_len(round(nominal_rate(strain.sample_rate) / 8))
    pieces = [(start, stop) for start, stop in strain.good.tolist() if stop - start >= frame]
    firsts = [np.append(np.arange(a, b - frame, frame // 4), b - frame) for a, b in pieces]
    if sum(map(len, firsts)) < 8:  # too few for a median
        return strain
    starts, windows = np.concatenate(firsts), frames(strain.samples, frame)
    sample = windows[starts[:: 1 + starts.size // 127]]  # enough for the median
    scale = np.median(np.ptp(sample, axis=1)) or 1.0
    taper = np.sin(np.pi * (np.arange(frame) + 0.5) / frame) ** 6

    def power(rows: Floats) -> Floats:
        rows = (rows - rows[:, frame // 2, None]) / scale
        rows -= np.einsum("ij,j->i", rows, taper / taper.sum())[:, None]
        return squared_magnitude(fft.rfft(rows * taper))

    with np.errstate(over="ignore", invalid="ignore"):
        usual = np.median(power(sample), axis=0) + np.finfo(float).tiny
        used = occupied(usual, strain.sample_rate / 2)
        used[0] = False  # removing the mean has emptied it
        batches = np.array_split(starts, -(-starts.size * frame // 2**17))  # to bound the memory
        levels = np.concatenate([(power(windows[b]) / usual)[:, used].mean(1) for b in batches])
    if not 0 < (middle := np.median(levels)) < np.inf:  # there is no noise to compare with
        return strain
    levels /= middle
    # What is in the middle of a frame counts for more than its noise does, on average.
    level = min(level, 1 + OVERLOAD_SNR**2 / (2 * used.sum() * np.mean(taper**2)))

    cut = np.zeros(strain.samples.size, dtype=bool)
    for first, stop in runs(~(levels < _SKIRT)):
        if not levels[first:stop].max() < level:
            cut[starts[first] : starts[stop - 1] + frame] = True
    return strain.within(*runs(~cut)) if cut.any() and not cut.all() else strain
