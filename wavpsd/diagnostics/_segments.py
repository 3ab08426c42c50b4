"""Choose the segments that are held out: as long as usual, and clear of transients."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavpsd._core.arrays import Integers
from wavpsd._core.bands import LOWEST_DETECTOR_RATE
from wavpsd._glitches.records import Transient
from wavpsd._input.strain import Strain

USUAL_DURATION = 4
_LONGEST_SLOW_SEGMENT = 4096
_SHORTEST_SEGMENT = 128
_WANTED, _FEWEST = 5, 4
_MARGIN = 1 / 32  # of a segment, beside a transient
# Such a transient adds 1% to the power of five segments of 4 s in a band of 350 Hz.
_FAINT_SNR = 12


class Segments(NamedTuple):
    """One row of indices ``(start, stop)`` for each, and the transients that they keep clear of."""

    rows: Integers
    avoided: tuple[Transient, ...]

    @property
    def size(self) -> int:
        """The samples in each."""
        return int(self.rows[0, 1] - self.rows[0, 0])


def quiet_segments(strain: Strain, transients: Sequence[Transient], size: int | None) -> Segments:
    """Return segments of a given size, or else of the usual one, halved until enough of them fit.

    Where transients leave too little room, the faint ones are let in before segments are shortened.
    """
    loud = [transient for transient in transients if transient.snr > _FAINT_SNR]
    for tried in _usual_sizes(strain.sample_rate) if size is None else [size]:
        choices = [_clear_of(strain, avoided, tried) for avoided in (transients, loud)]
        for segments in choices:
            if len(segments.rows) >= _WANTED:
                return segments
    for segments in choices:
        if len(segments.rows) >= _FEWEST:
            return segments
    raise ValueError(
        f"a comparison needs {_FEWEST} segments of {tried / strain.sample_rate:g} s to hold out, "
        f"and the strain has room for {len(segments.rows)}"
        f"{' away from its transients' if loud else ''}; give more data or a shorter segment"
    )


def _usual_sizes(rate: float) -> list[int]:
    is_detector = rate >= LOWEST_DETECTOR_RATE
    sizes = [round(USUAL_DURATION * rate) if is_detector else _LONGEST_SLOW_SEGMENT]
    while sizes[-1] >= 2 * _SHORTEST_SEGMENT:
        sizes.append(sizes[-1] // 2)
    return sizes


def _clear_of(strain: Strain, transients: Sequence[Transient], size: int) -> Segments:
    for transient in transients:
        start, end = (
            (time - strain.start_time) * strain.sample_rate
            for time in (transient.start, transient.end)
        )
        first, stop = math.floor(start - _MARGIN * size), math.ceil(end + _MARGIN * size)
        strain = strain.without(max(first, 0), min(stop, strain.samples.size))
    rows = [(start, start + size) for a, b in strain.good for start in range(a, b - size + 1, size)]
    return Segments(np.array(rows, dtype=np.intp), tuple(transients))
