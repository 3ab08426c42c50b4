"""Find the frequencies that a filter or a cut-off has emptied, and hold a spectrum up in them.

In a stop band an estimate follows the filter down until it meets its own leakage, twenty decades or
more below the noise. Code that inverts a PSD over all frequencies would put all its weight there.

Depth alone does not tell a stop band, since a detector's best frequencies lie as far below its
seismic wall. So the level is followed in cells of a twelfth of an octave, and a stop band is

- far below the band above it, which has fallen more steeply than noise does (a high-pass filter);
- far below a level band that is not the top of the seismic wall (a low-pass filter);
- far below the bands close by on both sides (a notch).
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from .arrays import Flags, Floats, Integers, runs
from .spectrum import Spectrum

_OCTAVE = 12  # cells
_LOOKS = 5  # bins read in each cell
_BROAD = 9  # cells; what is narrower is a line or a notch
_FEWEST_BINS = 64
# For each kind: the power of frequency that noise may follow, and the depth below that.
_HIGH_PASS_SLOPE, _HIGH_PASS_DEPTH = 3, math.log(1e3)
_LOW_PASS_SLOPE, _LOW_PASS_DEPTH = 2, math.log(1e6)
_NOTCH_DEPTH = math.log(1e3)
_DEEPEST_DIP = 2  # that a detector's own noise has within so few cells
_LEVEL_FALL = math.log(30)  # in an octave
_ABOVE_WALL = 40.0  # Hz
_APART = 1.005  # stop bands whose frequencies are closer than this ratio are one
_ADDED_POWER = 0.005  # of the variance, at most, by holding up a high-pass filter's stop band


class _StopBand(NamedTuple):
    start: int
    stop: int
    least: float


def occupied(values: Floats, nyquist: float) -> Flags:
    """Flag the bins of a rough spectrum, from 0 Hz to Nyquist, that no filter has emptied."""
    flags = np.ones(values.size, dtype=bool)
    for start, stop, _ in _stop_bands(values, nyquist):
        flags[start:stop] = False
    return flags


def raise_stop_bands(spectrum: Spectrum) -> Spectrum:
    """Return the spectrum with its stop bands recorded, raised and cleared of lines."""
    frequencies = spectrum.frequencies
    found = [] if spectrum.stop_bands else _stop_bands(spectrum.values, float(frequencies[-1]))
    if not found:
        return spectrum
    values, empty = spectrum.values.copy(), np.zeros(frequencies.size, dtype=bool)
    for start, stop, least in found:
        np.maximum(values[start:stop], least, out=values[start:stop])
        empty[start:stop] = True
    edges = frequencies[runs(empty) - np.arange(2)]
    apart = edges[1:, 0] > edges[:-1, 1] * _APART
    bands = zip(edges[np.append(True, apart), 0], edges[np.append(apart, True), 1], strict=True)
    stop_bands = tuple((float(low), float(high)) for low, high in bands)
    lines = spectrum.lines
    for low, high in stop_bands:  # the ripples of leakage are no lines
        lines = tuple(line for line in lines if not low <= line.frequency <= high)
    return dataclasses.replace(spectrum, values=values, stop_bands=stop_bands, lines=lines)


def notch_gain(values: Floats) -> Floats:
    """Return the share of the power that narrow filters have passed, however shallow they are."""
    if values.size < _FEWEST_BINS:
        return np.ones(values.size)
    cells = _cells(values.size)
    level = np.log(np.median(values[cells.looks], axis=1))
    level = np.median(level[_neighbours(level.size, _BROAD)], axis=0)
    sides = np.exp(np.interp(np.arange(values.size), cells.looks[:, _LOOKS // 2], level))
    return np.minimum(_DEEPEST_DIP * values / sides, 1)


def _stop_bands(values: Floats, nyquist: float) -> list[_StopBand]:
    """Return each stop band's range of bins, and the density to which it is to be raised."""
    if values.size < _FEWEST_BINS:
        return []
    cells = _cells(values.size)
    looks = np.sort(values[cells.looks])[:, _LOOKS // 2]
    level = np.log(np.maximum(looks, np.finfo(float).tiny), dtype=float)
    lowest = np.minimum.reduceat(values, cells.starts)
    if lowest.min() > math.exp(level.max() - _NOTCH_DEPTH):
        return []
    broad = _dilated(_eroded(level))
    high = _above_pass_band(values, cells, broad, nyquist)
    top = high[0].start if high else values.size
    low = _below_pass_band(values[:top], cells, level, broad)
    return [*low, *_notches(values, cells, level, lowest, [*low, *high]), *high]


class _Cells(NamedTuple):
    """Each cell's first bin, its end, the bins that are read, and the log of its middle."""

    starts: Integers
    stops: Integers
    looks: Integers
    log_middle: Floats


@functools.lru_cache(maxsize=16)
def _cells(size: int) -> _Cells:
    steps = np.arange(-round(_OCTAVE * math.log2(size)), 1)
    edges = size * 2.0 ** (steps / _OCTAVE)
    shares = (np.arange(_LOOKS) + 0.5) / _LOOKS
    looks = (edges[:-1, None] + np.diff(edges)[:, None] * shares).astype(np.intp)
    bins = edges.astype(np.intp)
    return _Cells(bins[:-1], np.maximum(bins[1:], bins[:-1] + 1), looks, np.log(edges[:-1]))


@functools.lru_cache(maxsize=32)
def _neighbours(count: int, width: int) -> Integers:
    """Return the cells round each, by column. For so few, this is faster than SciPy's filters."""
    return np.clip(np.arange(width)[:, None] - width // 2 + np.arange(count), 0, count - 1)


def _eroded(level: Floats, width: int = _BROAD) -> Floats:
    return np.minimum.reduce(level[_neighbours(level.size, width)])


def _dilated(level: Floats) -> Floats:
    return np.maximum.reduce(level[_neighbours(level.size, _BROAD)])


def _above_pass_band(
    values: Floats, cells: _Cells, broad: Floats, nyquist: float
) -> list[_StopBand]:
    """Return any low-pass filter's stop band, given the cells' log level without the lines."""
    # Data too slow to hold a detector's band go by their own Nyquist frequency.
    first = _ABOVE_WALL / nyquist if nyquist > 0.8 * _ABOVE_WALL else 0.04
    is_level = cells.starts >= first * values.size
    is_level[_OCTAVE:] &= broad[:-_OCTAVE] - broad[_OCTAVE:] < _LEVEL_FALL
    tilt = _LOW_PASS_SLOPE * cells.log_middle
    limit = np.maximum.accumulate(np.where(is_level, broad + tilt, -np.inf)) - tilt
    limit -= _LOW_PASS_DEPTH
    # Images of the lines may stand out of a stop band, but no broad band follows it.
    ahead = np.maximum.accumulate(broad[::-1])[::-1]
    found = np.flatnonzero(ahead < limit)
    if not found.size:
        return []
    cell, least = found[0], math.exp(limit[found[0]])
    start = cells.starts[max(cell - 1, 0)]
    return [_StopBand(int(start + np.argmax(values[start:] < least)), values.size, least)]


def _below_pass_band(
    values: Floats, cells: _Cells, level: Floats, broad: Floats
) -> list[_StopBand]:
    """Return any high-pass filter's stop band, given the log level with and without the lines."""
    tilt = _HIGH_PASS_SLOPE * cells.log_middle
    limit = np.maximum.accumulate((broad - tilt)[::-1])[::-1] + tilt - _HIGH_PASS_DEPTH
    found = runs((level < limit) & (cells.starts < values.size))
    # Ripples and leakage interrupt a stop band, but a pass band below it makes it a notch.
    for cell in (found[::-1, 1] - 1).tolist():
        before = level[max(cell + 1 - 3 * _OCTAVE, 0) : cell + 1]
        if 2 * np.count_nonzero(before < limit[cell]) > before.size:
            break
    else:
        return []
    above = np.sort(values[cells.stops[cell] :: 1 + values.size // 256])
    usual = float(above[(above.size - 1) // 2] + above[above.size // 2]) / 2
    least = min(usual, _ADDED_POWER * float(values.sum()) / cells.stops[cell])
    # The band ends where the spectrum has risen above both the limit and the held level.
    nearby = values[cells.starts[cell] : cells.stops[min(cell + 2, level.size - 1)]]
    below = np.flatnonzero(nearby < math.exp(limit[cell]))
    stop = int(cells.starts[cell] + (below[-1] + 1 if below.size else 1))
    # A gentle filter's slope is still noise, so only its foot is raised.
    foot = values[stop : stop + stop // 4 + 1]
    least = min(least, float(foot[-1]) / 10)
    stop += int(np.argmax(foot >= least))
    return [_StopBand(0, stop, least)]


def _notches(
    values: Floats, cells: _Cells, level: Floats, lowest: Floats, known: list[_StopBand]
) -> list[_StopBand]:
    """Return the notches outside the known stop bands, given each cell's lowest density."""
    # On a steep slope, a cell's lowest bin is as low as the next cell.
    sides = _eroded(_dilated(level), _BROAD + 4)
    # A roll-off that runs on to the Nyquist frequency has no upper side.
    sides = np.minimum(sides, np.maximum.accumulate(level[::-1])[::-1])
    least = np.exp(sides - _NOTCH_DEPTH)
    deep = lowest < least
    deep[-1] = False
    if not deep.any():
        return []
    for start, stop, _ in known:
        deep &= (cells.stops <= start) | (cells.starts >= stop)
    return [
        _StopBand(int(start + first), int(start + last), float(floor))
        for start, stop, floor in zip(
            cells.starts[deep], cells.stops[deep], least[deep], strict=True
        )
        for first, last in runs(values[start:stop] < floor)
    ]
