"""The two filters of the glitch model: one whitens the strain, and one colours the model.

A short whitened model, coloured with the whole spectrum, would ring for seconds at the lines. So it
is coloured by a short filter that follows only the floor, and is then whitened as the strain was.
"""

import dataclasses
import math

import numpy as np
from scipy import fft, ndimage
from scipy.signal import get_window, welch

from wavpsd._core.arrays import Complexes, Floats
from wavpsd._core.bands import LOWEST_DETECTOR_RATE
from wavpsd._core.occupancy import raise_stop_bands
from wavpsd._core.spectrum import Spectrum
from wavpsd._core.tapers import rise
from wavpsd._transforms.whitening import Whitener

_SECOND_LIMITS = (256, 2**14)  # samples
_SHORTEST_SECOND = 32  # samples, for a very short strain
_HANN_SECONDS = 6  # of the window that broadens the lines
# The band ends at the seismic wall, where the PSD is this many times its least, or else at 15 Hz.
# Below that a detector is not calibrated, and a few beating lines pass for transients.
_WALL, _HIGHEST_WALL_HZ = 1e3, 15.0
_EDGE = 2 / 15  # the half-width of the band's soft edge, over its frequency
_BEST_HZ, _FLOOR_BINS = 100, 25  # where a detector is quietest, and bins that are wider than a line
_DIP_BELOW, _DIP_ABOVE = 1.3, 2.0  # that unfiltered noise may have, on each side of its best band
_MISSING = 1e6  # times the median; a band that a given PSD lacks is filled with more
_OCTAVE = 24  # points to an octave, on a grid of log frequency
_BRIEF, _ABOVE_MEDIAN = 4, 3  # windows of data, and times their median periodogram
_HIGHEST_COLOUR = 30  # times the floor's least amplitude nearby


class Filters(Whitener):
    """The whitening and colouring filters of a spectrum, given the strain's longest stretch.

    Attributes
    ----------
    second : int
        The model's unit of time in samples: a power of two, near 1 s at a detector's rate.
    low_frequency : float
        In Hz. No transient is sought below it.
    colour : numpy.ndarray
        The taps of the colouring filter, which is symmetric.
    """

    def __init__(
        self,
        spectrum: Spectrum,
        sample_rate: float,
        samples: Floats,
        low_frequency: float | None = None,
    ) -> None:
        wanted = max(min(np.clip(sample_rate, *_SECOND_LIMITS), samples.size / 4), _SHORTEST_SECOND)
        self.second = 2 ** round(math.log2(wanted))
        # Broadened lines ring for less long, so that a glitch can be fitted from the data near it.
        spectrum = dataclasses.replace(raise_stop_bands(spectrum), sample_rate=0.0)
        count = round(_HANN_SECONDS * self.second * spectrum.sample_rate / sample_rate / 2) * 2
        broad = spectrum.for_segment(np.hanning(count))
        is_brief = 0 < (spectrum.duration or 0) * sample_rate < _BRIEF * count
        if is_brief and samples.size > 2 * count and spectrum.sample_rate == sample_rate:
            broad = _without_jumps(broad, samples, count)
        super().__init__(broad, sample_rate)
        lowered = _lowered_where_missing(spectrum)
        self._loss = _filter_loss(lowered.for_segment(np.hanning(count)) if lowered else broad)
        self._responses: dict[int, Floats] = {}
        self.low_frequency = self._seismic_wall(broad) if low_frequency is None else low_frequency
        reach = self.second // 2
        self.colour = floor_filter(self.amplitude(reach), self.passed(reach))

    def high_passed_fft(self, white: Floats, length: int) -> Complexes:
        """Return the orthonormal real FFT of a whitened series, high-passed at `low_frequency`."""
        transform = fft.rfft(white, length, norm="ortho").astype(np.complex64)
        middle = self.low_frequency * length / self.sample_rate
        start, stop = (min(round(middle * (1 + side)), transform.size) for side in (-_EDGE, _EDGE))
        transform[:start] = 0
        transform[start:stop] *= rise(stop - start)
        return transform

    def _seismic_wall(self, spectrum: Spectrum) -> float:
        """Return the frequency under which the noise is too loud to show anything."""
        if self.sample_rate < LOWEST_DETECTOR_RATE:
            return 0.0
        floor = ndimage.grey_opening(spectrum.values * self._loss, _FLOOR_BINS, mode="nearest")
        is_walled = (floor > _WALL * floor.min()) & (np.arange(floor.size) < floor.argmin())
        return min(float(spectrum.frequencies[is_walled].max(initial=0)), _HIGHEST_WALL_HZ)

    def waveform_gain(self, length: int) -> Floats:
        """Return the gain that whitens a waveform and applies the strain's inferred filters."""
        frequencies = fft.rfftfreq(length, 1 / self.sample_rate)
        loss = np.interp(frequencies, self.spectrum.frequencies, self._loss)
        return self.gain(length) / np.sqrt(loss)

    def response(self, length: int) -> Floats:
        """Return the gain of colouring and then whitening: near 1, but for the lines and walls."""
        if length not in self._responses:
            centred = np.roll(np.pad(self.colour, (0, length - self.colour.size)), -self.reach)
            self._responses[length] = fft.rfft(centred).real * self.gain(length)
        return self._responses[length]

    @property
    def reach(self) -> int:
        """The samples by which colouring widens a model on each side."""
        return self.colour.size // 2


def _filter_loss(spectrum: Spectrum) -> Floats:
    """Infer from a spectrum the factor by which filters have lowered the power at each frequency.

    A detector's noise does not fall away from its best band. Where the spectrum does, a filter has
    lowered the signal too. At low frequencies the noise would have risen as well, so a high-pass
    filter leaves a narrow peak. At high ones the far side of a bump or of a forest of lines is no
    fall, so there what is narrower than an octave is passed under.
    """
    frequencies, values = spectrum.frequencies, spectrum.values
    best = int(np.searchsorted(frequencies, _BEST_HZ))
    if not 0 < best < values.size - 1:
        return np.ones(values.size)
    floor = ndimage.median_filter(values, _FLOOR_BINS, mode="nearest")
    floor = ndimage.grey_opening(floor, 2 * _FLOOR_BINS + 1, mode="nearest")
    octaves = np.log2(np.maximum(frequencies, frequencies[1]))
    cells = np.arange(octaves[0], octaves[-1], 1 / _OCTAVE)
    broad = ndimage.grey_opening(np.interp(cells, octaves, np.log(floor)), _OCTAVE + 1)
    broad = np.minimum(np.exp(np.interp(octaves, cells, broad)), floor)
    below = np.maximum.accumulate(floor[best::-1])[:0:-1] / _DIP_BELOW
    above = np.maximum.accumulate(broad[best:]) / _DIP_ABOVE
    loss = np.clip(np.append(below, above) / floor, 1, 1e20)
    loss[:best] **= 2
    return loss


def _lowered_where_missing(spectrum: Spectrum) -> Spectrum | None:
    """Bring the bands that a given PSD leaves out down to its best level, if there are any.

    They are stop bands far above the noise, which would otherwise seem to fall away from them.
    """
    frequencies, values = spectrum.frequencies, spectrum.values
    stopped = np.zeros(values.size, dtype=bool)
    for low, high in spectrum.stop_bands:
        stopped |= (low <= frequencies) & (frequencies <= high)
    if stopped.all() or not stopped.any():
        return None
    best, usual = np.quantile(values[~stopped], [0.05, 0.5])
    missing = stopped & (values > _MISSING * usual)
    if not missing.any():
        return None
    return dataclasses.replace(spectrum, values=np.where(missing, best, values))


def _without_jumps(broad: Spectrum, samples: Floats, count: int) -> Spectrum:
    """Hold a spectrum's lines down to what the data usually show under the same window.

    In short data a line that jumps once has wide wings, behind which the jump itself would hide.
    """
    usual = welch(samples, broad.sample_rate, "hann", count, count * 5 // 6, average="median")[1]
    floor = ndimage.grey_opening(broad.values, _FLOOR_BINS, mode="nearest")
    most = _ABOVE_MEDIAN * np.maximum(usual, floor)
    return dataclasses.replace(broad, values=np.minimum(broad.values, most))


def floor_filter(amplitude: Floats, passed: Floats) -> Floats:
    """Return a short, symmetric filter whose gain follows an amplitude, bar its lines and walls."""
    # The wide median passes under clusters of lines, and the narrow one follows dips.
    narrow, wide = (ndimage.median_filter(amplitude, n, mode="mirror") for n in (9, 41))
    allowance = np.where(np.arange(amplitude.size) < 20, _HIGHEST_COLOUR, 1)
    floor = ndimage.minimum_filter1d(np.minimum(narrow, allowance * wide), 3)
    floor *= ndimage.median_filter(passed, 5, mode="mirror")
    taps = fft.fftshift(fft.irfft(floor))[1:]
    return taps * get_window("blackmanharris", taps.size, fftbins=False)
