"""A part of a whitened stretch and its Fourier transform, for matched filtering."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from wavpsd._core.arrays import Complexes, Floats, Integers
from wavpsd._input.protect import Piece
from wavpsd._transforms.fourier import fast_even_length

_HIGHEST = 2048.0  # Hz; a merger has no SNR above this
_HIGHEST_RATE = 16384.0  # Hz; faster data are no detector's, and keep their whole band


class DetectorSetup(NamedTuple):
    """A stretch's sampling, band and whitening filter. Times are seconds from its first sample.

    Attributes
    ----------
    size : int
        The number of samples.
    time_scale : float
        The seconds for which the whitening filter rings: about 1 in a detector's data.
    low : float
        The low-frequency cutoff of the matched filter, in Hz.
    gain : callable
        Gives the filter that whitens a waveform, for each bin of a real FFT of any length.
    """

    sample_rate: float
    size: int
    time_scale: float
    low: float
    gain: Callable[[int], Floats]

    @property
    def duration(self) -> float:
        """In seconds."""
        return self.size / self.sample_rate


class Chunk:
    """A run of `size` samples from `first` on, which may pass the ends of a stretch, and its band.

    Transforms are scaled so that the real and imaginary parts of whitened noise have unit variance.
    The modulus of a transform's product with a shape of unit norm is then an SNR.
    """

    def __init__(self, detector: DetectorSetup, first: int, size: int) -> None:
        self.detector, self.first, self.size = detector, first, size
        rate = detector.sample_rate
        self.origin, self.step = first / rate, rate / size
        top = _HIGHEST if rate <= _HIGHEST_RATE else rate
        lowest = max(int(detector.low / self.step), 1)
        self.bins = slice(lowest, max(min(int(top / self.step), size // 2), lowest + 1))
        self.frequencies = np.arange(self.bins.start, self.bins.stop) * self.step
        start = min(max(first, 0), first + size)
        #: The samples that hold data: `within` indexes the stretch, and `seen` the chunk.
        self.within = slice(start, max(min(first + size, detector.size), start))
        self.seen = slice(self.within.start - first, self.within.stop - first)

    @classmethod
    def spanning(cls, detector: DetectorSetup, start: float, end: float) -> "Chunk":
        """Return a chunk of a fast FFT length that ends at `end`, and reaches back to `start`."""
        second = round(detector.time_scale * detector.sample_rate)
        size = second * fast_even_length(int(np.ceil((end - start) / detector.time_scale - 1e-6)))
        return cls(detector, round(end * detector.sample_rate) - size, size)

    @cached_property
    def gain(self) -> Floats:
        """The whitening filter on the chunk's bins, scaled to a peak of 1."""
        gain = self.detector.gain(self.size)
        return gain[self.bins] / gain.max()

    def transform(self, white: Floats) -> Complexes:
        """Return the Fourier transform, in the band, of the chunk's part of a whitened stretch."""
        return self.from_series(Piece(0, white).cut(self.first, self.first + self.size))

    def from_series(self, series: Floats) -> Complexes:
        """Return the transforms of series that are as long as the chunk."""
        return fft.rfft(series)[..., self.bins] * np.sqrt(2 / self.size)

    def series(self, transform: Complexes) -> Floats:
        """Invert `from_series`."""
        whole = np.zeros((*transform.shape[:-1], self.size // 2 + 1), complex)
        whole[..., self.bins] = transform * np.sqrt(self.size / 2)
        return fft.irfft(whole, self.size)

    def truncated(self, transforms: Complexes) -> Complexes:
        """Return the transforms of waveforms that are zeroed outside the stretch."""
        if self.seen == slice(0, self.size):
            return transforms
        series = self.series(transforms)
        series[..., : self.seen.start] = series[..., self.seen.stop :] = 0
        return self.from_series(series)


def binned(values: NDArray[Any], edges: Integers) -> NDArray[Any]:
    """Add up the last axis between rising indices. A bin may be empty."""
    full = np.diff(edges) > 0
    sums = np.zeros((*values.shape[:-1], full.size), values.dtype)
    if full.any():
        sums[..., full] = np.add.reduceat(values[..., : edges[-1]], edges[:-1][full], axis=-1)
    return sums
