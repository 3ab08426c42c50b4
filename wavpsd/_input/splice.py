"""Join the good stretches of a strain into one series with the same spectrum.

Neighbours overlap under a cross-fade whose squares sum to one. The two are independent, so the
noise level is the same at the joint as elsewhere, and every estimator, whether it takes means or
medians, sees stationary data without a step that would leak power.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from wavpsd._core.arrays import Floats, Integers, Span, merge_spans, read_only
from wavpsd._core.tapers import cross_fade

from .strain import Strain


@dataclass(frozen=True, eq=False)
class Spliced:
    """The joined samples, the stretches of the strain they hold, and where each one starts."""

    strain: Strain
    samples: Floats
    stretches: Integers
    positions: Integers

    def left_out(self, spans: Iterable[Span]) -> tuple[Span, ...]:
        """Return the strain's times that are not joined, or lie in spans of the joined series."""
        times, time = list(self.strain.spans_outside(self.stretches)), self.strain.time
        starts, stops = self.stretches.T
        for span in spans:
            first, stop = np.multiply(span, self.strain.sample_rate)
            lower = np.maximum(starts + first - self.positions, starts)
            upper = np.minimum(starts + stop - self.positions, stops)
            times += [(time(a), time(b)) for a, b in zip(lower, upper, strict=True) if b > a]
        return merge_spans(times)


def splice(strain: Strain) -> Spliced:
    """Join the good stretches. A strain that is good throughout is passed through."""
    if strain.good.tolist() == [[0, strain.samples.size]]:
        return Spliced(strain, strain.samples, strain.good, np.zeros(1, dtype=np.intp))
    strain.require_one_usable_stretch()
    lengths = np.diff(strain.good).ravel()
    ordered = np.sort(lengths)
    typical = ordered[np.searchsorted(np.cumsum(ordered), lengths.sum() / 2)]
    kept = lengths >= typical / 8  # A far shorter stretch would force a leaky fade.
    stretches, lengths = strain.good[kept], lengths[kept]

    # A fade takes at most a third of the shorter neighbour, and a small part of the whole.
    fades = np.minimum(np.minimum(lengths[1:], lengths[:-1]) // 3, lengths.sum() // 32)
    positions = np.append(0, np.cumsum(lengths[:-1] - fades))
    joined = np.zeros(positions[-1] + lengths[-1])
    for (start, stop), position, fade in zip(stretches, positions, [0, *fades], strict=True):
        fade_in, stretch = cross_fade(fade), strain.stretch(start, stop)
        joint = joined[position : position + fade]
        joint *= fade_in[::-1]
        joint += fade_in * stretch[:fade]
        joined[position + fade : position + stop - start] = stretch[fade:]
    joined -= joined.mean()
    return Spliced(strain, read_only(joined), stretches, positions)
