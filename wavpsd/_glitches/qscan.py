"""The Q-scan, which finds transients in Gaussian tiles of whitened data, at several resolutions.

At a resolution of ``step`` samples, tile ``(m, n)`` is a wave packet at sample ``n * step`` and at
``m / (2 * step)`` cycles per sample. Its power in noise is exponential with mean 1. Boxes of tiles
gather what is too diffuse for one tile to show.

A transient shows at every resolution. So tiles are clustered loudest first, and each keeps only
the power that those before it do not explain.
"""

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft, special

import _wavpsd_kernels.tiles
from wavpsd._core.arrays import Complexes, Floats, noise_level, squared_magnitude

from .records import Tiles

#: A tile's duration in steps, and its bandwidth in channels.
WIDTH = 1 / math.sqrt(2 * math.pi)
CHANNELS = 512
_BLOCK = 2**16  # tiles transformed at a time, to stay in the processor's cache
_BOX_SIDES = (4, 8)  # tiles
_BOX_REDUNDANCY = 2  # tiles for each independent one
_ADJOINING_CHANCE = 1e-3  # for a tile beside one that has been chosen
_LEVEL_TILES = 200  # enough for a channel's level
_ALLOWANCE = 1.08  # for the error of the spectrum that whitened the data
_COMMON = 0.03  # the share of the tiles in which an excess counts as noise
_MARGIN = 2  # tiles add in amplitude, so they can explain more than the sum of their powers
_REACH, _LIKENESS = 3.5, 4.5  # widths apart, and ratio of durations, of tiles that adjoin


def search(
    white: Complexes,
    steps: Sequence[int],
    span: tuple[int, int],
    *,
    channels: int,
    false_alarms: float,
    snr: float | None = None,
) -> Tiles:
    """Return the tiles and boxes of tiles that hold more power than noise does.

    Parameters
    ----------
    white : numpy.ndarray
        The real FFT, in single precision, of whitened data. Its bins have a mean square of 1, or
        less where they are given little weight. Twice each step must divide the data's length.
    steps : sequence of int
        The resolutions, briefest first.
    span : (int, int)
        The samples that hold noise at its full level.
    channels : int
        The most that a resolution has. This bounds the tiles' quality factor, and the cost.
    false_alarms : float
        The number expected of Gaussian noise.
    snr : float, optional
        In place of that, the SNR of the single tiles that are wanted, without boxes or neighbours.
    """
    length = 2 * (white.size - 1)
    trials = 2 * sum(min(step, channels) * length // step for step in steps)
    found: list[Floats] = [np.empty((0, 8))]
    factors = dict.fromkeys((1, *_BOX_SIDES), 1.0)
    least = min(_limit(1, _ADJOINING_CHANCE), (snr or math.inf) ** 2 / 2)
    for step in steps:
        inside = slice(-(-span[0] // step), span[1] // step + 1)
        for side, hits, sample in _scan(white, step, min(step, channels), inside, least):
            if sample.size and step <= max(steps[0], channels):
                factors[side] = _threshold_factor(sample, side)
            if hits.size:
                chances = false_alarms / trials, _ADJOINING_CHANCE
                needed = [factors[side] * (_limit(side, c) - side**2) for c in chances]
                if snr is not None:
                    needed = [snr**2 / 2 - 1] * 2
                found.append(_as_rows(step, side, hits, needed))
            if snr is not None:
                break
    return _clustered(np.concatenate(found))


def peaks(
    white: Complexes, steps: Sequence[int], span: tuple[float, float], least: float, depth: float
) -> Tiles:
    """Return the tiles in a span of samples with a power over `least` and the loudest's / `depth`.

    `white` is the real FFT of whitened data. Its level is taken to be 1, and is not measured.
    """
    found: list[Floats] = [np.empty((0, 8))]
    for step in steps:
        first = max(math.ceil(span[0] / step), 0)
        for channel, signals in tile_signals(white, step, min(step, CHANNELS)):
            power = squared_magnitude(signals[:, first : math.ceil(span[1] / step)])
            if (loudest := float(power.max(initial=0))) > least:
                least = max(least, loudest / depth)
                found.append(_as_rows(step, 1, _above(power, least, first, channel - 1), [0, 0]))
    table = np.concatenate(found)
    table[:, 5:7] = least - 1
    return _clustered(table[table[:, 4] + 1 > least])


def resolutions(longest: int) -> list[int]:
    """Return every power of two from the briefest step up to a given one."""
    return [2**power for power in range(1, longest.bit_length())]


def tile_signals(white: Complexes, step: int, channels: int) -> Iterator[tuple[int, Complexes]]:
    """Yield blocks of channels from 1 up: the first one's number, and their tiles' amplitudes."""
    count = 2 * (white.size - 1) // step
    rows = max(_BLOCK // count // 4, 1) * 4
    window = _window(count) if count <= _BLOCK else _window.__wrapped__(count)
    for first in range(1, channels + 1, rows):
        block = np.empty((min(rows, channels + 1 - first), count), np.complex64)
        _wavpsd_kernels.tiles.fold(white.view(np.float32), window, first, block.view(np.float32))
        yield first, fft.ifft(block, norm="forward", overwrite_x=True)


@functools.lru_cache(maxsize=32)
def _window(count: int) -> Floats:
    """Return a Gaussian of unit energy across four channels, each value twice over."""
    offset = np.arange(-count, count, dtype=np.float32) * np.float32(1 / (WIDTH * count))
    window = np.exp(-(offset**2))
    window /= math.sqrt(np.sum(window**2, dtype=float))
    return np.repeat(window, 2)


def _scan(
    white: Complexes, step: int, channels: int, inside: slice, least: float
) -> Iterator[tuple[int, Floats, Floats]]:
    """For tiles and each size of box, yield its side, those that may matter, and a fair sample."""
    count = 2 * (white.size - 1) // step
    cells = np.zeros((channels // 2, count // 2), np.float32)
    probes = slice(inside.start, inside.stop, max((inside.stop - inside.start) // _LEVEL_TILES, 1))
    hits, samples = [], []
    for first, signals in tile_signals(white, step, channels):
        sample = squared_magnitude(signals[:, probes])
        weights = 1 / _levels(sample)
        power = np.empty(signals.shape, np.float32)
        _wavpsd_kernels.tiles.square_and_pool(
            signals.view(np.float32), weights, power, cells[first // 2 :]
        )
        hits.append(_above(power, least, 0, first - 1))
        samples.append(sample * weights[:, None])
    yield 1, np.concatenate(hits), np.concatenate(samples)

    for side in _BOX_SIDES:
        if min(cells.shape) < 2:
            return
        boxes = cells[:-1] + cells[1:]
        boxes = boxes[:, :-1] + boxes[:, 1:]
        sample = boxes[:, 2 * inside.start // side : 2 * inside.stop // side]
        sample = sample[:, :: sample.size // 4000 + 1]
        yield side, _above(boxes, _limit(side, _ADJOINING_CHANCE)), sample
        cells = boxes[::2, ::2]


def _above(power: Floats, limit: float, column: int = 0, row: int = 0) -> Floats:
    """Return ``(column, row, power)`` for each power over a limit, given those of the first."""
    hits = _wavpsd_kernels.tiles.above(power, limit)
    if column or row:
        hits += column, row, 0
    return hits


def _levels(power: Floats) -> Floats:
    """Return each channel's mean power in noise, erring high so that chance raises no alarm."""
    count = power.shape[1]
    if not count:
        return np.ones(len(power), np.float32)
    level = noise_level(power).astype(np.float32)
    scatter = 1.6 / math.sqrt(count)
    # Whitening has set it to 1 already, unless the median clearly says otherwise.
    usual = np.minimum(np.maximum(level * (1 + 4 * scatter), 0.25), 1)
    return _ALLOWANCE * np.where(level > 1 + 2 * scatter, level * (1 + scatter), usual)


@functools.lru_cache(maxsize=256)
def _limit(side: int, chance: float) -> float:
    """Return the summed power of a square of tiles that noise exceeds with a given chance."""
    if side == 1:
        return -math.log(chance)
    return _BOX_REDUNDANCY * float(special.gammainccinv(side**2 / _BOX_REDUNDANCY, chance))


def _threshold_factor(sample: Floats, side: int) -> float:
    """Return the factor on thresholds where excess power is common, and so part of the noise."""
    rank = int((1 - _COMMON) * sample.size)
    usual = float(np.partition(sample, rank, axis=None)[rank]) - side**2
    return max(usual / (_limit(side, _COMMON) - side**2), 1) ** 2


def _as_rows(step: int, side: int, hits: Floats, needed: list[float]) -> Floats:
    """Return rows: the fields of `Tiles`, the energy needed alone and adjoining, and the side."""
    stride, middle = max(side // 2, 1), (side - 1) / 2
    width = math.sqrt(WIDTH**2 + (side**2 - 1) / 12)
    # Tiles overlap, so the sum over a box counts its energy more than once.
    share = 1 if side == 1 else 1 / _BOX_REDUNDANCY
    place = middle * step, (middle + 1) / (2 * step), width * step, width / (2 * step)
    table = np.empty((len(hits), 8))
    table[:] = *place, -(side**2) * share, needed[0] * share, needed[1] * share, side
    table[:, 0] += stride * step * hits[:, 0]
    table[:, 1] += stride / (2 * step) * hits[:, 1]
    table[:, 4] += share * hits[:, 2]
    return table


def _clustered(table: Floats) -> Tiles:
    """Keep, loudest first, the rows whose energy is not explained by those kept before them."""
    if not (table[:, 4] > table[:, 5]).any():
        return Tiles.joined()
    rows = table.take(np.argsort(table[:, 0], kind="stable"), axis=0)
    order = np.lexsort((-rows[:, 4], rows[:, 7]))
    energy = _wavpsd_kernels.tiles.choose(rows, order, _MARGIN, _REACH, _LIKENESS)
    return Tiles(*rows.T[:5])._replace(energy=energy).where(np.flatnonzero(energy > 0))
