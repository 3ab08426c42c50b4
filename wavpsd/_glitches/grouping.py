"""Group the tiles of a Q-scan, or the wavelets of a fit, into transients."""

import numpy as np
from scipy import sparse

from wavpsd._core.arrays import Floats, Integers
from wavpsd._input.strain import Strain
from wavpsd._transforms.continuation import BadEnds

from .records import Tiles, Transient

# Tiles belong together while the gaps between their extents are under this part of those extents.
_SLACK = 1.25
# Scattered light comes in stacks of harmonics, so a width in frequency is at least a share of the
# frequency. That may be so many bandwidths at most, or noise would have too many places to try.
_HARMONIC, _MOST_BANDWIDTHS = 0.15, 12
# How near an end a start-up transient is loudest, in its own durations. If its loud part was
# replaced, that is counted from where the rest begins.
_END_DURATIONS, _BAD_END_DURATIONS = 2.5, 4


def squared_distance(a: Tiles, b: Tiles) -> Floats:
    """Return how far apart tiles are in time, frequency and duration, counted in their widths."""
    distance = (a.time - b.time) ** 2 / (a.duration**2 + b.duration**2)
    spread = a.bandwidth**2 + b.bandwidth**2
    spread = spread + np.minimum(
        _HARMONIC**2 * a.frequency * b.frequency, _MOST_BANDWIDTHS**2 * spread
    )
    distance = distance + (a.frequency - b.frequency) ** 2 / spread
    return distance + (2 * np.log(a.duration / b.duration)) ** 2


def groups(tiles: Tiles, reach: float = 0.0) -> list[Integers]:
    """Return the indices of each set of tiles that touch or are within some widths, in order."""
    extents, across = (_SLACK * extent for extent in tiles.extent())
    along = np.maximum(extents, reach * tiles.duration)
    order = np.argsort(tiles.time - along)
    starts, ends = (tiles.time - along)[order], (tiles.time + along)[order]
    # Each tile is paired with those that start while it lasts.
    counts = np.searchsorted(starts, ends) - np.arange(order.size)
    first = np.repeat(np.arange(order.size), counts)
    second = first + np.arange(first.size) - np.repeat(np.cumsum(counts) - counts, counts)
    a, b = order[first], order[second]
    touch = np.abs(tiles.frequency[a] - tiles.frequency[b]) < across[a] + across[b]
    touch &= np.abs(tiles.time[a] - tiles.time[b]) <= extents[a] + extents[b]
    touch |= squared_distance(tiles.where(a), tiles.where(b)) < reach**2
    links = sparse.coo_array((touch[touch], (first[touch], second[touch])), (order.size,) * 2)
    labels = sparse.csgraph.connected_components(links, directed=False)[1]
    sizes = np.bincount(labels)
    return np.split(order[np.argsort(labels, kind="stable")], np.cumsum(sizes))[:-1]


def at_an_end(tiles: Tiles, size: int, bad_ends: BadEnds) -> bool:
    """Tell whether tiles are loudest at an end of `size` samples, as a filter's start-up is."""
    loudest = tiles.energy.argmax()
    depths = np.subtract([tiles.time[loudest], size - 1 - tiles.time[loudest]], bad_ends)
    near = np.where(bad_ends, _BAD_END_DURATIONS, _END_DURATIONS) * tiles.duration[loudest]
    return bool(np.any(depths < near))


def as_transient(tiles: Tiles, strain: Strain, stretch: tuple[int, int]) -> Transient:
    """Return the time, band and SNR of a group of tiles, whose times count from `stretch[0]`."""
    along, across = tiles.extent()
    loudest, rate = tiles.energy.argmax(), strain.sample_rate
    samples = tiles.time[loudest], np.min(tiles.time - along), np.max(tiles.time + along)
    time, start, end = map(strain.time, np.clip(np.add(samples, stretch[0]), *stretch))
    return Transient(
        time=time,
        start=start,
        end=end,
        low=max(float(np.min(tiles.frequency - across)), 0.0) * rate,
        high=min(float(np.max(tiles.frequency + across)), 0.5) * rate,
        snr=float(np.sqrt(2 * tiles.energy.sum())),
        frequency=float(tiles.frequency[loudest]) * rate,
    )
