"""The whitened power of a strain in time-frequency tiles, from which its level is fitted.

The tiles are WDM channels about 4 Hz apart and 1/8 s long, joined into wider bands as the frequency
rises. Arrays are laid out ``[band, time]``.
"""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from wavpsd._core.arrays import Flags, Floats, Integers
from wavpsd._core.bands import nominal_rate
from wavpsd._core.spectrum import Spectrum
from wavpsd._input.overloads import OVERLOAD_SNR, without_overloads
from wavpsd._input.strain import Strain
from wavpsd._transforms.fourier import fast_even_length, rfft, tapered
from wavpsd._transforms.wdm import band_power
from wavpsd._transforms.whitening import Whitener

#: The shortest stretch, in time bins, whose middle bin is clear of the ends.
FEWEST_BINS = 9
#: The power of a fitted waveform in a tile, in units of the noise's, that could move the level.
NOTICEABLE = 0.1
_CELLS = 16  # to a channel, in the grid on which the filter is designed
_LOWEST_CHANNEL, _BANDS_PER_OCTAVE = 2, 8


class BandPower(NamedTuple):
    """The power in each tile.

    Attributes
    ----------
    power : numpy.ndarray
        The whitened power, whose mean is 1 in stationary noise.
    valid : numpy.ndarray
        Flags the tiles that are clear of the ends, gaps, gates and fitted waveforms.
    independent : numpy.ndarray
        The number of independent complex values in a tile of each band, as a column.
    frequencies, times : numpy.ndarray
        The centres of the bands in Hz, and of the time bins in the strain's own times.
    """

    power: Floats
    valid: Flags
    independent: Floats
    frequencies: Floats
    times: Floats


class Fitted(NamedTuple):
    """The signals and the glitches that have been fitted to a strain, on its samples.

    A subtracted fit takes some noise with it and leaves some of the waveform behind, and either
    would move the level. So tiles are masked while a loud signal lasts, unless a glitch in them is
    louder still, and near any tile in which the two have over `least` times the noise's power.
    """

    signals: Floats
    glitches: Floats
    least: float = math.inf


def bin_length(sample_rate: float) -> int:
    """Return the samples in a time bin of about 1/8 s, which is also the number of channels."""
    return fast_even_length(round(nominal_rate(sample_rate) / 8))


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


def measure(
    strain: Strain, spectrum: Spectrum, fitted: Fitted | None, first: int, stop: int
) -> BandPower:
    """Measure the power in the tiles of the samples from `first` up to `stop`."""
    strain, tiling = strain.within((first, stop)), _Tiling(spectrum, strain.sample_rate)
    power, clear = tiling.power(strain, first, stop)
    # The filter's tails carry an overload for seconds, so other times are measured without it.
    # Its squared SNR may be spread over a thousand tiles.
    if power.max() > OVERLOAD_SNR**2 / 1000:
        rest, is_apart = tiling.power(without_overloads(strain), first, stop)
        power = np.where(is_apart, rest, power)
    valid = np.broadcast_to(clear, power.shape)
    if fitted is not None:
        signals, glitches = (
            tiling.power(replace(strain, samples=each), first, stop)[0] if each.any() else 0 * power
            for each in (fitted.signals, fitted.glitches)
        )
        valid = valid & _unmasked(signals, glitches, fitted.least)
    times = strain.start_time + np.arange(first, stop, tiling.hop) / strain.sample_rate
    return BandPower(power, valid, tiling.independent, tiling.frequencies, times)


def _unmasked(signals: Floats, glitches: Floats, least: float) -> Flags:
    """Flag the tiles that `Fitted` does not mask, given the power of its waveforms in each."""
    reach = 9  # half an octave and half a second on each side, for what a fit has missed
    clear = ndimage.maximum_filter(signals + glitches, reach) < least
    # A signal's model gives each harmonic at least 3% of its amplitude. So one this loud can take
    # all the noise on any harmonic's track.
    if signals.max() > 1 / 0.03**2:
        loudest = ndimage.maximum_filter1d(signals.max(axis=0), reach)
        clear &= (loudest < NOTICEABLE) | (glitches > np.maximum(loudest, 1))
    return clear


class _Tiling:
    """The bands of one spectrum, and a whitening filter with its lines widened into notches.

    Notches a few Hz wide ring for only a fraction of a second. So a taper will do at the ends, a
    loud transient stays in its own tiles, and a line that wanders is no change of level.
    """

    def __init__(self, spectrum: Spectrum, sample_rate: float) -> None:
        self.hop, sharp = bin_length(sample_rate), Whitener(spectrum, sample_rate)
        self._edges = band_edges(_LOWEST_CHANNEL, self.hop, _BANDS_PER_OCTAVE)
        spacing = sample_rate / (2 * self.hop)
        variance = sharp.amplitude(2 * self.hop * _CELLS) ** 2
        floor = np.exp(_blurred(np.log(variance)))
        occupied = sharp.passed(2 * self.hop * _CELLS) > 0
        occupied &= _clear_of_leakage(variance, floor, occupied, spacing / _CELLS)
        self._gain = np.sqrt(floor) / _blurred(variance) * _blurred(1.0 * occupied) ** 4
        passed = self._gain**2 * variance
        expected = self._in_bands(passed)
        # A band that a notch leaves less of may be swamped by leakage.
        self._kept = kept = expected > 1e-4 * np.diff(self._edges)
        if not kept.any():
            raise ValueError(
                f"the data occupy too narrow a band to follow in time; that needs {spacing:g} Hz "
                f"or more, above {self._edges[0] * spacing:g} Hz"
            )
        self._expected = expected[kept, None]
        self.independent = self._expected**2 / self._in_bands(passed**2)[kept, None] / 2
        self.frequencies = (self._edges[:-1] + self._edges[1:] - 1)[kept] * (spacing / 2)

    def power(self, strain: Strain, first: int, stop: int) -> tuple[Floats, Flags]:
        """Return the power in a range of samples, and flag the time bins away from any edge."""
        hop, count = self.hop, -(-(stop - first) // self.hop)
        bins = 2 * fft.next_fast_len(-(-count // 2), real=True)
        series, clear = np.zeros(bins * hop), np.zeros(count, dtype=bool)
        # This rise has four continuous derivatives; a cosine would leak the seismic peak.
        edge = special.betainc(5, 5, (np.arange(3 * hop) + 0.5) / (3 * hop))
        for start, end in (strain.good - first).tolist():
            lowest, highest = -(-start // hop) + FEWEST_BINS // 2, end // hop - FEWEST_BINS // 2
            if lowest <= highest:
                series[start:end] = tapered(strain.stretch(first + start, first + end), edge)
                clear[lowest : highest + 1] = True
        white, cells = rfft(series) / math.sqrt(series.size), self._gain.size
        white *= np.interp(np.linspace(0, cells - 1, white.size), np.arange(cells), self._gain)
        power = band_power(white, channel_window(bins))[:hop, :count]
        return np.add.reduceat(power, self._edges[:-1])[self._kept] / self._expected, clear

    def _in_bands(self, cells: Floats) -> Floats:
        """Average over each channel's window, and add up the channels of each band."""
        share = channel_window(2 * _CELLS) ** 2 / _CELLS
        channels = ndimage.correlate1d(cells, share)[:-1:_CELLS]
        return np.add.reduceat(channels, self._edges[:-1])


def _clear_of_leakage(density: Floats, floor: Floats, occupied: Flags, step: float) -> Flags:
    """Flag the frequencies clear of leakage from the PSD's peak; raise if it swamps real noise."""
    # The taper holds leakage 15 decades down for 16 channels, and past them it falls steeply.
    peak = int(density.argmax())
    fading = np.maximum(np.abs(np.arange(floor.size) - peak) / (16 * _CELLS), 1) ** -6.0
    clear = density[peak] * fading <= 2e15 * floor
    swamped = floor[occupied & ~clear]
    if swamped.size and swamped.max() > np.median(floor[occupied]) / 10:
        raise ValueError(
            f"the spectrum's peak, at {peak * step:.4g} Hz, is {density[peak] / swamped.max():.0e} "
            "times its floor, which is too much to follow the noise in time; filter it out first"
        )
    return clear


def _blurred(cells: Floats) -> Floats:
    """Smooth over a quarter of a channel, with tails that fall as the sixth power."""
    kernel = (1 + (np.arange(-6 * _CELLS, 6 * _CELLS + 1) / (_CELLS / 4)) ** 2) ** -3.0
    return ndimage.convolve1d(cells, kernel / kernel.sum(), mode="mirror")
