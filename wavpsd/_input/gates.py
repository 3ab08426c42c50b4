"""Find the stretches that were gated, inpainted or padded, and the tapers beside them.

A filter applied after gating, as in PyCBC, leaves small values in place of zeros, and an inpainted
gate holds the lines and the seismic motion. Both are recognised by their lack of broadband noise.
"""

import math

import numpy as np

from wavpsd._core.arrays import Flags, Floats, Integers, frames, runs
from wavpsd._core.bands import nominal_rate

from .probes import Probes, probe

_LONG_DWELL = 12  # times the ninth decile of the runs of zeros in coarsely rounded data
# How far a gate's level falls: at an end of the data, where a step in the noise looks the same;
# between louder noise; and for a brief one with sharp edges, which inpainting fills in part.
_AT_END, _BETWEEN, _BRIEF = math.log(0.003), math.log(0.07), math.log(0.4)
_RECOVERED = math.log(0.6)
_BROADBAND = 0.4  # scatter of the log level; in a narrower band, a line that fades is like a gate
_STEADY, _UNSTEADY = 3, 20  # factors between the 15th and 85th centiles of the level
_BLOCK = 32  # samples in each look at a taper
_SHORTEST_TAPERED = 256
_MOST_FITTED = 256  # blocks that the filter is fitted to


def find_gates(samples: Floats, usable: Flags, sample_rate: float) -> tuple[Integers, str]:
    """Return ``(start, stop)`` of each gate with its tapers, and any sign that this is no noise."""
    dead, variation = _constant_runs(samples, usable), math.nan
    if probes := probe(samples, usable & ~dead if dead.any() else usable, sample_rate):
        quiet = _quiet(probes, brief=4 * nominal_rate(sample_rate))
        # A gate may reach almost to the middles of the probes beside it.
        for middle in probes.starts[quiet] + probes.length // 2:
            dead[max(middle - probes.step, 0) : middle + probes.step] = True
        if quiet.any():
            # No probe fits in the foot of a taper, between its quiet part and its zeros.
            spans = runs(dead)
            for start, stop in zip(spans[:-1, 1], spans[1:, 0], strict=True):
                dead[start:stop] = stop - start < probes.length
        levels = np.sort(probes.log_levels[~quiet])
        low, high = levels[int(0.15 * levels.size)], levels[int(0.85 * levels.size)]
        # A narrow band has few independent values, so its level scatters by chance.
        variation = math.exp(min(high - low - 2 * probes.scatter, 700))
    if dead.any():
        dead &= usable
        _add_tapers(samples, usable, dead)
    gates, doubt = runs(dead), ""
    silent = np.diff(gates).sum() / np.count_nonzero(usable)
    if silent > 0.3 and not variation < _STEADY:  # Heavily gated noise is steady between its gates.
        doubt = f"it is zero or nearly so for {silent:.0%} of the time"
    elif variation > _UNSTEADY:
        doubt = f"its level varies by a factor of {variation:.0f} from time to time"
    elif probes and not probes.is_random:
        doubt = "most of its band holds no random noise"
    return gates, doubt


def _constant_runs(samples: Floats, usable: Flags) -> Flags:
    """Flag padding and runs of zeros, unless coarsely rounded data dwell as long by chance."""
    dead = np.zeros(samples.size, dtype=bool)
    repeats = runs(samples[1:] == samples[:-1])
    if not repeats.size:
        return dead
    values = samples.size - int(np.diff(repeats).sum())
    repeats = repeats[samples[repeats[:, 0]] != 0]
    dwells = np.diff(repeats).ravel() + 1
    rank = int(0.01 * values)  # Padding lasts far longer than 99% of the values do.
    is_padding = dwells >= _LONG_DWELL * (np.sort(dwells)[-1 - rank] if rank < dwells.size else 1)
    for start, last in repeats[is_padding]:
        dead[start : last + 1] = True
    zero = (samples == 0) & usable
    if zero.any():
        shortest = 4 * np.max(dwells[~is_padding], initial=1)  # times any other value's run
        spans = runs(zero)
        lengths = np.diff(spans).ravel()
        # Rounded data leave zero by their smallest step, again and again.
        beside = np.abs(samples.take(spans - np.array([1, 0]), mode="clip"))
        smallest = np.min(beside, where=beside > 0, initial=np.inf)
        if beside.size > _LONG_DWELL and np.mean(beside == smallest) > 0.5:
            shortest = max(shortest, _LONG_DWELL * np.quantile(lengths, 0.9))
        for start, stop in spans[lengths >= shortest]:
            dead[start:stop] = True
    return dead


def _quiet(probes: Probes, brief: float) -> Flags:
    """Flag the probes that lack the broadband noise. A brief gate has under ``brief`` samples."""
    levels, count = probes.log_levels, probes.log_levels.size
    quiet = np.zeros(count, dtype=bool)
    if levels.min() > _BRIEF:
        return quiet
    # Differences measure the scatter by chance, whatever the drift. A gate is 6.5 sigma down.
    chance = -6.5 * max(1.05 * np.median(np.abs(levels[2:] - levels[:-2])), probes.scatter)
    for start, stop in runs(levels < _RECOVERED):
        inside = np.sort(levels[start:stop])
        depth = inside[inside.size // 4]  # the rest may be its tapers
        limit = _AT_END
        if start > 0 and stop < count and probes.scatter < _BROADBAND:
            before, after = levels[max(start - 2, 0) : start], levels[stop : stop + 2]
            edges = levels[start : min(start + 2, stop)], levels[max(stop - 2, start) : stop]
            is_sharp = min(before.max(), after.max()) - max(map(min, edges)) > -_BRIEF
            limit = _BRIEF if is_sharp and inside.size * probes.step < brief else _BETWEEN
        quiet[start:stop] = depth < limit and inside[0] < chance
    return quiet


def _add_tapers(samples: Floats, usable: Flags, dead: Flags) -> None:
    """Widen the gates, in place, until the power after a prediction-error filter recovers."""
    live = usable & ~dead
    if samples.size < _SHORTEST_TAPERED:
        return
    step = max(samples.size // (4 * _MOST_FITTED), _BLOCK)
    whole = frames(live, _BLOCK, step).all(axis=1)
    blocks = np.diff(frames(samples, _BLOCK, step)[whole])
    if not blocks.any():
        return
    taps = np.convolve(_prediction_error_filter(blocks), [1, -1]) / np.abs(blocks).max()
    for start, stop in runs(live):
        before, after = start > 0 and dead[start - 1], stop < dead.size and dead[stop]
        head, tail = _taper_lengths(samples[start:stop], taps)
        dead[start : start + head * before] = True
        dead[stop - tail * after : stop] = True


def _prediction_error_filter(blocks: Floats) -> Floats:
    """Fit Burg's filter of order 10. Blocks have equal weights, so that no glitch dominates."""
    chosen = blocks[blocks.any(axis=1)]
    chosen = chosen[:: 1 + len(chosen) // _MOST_FITTED]
    forward = backward = chosen / np.abs(chosen).max(axis=1, keepdims=True)
    taps = np.ones(1)
    for _ in range(10):
        forward, backward = forward[:, 1:], backward[:, :-1]
        power = np.sum(forward**2 + backward**2)
        reflection = -2 * np.sum(forward * backward) / power if power > 0 else 0.0
        forward, backward = forward + reflection * backward, backward + reflection * forward
        taps = np.append(taps, 0)
        taps = taps + reflection * taps[::-1]
    return taps


def _taper_lengths(stretch: Floats, taps: Floats) -> tuple[int, int]:
    """Return how many samples at each end of a stretch are below its own usual power."""
    if stretch.size < _SHORTEST_TAPERED:
        return 0, 0
    power = np.convolve(stretch, taps, mode="valid") ** 2
    blocks = power[: power.size - power.size % _BLOCK].reshape(-1, _BLOCK).mean(axis=1)
    usual = np.median(blocks[blocks.size // 3 : -(blocks.size // 3)])
    # It is followed until its power reaches 0.8, which a cosine does at 1 / 1.3 of its length.
    # The cap keeps the remains of a gated glitch from hiding the taper.
    surplus = np.minimum(blocks, 2 * usual) - 0.8 * usual

    def length(inwards: Floats) -> int:
        balance = np.cumsum(np.append(0, inwards[: inwards.size // 3]))
        return int(1.3 * _BLOCK * np.argmin(balance))

    return length(surplus), length(surplus[::-1])
