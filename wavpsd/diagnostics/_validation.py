"""The one cross-validator: estimate without some data, then whiten those data by the estimate.

If the estimate is right, the real and imaginary parts of every whitened Fourier coefficient are
normal, and the power has a mean of 1. The held-out data are either whitened whole, as a search
does, or cut into tapered segments, as a likelihood does.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from wavpsd._core.arrays import Complexes, Flags, Floats, Integers, squared_magnitude
from wavpsd._core.spectrum import Spectrum
from wavpsd._input.strain import MIN_SAMPLES, Strain, require_samples
from wavpsd._transforms.whitening import Whitener, usable_stretches

from ._welch import segment_transforms

_FLAT = 0.999  # of a whitening filter's pass band; below this it is falling towards a stop band


class Whitened(NamedTuple):
    """Fourier coefficients of unit expected power, each with its frequency and the PSD there."""

    frequencies: Floats
    coefficients: Complexes
    density: Floats

    @classmethod
    def pooled(cls, parts: Iterable["Whitened"]) -> "Whitened":
        """Put several together."""
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    @property
    def power(self) -> Floats:
        """The periodogram over the PSD."""
        return squared_magnitude(self.coefficients)

    def where(self, flags: Flags) -> "Whitened":
        """Keep some of the coefficients."""
        return Whitened(self.frequencies[flags], self.coefficients[flags], self.density[flags])

    def between(self, low: float, high: float) -> "Whitened":
        """Keep one band."""
        return self.where((self.frequencies >= low) & (self.frequencies < high))


#: Whitens some pieces of a strain, each a row ``(start, stop)`` of indices, by a spectrum.
Whitening = Callable[[Strain, Integers, Spectrum], Whitened]


def hold_out_in_turn(
    strain: Strain, folds: Iterable[Integers], fit: Callable[[Strain], Spectrum], whiten: Whitening
) -> Iterator[Whitened]:
    """Whiten each fold's pieces by a fit to all the data that lie before and after them."""
    for pieces in folds:
        yield whiten(strain, pieces, fit(strain.without(pieces[0, 0], pieces[-1, 1])))


def equal_folds(strain: Strain, count: int) -> list[Integers]:
    """Cut the good data into folds of equal length, in order of time."""
    good = usable_stretches(strain)
    totals = np.cumsum(np.diff(good))
    require_samples(int(totals[-1]), 2 * MIN_SAMPLES * count, strain.sample_rate, f"{count} folds")
    shares = np.arange(count + 1) * totals[-1] // count
    holder = np.searchsorted(totals, shares)
    cuts = good[holder, 1] - (totals[holder] - shares)
    return [usable_stretches(strain.within(part)) for part in itertools.pairwise(cuts)]


def whiten_whole(strain: Strain, pieces: Integers, spectrum: Spectrum) -> Whitened:
    """Put each piece through the whitening filter, and keep the bins that it passes in full."""
    whitener, parts = Whitener(spectrum, strain.sample_rate), []
    for start, stop in pieces:
        count = stop - start
        coefficients = fft.rfft(whitener(strain.samples[start:stop]), norm="ortho")
        amplitude, passed = whitener.amplitude(count), whitener.passed(count)
        whole = Whitened(fft.rfftfreq(count, 1 / strain.sample_rate), coefficients, amplitude**2)
        parts.append(whole.where(_is_complex(count) & (passed > _FLAT * passed.max())))
    return Whitened.pooled(parts)


def whiten_tapered(window: Floats) -> Whitening:
    """Return the whitening of segments under a window, by the periodogram expected under it."""

    def whiten(strain: Strain, pieces: Integers, expected: Spectrum) -> Whitened:
        kept = _is_complex(window.size)
        frequencies, density = expected.frequencies[kept], expected.values[kept]
        coefficients = segment_transforms(strain, pieces[:, 0], window)[:, kept] / np.sqrt(density)
        count = len(pieces)
        return Whitened(np.tile(frequencies, count), coefficients.ravel(), np.tile(density, count))

    return whiten


def _is_complex(count: int) -> Flags:
    """Flag the bins of a real FFT but those at 0 Hz and at Nyquist, which follow another law."""
    bins = np.arange(count // 2 + 1)
    return (bins > 0) & (2 * bins < count)
