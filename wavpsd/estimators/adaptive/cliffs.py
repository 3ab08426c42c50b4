"""Find the steps in a periodogram that are too sharp for the floor to follow.

Simulated noise with a cut-off has them, as do data resampled or filtered in the frequency domain.
"""

import numpy as np

from wavpsd._core.arrays import Floats, frames, noise_level
from wavpsd._transforms.periodogram_boxes import BinStatistics

from .floor import cells_for

_SIDE, _GAP = 6, 2  # cells: every one on one side of the gap is far above every one on the other
_DROP = np.log(30)
_BELOW = 8  # the step is placed as if the spectrum were this many times lower beyond it
_FEWEST_BINS = 64
_MOST_CLIFFS = 8


def find_cliffs(power: Floats, log_power: Floats, bins: BinStatistics) -> list[int]:
    """Return the first bin past each step, in rising order."""
    cells = cells_for(power.size, bins)
    logs = cells.means(log_power)
    if logs.size < 2 * _SIDE + _GAP:
        return []
    sides = frames(logs, logs.size - _SIDE + 1)
    lowest, highest, shift = sides.min(axis=0), sides.max(axis=0), _SIDE + _GAP
    # A steady slope is the floor's to follow, so the spread on the high side counts against a step.
    top = 2 * lowest - highest
    falls, rises = top[:-shift] - highest[shift:], top[shift:] - highest[:-shift]
    drops = np.maximum(falls, rises)
    cliffs = [0, power.size]
    for _ in range(_MOST_CLIFFS):
        first = int(drops.argmax())
        if drops[first] < _DROP:
            break
        drops[max(first - 2 * shift, 0) : first + 2 * shift] = 0
        start, stop = cells.edges[[first, first + shift + _SIDE]]
        if falls[first] > rises[first]:
            cliff = start + _top_length(power[start:stop], bins)
        else:
            cliff = stop - _top_length(power[start:stop][::-1], bins)
        if min(abs(cliff - other) for other in cliffs) < _FEWEST_BINS:
            continue
        near = max(cells.widths[first] // 2, _FEWEST_BINS // 4)
        before, after = log_power[max(cliff - near, 0) : cliff], log_power[cliff : cliff + near]
        if abs(before.mean() - after.mean()) > np.log(_BELOW):
            cliffs.append(int(cliff))
    return sorted(cliffs[2:])


def _top_length(power: Floats, bins: BinStatistics) -> int:
    """Return the likeliest number of bins before the fall, for a periodogram that starts high."""
    level = noise_level(power[: power.size * _SIDE // (2 * _SIDE + _GAP)], 2 * bins.shape(1))
    gain = (_BELOW - 1) * np.minimum(power / level, 3) - np.log(_BELOW)
    return int(np.argmax(np.cumsum(gain))) + 1
