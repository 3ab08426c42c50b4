"""The power of a strain against band and time, in units of what its stationary spectrum expects.

The tiles are WDM channels about 4 Hz apart and 1/8 s long, joined into wider bands as the frequency
rises. Arrays are laid out ``[band, time]``.

The data are weighted by a blurred spectrum with notches at the lines, and not whitened. Such a
filter is over in a fraction of a second, so a short piece of data is enough, a taper will do at its
ends, and a loud signal does not ring.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, special

from wavpsd._core.arrays import Flags, Floats, Integers
from wavpsd._core.bands import nominal_rate
from wavpsd._core.spectrum import Spectrum
from wavpsd._input.overloads import OVERLOAD_SNR, without_overloads
from wavpsd._input.strain import Strain
from wavpsd._transforms.fourier import fast_even_length, rfft
from wavpsd._transforms.wdm import band_power

#: The nominal spacing of the channels in Hz, and of the time bins in seconds.
CHANNEL, BIN = 4.0, 0.125

_LOWEST_CHANNEL = 2
_BANDS_PER_OCTAVE = 8
_TAPER_BINS, _EDGE_BINS = 3, 4
#: The shortest stretch that is sure to have a valid time bin.
FEWEST_BINS = 2 * _EDGE_BINS + 1
_CELLS = 16  # to a channel, in the grid on which the filter is designed
_DEEPEST = 2e15  # peak over floor, past which the taper's leakage reaches the valid bins
_LEAKING_CELLS = 16 * _CELLS
# The taper spreads a line over a few Hz, and the notches must be as wide.
_BLUR = (1 + (np.arange(-6 * _CELLS, 6 * _CELLS + 1) / (_CELLS / 4)) ** 2) ** -3.0
_BLUR /= _BLUR.sum()
_OVERLOADED = OVERLOAD_SNR**2 / 1000  # the power in a tile, if an overload is spread over many
_SINGLE_RANGE = 1e6  # of a whitened transform; past it, single precision rounds the noise off
_LOUDEST = 1e12  # far above the highest level
_LEAST_PASSED = 1e-4  # a band that a notch leaves less of may be swamped by leakage


@dataclass(frozen=True, eq=False)
class BandPower:
    """Measured power.

    Attributes
    ----------
    power : numpy.ndarray
        Of mean 1 in stationary noise.
    valid : numpy.ndarray
        Flags the time bins that are clear of the ends, gaps, gates and excluded times.
    weight : numpy.ndarray
        The number of independent complex values in one time bin of each band; 0 if it is unusable.
    floor : numpy.ndarray
        The stationary density between the lines of each band, on an arbitrary scale.
    edges : numpy.ndarray
        The first channel of each band, and the end of the last.
    spacing : float
        Of the channels, in Hz.
    times : numpy.ndarray
        The centres of the time bins, in the strain's own times.
    """

    power: Floats
    valid: Flags
    weight: Floats
    floor: Floats
    edges: Integers
    spacing: float
    times: Floats

    @property
    def frequencies(self) -> Floats:
        """The centres of the bands, in Hz."""
        return (self.edges[:-1] + self.edges[1:] - 1) * (self.spacing / 2)


def bin_length(sample_rate: float) -> int:
    """Return the samples in a time bin, which is also the number of channels."""
    return fast_even_length(round(nominal_rate(sample_rate) * BIN))


def measure(strain: Strain, spectrum: Spectrum, first: int, stop: int) -> BandPower:
    """Measure the power of the samples from `first` up to `stop`."""
    strain = strain.within((first, stop))
    whole = _measure(strain, spectrum, first, stop)
    if whole.power.max() < _OVERLOADED:
        return whole
    # The filter's tails carry an overload for seconds, so the other times are measured without it.
    sound = without_overloads(strain)
    if sound is strain:
        return whole
    rest = _measure(sound, spectrum, first, stop)
    return replace(whole, power=np.where(rest.valid, rest.power, whole.power))


def power_of(waveform: Floats, strain: Strain, spectrum: Spectrum, first: int, stop: int) -> Floats:
    """Return the power that a waveform on a strain's samples adds to each tile of `measure`."""
    alone = replace(strain.within((first, stop)), samples=waveform)
    bands = _measure(alone, spectrum, first, stop)
    return bands.power * (bands.weight > 0)[:, None]


def _measure(strain: Strain, spectrum: Spectrum, first: int, stop: int) -> BandPower:
    hop = bin_length(strain.sample_rate)
    spacing = strain.sample_rate / (2 * hop)
    count = -(-(stop - first) // hop)
    bins = 2 * fft.next_fast_len(-(-count // 2), real=True)
    series, valid = _tapered(strain, first, hop, bins)

    density, occupied = _on_cells(spectrum, spacing / _CELLS, hop * _CELLS + 1)
    scale = float(density.mean())
    density /= scale
    between_lines = np.exp(_blurred(np.log(density)))
    occupied *= _clear_of_leakage(density, between_lines, occupied > 0, spacing / _CELLS)
    response = between_lines / _blurred(density) ** 2
    if not occupied.all():
        response *= _blurred(occupied) ** 8 + 1e-30
    gain = np.sqrt(response * (2 / (strain.sample_rate * series.size)))
    gain /= np.sqrt(scale)
    transform = rfft(series)
    transform *= np.interp(np.linspace(0, gain.size - 1, transform.size), range(gain.size), gain)
    if np.abs(transform.view(float)).max() < _SINGLE_RANGE:
        transform = transform.astype(np.complex64)
    power = band_power(transform, channel_window(bins))[:, :count]

    edges = band_edges(_LOWEST_CHANNEL, hop, _BANDS_PER_OCTAVE)
    passed = response * density
    expected = _in_bands(passed, edges)
    usable = expected > _LEAST_PASSED * np.diff(edges)
    if not usable.any():
        raise ValueError(
            f"the data occupy too narrow a band to follow in time; that needs {spacing:g} Hz or "
            f"more, above {_LOWEST_CHANNEL * spacing:g} Hz"
        )
    power = np.add.reduceat(power[: edges[-1]], edges[:-1]) / expected[:, None]
    power[~usable] = 1
    np.minimum(power, _LOUDEST, out=power)
    return BandPower(
        power,
        valid[:count],
        usable * expected**2 / _in_bands(passed**2, edges) / 2,
        np.diff(edges) / _in_bands(1 / between_lines, edges),
        edges,
        spacing,
        strain.start_time + (first + hop * np.arange(count)) / strain.sample_rate,
    )


def _clear_of_leakage(density: Floats, floor: Floats, occupied: Flags, step: float) -> Flags:
    """Flag the cells that the peak does not swamp. Only the slope of a filter may be swamped."""
    peak = int(density.argmax())
    fading = np.maximum(np.abs(np.arange(floor.size) - peak) / _LEAKING_CELLS, 1) ** -6.0
    clear = density[peak] * fading <= _DEEPEST * floor
    swamped = floor[occupied & ~clear]
    if swamped.size and swamped.max() > np.median(floor[occupied]) / 10:
        raise ValueError(
            f"the spectrum's peak, at {peak * step:.4g} Hz, is {density[peak] / swamped.max():.0e} "
            "times its floor, which is too much to follow the noise in time; filter it out first"
        )
    return clear


def _tapered(strain: Strain, first: int, hop: int, bins: int) -> tuple[Floats, Flags]:
    series, valid = np.zeros(bins * hop), np.zeros(bins, dtype=bool)
    edge = _edge(_TAPER_BINS * hop)
    for start, stop in (strain.good - first).tolist():
        lowest, highest = -(-start // hop) + _EDGE_BINS, stop // hop - _EDGE_BINS
        if lowest <= highest:
            piece = series[start:stop]
            piece[:] = strain.stretch(first + start, first + stop)
            piece[: edge.size] *= edge
            piece[-edge.size :] *= edge[::-1]
            valid[lowest : highest + 1] = True
    return series, valid


@functools.lru_cache(maxsize=8)
def _edge(count: int) -> Floats:
    """Return a rise with four continuous derivatives; a cosine would leak the seismic peak."""
    return special.betainc(5, 5, (np.arange(count) + 0.5) / count)


def _on_cells(spectrum: Spectrum, step: float, count: int) -> tuple[Floats, Floats]:
    """Return the mean density in each cell, and 1 for the cells that are in no stop band."""
    centres = np.arange(count) * step
    if spectrum.delta_f < step:
        starts = np.ceil((centres - step / 2).clip(0) / spectrum.delta_f).astype(np.intp)
        starts = np.minimum(starts, spectrum.values.size - 1)
        widths = np.diff(starts, append=spectrum.values.size).clip(1)
        density = np.add.reduceat(spectrum.values, starts) / widths
    else:
        density = np.interp(centres, spectrum.frequencies, spectrum.values)
    occupied = np.ones(count)
    for low, high in spectrum.stop_bands:
        occupied[(centres >= low) & (centres <= high)] = 0
    return density, occupied


def _blurred(cells: Floats) -> Floats:
    reach = _BLUR.size // 2
    mirrored = np.concatenate([cells[reach:0:-1], cells, cells[-2 : -reach - 2 : -1]])
    return np.convolve(mirrored, _BLUR, mode="valid")


def _in_bands(cells: Floats, edges: Integers) -> Floats:
    """Average over each channel's window, and add up the channels of each band."""
    rows, share = cells[:-1].reshape(-1, _CELLS), channel_window(2 * _CELLS) ** 2 / _CELLS
    channels = rows @ share[_CELLS:]
    channels[1:] += rows[:-1] @ share[:_CELLS]
    return np.add.reduceat(channels[: edges[-1]], edges[:-1])


@functools.lru_cache(maxsize=8)
def channel_window(bins: int) -> Floats:
    """Return the Meyer window that has no flat top, and so is the most compact in time."""
    return np.sin(np.pi * np.arange(bins) / bins)


@functools.lru_cache(maxsize=8)
def band_edges(lowest: int, channels: int, per_octave: int) -> Integers:
    """Return the edges of bands that widen with frequency, from a width of one channel."""
    edges = [lowest]
    while edges[-1] < channels:
        edges.append(edges[-1] + max(1, edges[-1] // per_octave))
    return np.minimum(edges, channels)
