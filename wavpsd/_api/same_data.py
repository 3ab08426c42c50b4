"""Check that a host's analysis segment is the strain that a noise model was fitted to."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from wavpsd._core.arrays import Complexes, Floats, squared_magnitude
from wavpsd._glitches.records import Transient
from wavpsd._input.segment import Segment

# Two copies of a segment are the same if the square of their difference's SNR is under this much,
# which is fainter than any glitch that is found, plus what a 1% error in each bin would give.
_SAME, _SAME_PER_BIN = 25.0, 2e-4
_TAKEN_OUT = -0.7  # the overlap with a glitch, of a change that removed half its power or more
_CHANCE = 6.0  # standard deviations


def differs(segment: Segment, samples: Floats, density: Floats) -> bool:
    """Tell whether a segment's data are not some samples, given the PSD in its band."""
    change = (segment.data - segment.transform(samples)) * _gain(density, segment)
    return _energy(change) > _tolerance(segment)


def uncleaned(
    segment: Segment,
    samples: Floats,
    removed: Floats,
    density: Floats,
    transients: Sequence[Transient],
) -> Segment:
    """Return a segment with its glitches in it, and refuse one that is not of some samples.

    Its data may be those samples, those with an injection, or those less the glitches ``removed``.
    """
    own, mean = segment.transform(samples), segment.transform(removed)
    gain = _gain(density, segment)
    change, glitches = (segment.data - own) * gain, mean * gain
    if _energy(change + glitches) < min(_energy(change), _tolerance(segment)):
        return segment._replace(data=segment.data + mean)
    _require_own(change, own * gain - glitches, glitches, transients, segment)
    return segment


def _gain(density: Floats, segment: Segment) -> Floats:
    return np.sqrt(4 * segment.sample_rate / (segment.window.size * density))


def _energy(white: Complexes) -> float:
    return float(squared_magnitude(white).sum())


def _tolerance(segment: Segment) -> float:
    return _SAME + _SAME_PER_BIN * np.count_nonzero(segment.in_band)


def _require_own(
    change: Complexes,
    noise: Complexes,
    glitches: Complexes,
    transients: Sequence[Transient],
    segment: Segment,
) -> None:
    """Refuse data whose whitened difference from the model's strain is not just an injection."""
    if (energy := _energy(change)) <= _tolerance(segment):
        return
    size = segment.window.size
    times = segment.start + np.arange(size) / segment.sample_rate
    changed, modelled = fft.irfft([change, glitches], size)
    for transient in transients:
        during = (times >= transient.start) & (times <= transient.end)
        a, b = changed[during], modelled[during]
        if a @ b < _TAKEN_OUT * math.sqrt((a @ a) * (b @ b)) and a @ b < -(b @ b) / 4:
            raise ValueError(
                f"the glitch at {transient.time:.3f} s has been subtracted or gated in the "
                "analysis data, but not in the noise model's strain; give both the same, "
                "uncleaned strain"
            )
    # What is added to noise does not correlate with it. A filter, a gate or other noise does.
    if not segment.injected or abs(np.vdot(change, noise).real) > _CHANCE * math.sqrt(energy):
        raise ValueError(
            f"the analysis data differ from the noise model's strain by an SNR of "
            f"{math.sqrt(energy):.0f}, most at {times[np.argmax(np.abs(changed))]:.3f} s and "
            f"{np.argmax(np.abs(change)) * segment.sample_rate / size:.0f} Hz; cut the segment "
            "from the strain that the model was fitted to, after any resampling, filtering or "
            "injection, and set its taper first"
        )
