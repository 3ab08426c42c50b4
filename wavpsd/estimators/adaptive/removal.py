"""Cut the transients out of the data's Fourier transform, before its spectrum is known.

A spectrum must be free of a transient's faint edges too, and the noise that goes with them must
be counted. So the tiles found are not subtracted one by one: all that they cover is taken out, as
holes in an orthogonal WDM plane.
"""

import numpy as np

import _wavpsd_kernels.holes
from wavpsd._core.arrays import Complexes, Flags, Floats, Integers, Span, runs
from wavpsd._core.bands import nominal_rate
from wavpsd._glitches.qscan import search
from wavpsd._glitches.records import Tiles
from wavpsd._transforms.layout import Layout
from wavpsd._transforms.wdm import analyse

from .chirps import find_chirps
from .inpainting import inpaint
from .pilot import Pilot

_FALSE_ALARMS = 0.05
_CHANNELS = 64
_MOST_PASSES = 4
_LOUD_TILE, _LOUD_PIXEL = 300, 150
_CORE_BINS = 2  # on either side of a peak
_RINGING_BINS, _RINGING_POWER = 16, 0.3
_PIXEL_DURATION, _PIXEL_BANDWIDTH = 0.7, 0.4  # in pixels
_NEGLIGIBLE = 0.1  # of the noise's power
_BRIGHTEST_ON_TRACK = 100
_NARROW_HZ, _NARROW_CHANNELS = 32, 6
_LEAST_KEPT = 0.1


def remove_transients(
    transform: Complexes, pilot: Pilot, layout: Layout, sample_rate: float
) -> tuple[Floats, tuple[Span, ...]]:
    """Inpaint the transients in the transform of the tapered data, in place.

    Return the share of the noise's power that is left in each of the pilot's channels, and the
    seconds from which more than a narrow band was removed.
    """
    channels = layout.search_channels
    window, taper, untapered = layout.search
    span = untapered.start * channels, (untapered.stop - 1) * channels
    holes: Flags = np.zeros((channels + 1, window.size), dtype=bool)

    def scan(white: Complexes) -> Tiles:
        return search(white, layout.steps, span, channels=_CHANNELS, false_alarms=_FALSE_ALARMS)

    white = pilot.whiten(transform)
    tiles = scan(white)
    # The notches make a loud glitch ring for seconds. Its core goes first, and the ringing with it.
    if (is_loud := tiles.energy > _LOUD_TILE).any():
        suspect = _channels_under(tiles.where(is_loud), channels)
        for _ in range(_MOST_PASSES):
            cores = _cores(white, window, suspect)
            if not cores.any():
                break
            holes |= cores
            inpaint(transform, white, pilot, holes, window)
            del white, cores
            white = pilot.whiten(transform)
        if holes.any():
            tiles = scan(white)

    _cut(holes, tiles.where(tiles.energy > _BRIGHTEST_ON_TRACK))
    loud = holes.copy()
    _cut(holes, tiles)
    find_chirps(white, holes, loud, window, taper, pilot)
    del loud
    holes[_empty_channels(pilot, channels)] = False
    if not holes.any():
        return np.ones(2), ()
    inpaint(transform, white, pilot, holes, window)

    shares = np.einsum("ij,j->i", holes, taper / taper.sum())
    shares[[0, -1]] *= 2  # they have half the pixels
    places = np.arange(pilot.log_height.size) * (channels / layout.pilot_channels)
    lost = np.interp(places, np.arange(channels + 1), shares)
    # Inpainting carries the lines through the holes, so they lose nothing.
    lost *= np.exp(-pilot.log_height)
    narrow = max(_NARROW_HZ * 2 * channels / nominal_rate(sample_rate), _NARROW_CHANNELS)
    is_broad = holes.sum(axis=0, dtype=np.int16) > min(narrow, channels / 4)
    spans = np.clip((runs(is_broad) - 0.5) * channels, 0, layout.size) / sample_rate
    return np.maximum(1 - lost, _LEAST_KEPT), tuple((a, b) for a, b in spans if b > a)


def _empty_channels(pilot: Pilot, channels: int) -> Flags:
    """Flag the WDM channels that lie wholly in a stop band."""
    finer = (pilot.log_floor.size - 1) // channels
    between = pilot.empty[:-1].reshape(channels, finer).all(axis=1)
    return np.append(between, True) & np.append(True, between)


def _channels_under(tiles: Tiles, channels: int) -> Integers:
    """Return the WDM channels in which some tiles stand out."""
    across = tiles.extent()[1]
    edges = np.multiply([tiles.frequency - across, tiles.frequency + across], 2 * channels)
    low, high = np.clip([edges[0], edges[1] + 2], 0, channels + 1).astype(np.intp)
    depth = np.bincount(low, minlength=channels + 2) - np.bincount(high, minlength=channels + 2)
    return np.flatnonzero(np.cumsum(depth))


def _cores(white: Complexes, window: Floats, channels: Integers) -> Flags:
    """Flag the peaks of the loud pixels in some channels, without the ringing round them."""
    power, nt = analyse(white, window, channels), window.size
    np.square(power, out=power)
    rows, times = np.divmod(np.flatnonzero(power > _LOUD_PIXEL), nt)
    own, peak = power[rows, times] / _RINGING_POWER, np.ones(rows.size, dtype=bool)
    for lag in range(-_RINGING_BINS, _RINGING_BINS + 1):
        peak &= own > power[rows, (times + lag) % nt]
    cores = np.zeros((2 * (white.size - 1) // nt + 1, nt), dtype=bool)
    around = np.clip(channels[rows[peak], None, None] + np.c_[-1:2], 0, len(cores) - 1)
    cores[around, (times[peak, None, None] + np.r_[-_CORE_BINS : _CORE_BINS + 1]) % nt] = True
    return cores


def _cut(holes: Flags, tiles: Tiles) -> None:
    """Add to the holes the pixels in which the tiles are not negligible."""
    channels = len(holes) - 1
    along = np.hypot(tiles.duration / channels, _PIXEL_DURATION)
    across = np.hypot(tiles.bandwidth * 2 * channels, _PIXEL_BANDWIDTH)
    peak = tiles.energy / (np.pi * along * across)
    widths = np.sqrt(2 * np.log(np.maximum(peak / _NEGLIGIBLE, np.e)))
    centre = tiles.time / channels, tiles.frequency * 2 * channels
    ellipses = np.column_stack([*centre, widths * along, widths * across])
    _wavpsd_kernels.holes.paint(holes.view(np.uint8), ellipses)
