"""Place the candidates' wavelets on the time-frequency pixels of a segment."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import czt, fftconvolve

from wavpsd._core.arrays import Complexes, Floats, Integers
from wavpsd._drift.band_power import channel_window
from wavpsd._drift.covariance import padded, pixels_of
from wavpsd._input.protect import Piece
from wavpsd._input.segment import Segment

from .candidates import Candidate
from .halo import error_shapes, halo_level, power_near
from .qscan import WIDTH
from .wavelets import Wavelet, coloured

# Each wavelet is followed over this many time bins, about 8 s, so that its cost does not grow with
# the segment.
_NEAR_BINS = 64


class PixelGrid:
    """The WDM pixels of a segment's band, in one row that runs through each channel in turn.

    Parameters
    ----------
    segment : Segment
    first : int
        The sample of the strain at which it starts.
    gain, window : numpy.ndarray
        The filter that whitens it, and the window of one channel.

    Attributes
    ----------
    noise_power : numpy.ndarray
        What stationary noise puts in each pixel: 1, but in the taper and at the band's edges.
    """

    def __init__(self, segment: Segment, first: int, gain: Floats, window: Floats) -> None:
        self._segment, self._first, self._gain, self._window = segment, first, gain, window
        half, size = window.size // 2, segment.window.size
        inside = np.flatnonzero(gain) // half
        self.channels = np.union1d(inside, inside + 1)
        self._hop, self._bins = size / window.size, min(_NEAR_BINS, window.size)
        self._times = first + self._hop * np.arange(window.size)
        self._frequencies = self.channels * half / size
        band = padded((gain > 0).astype(complex), half).real.reshape(-1, half)
        shares = (
            band[self.channels] @ window[:half] ** 2 + band[self.channels + 1] @ window[half:] ** 2
        )
        taper = np.interp(self._times - first, np.arange(size), segment.window**2)
        self.noise_power = np.outer(shares / half, taper).ravel()

    def pixels(self, transform: Complexes) -> Complexes:
        """Whiten a transform, and return its pixels."""
        white = padded(transform * self._gain, self._window.size // 2)
        return pixels_of(white, self._window, self.channels).ravel()

    def mean_pixels(self, candidates: Sequence[Candidate], colour: Floats) -> Complexes:
        """Return the pixels of the sum of some candidates."""
        wavelets = [wavelet for each in candidates for wavelet in each.wavelets]
        series = coloured(wavelets, colour, self._first + self._segment.window.size)
        return self.pixels(self._segment.transform(series[self._first :]))

    def halo_level(self, candidates: Sequence[Candidate]) -> Floats:
        """Return the rise in each pixel's level that allows for glitch power the wavelets miss."""
        wavelets = [w for each in candidates for w in each.wavelets if not w.is_fixed]
        return halo_level(wavelets, self._times, self._frequencies, WIDTH * self._hop).T.ravel()

    def owners(self, candidates: Sequence[Candidate]) -> Integers:
        """Return the candidate with most power near each pixel. Far off, that is the loudest."""
        snrs = [each.transient.snr for each in candidates]
        most = np.zeros((self._times.size, self.channels.size))
        owners = np.full(most.shape, np.argmax(snrs) if snrs else -1)
        for index, candidate in enumerate(candidates):
            for wavelet in candidate.wavelets:
                near = self._near(wavelet)
                power = power_near(wavelet, self._times[near], self._frequencies, WIDTH * self._hop)
                owners[near][power > most[near]] = index
                most[near] = np.maximum(most[near], power)
        return owners.T.ravel()

    def error_pixels(self, wavelet: Wavelet, colour: Floats) -> tuple[Integers, Complexes]:
        """Return the pixels near a wavelet, and there each whitened shape of its error."""
        segment, near = self._segment, self._near(wavelet)
        start, shapes = error_shapes(wavelet)
        shapes = fftconvolve(shapes, colour[None], axes=1)
        samples = start - colour.size // 2 - self._first + np.arange(shapes.shape[1])
        shapes *= Piece(0, segment.window).cut(samples[0], samples[-1] + 1)
        # The nearby time bins make a short segment of their own, with a coarser grid of frequency.
        coarser = self._window.size / self._bins
        bins = coarser * np.arange(int((self._gain.size - 1) / coarser) + 1)
        turn = -2j * np.pi * coarser / segment.window.size
        transforms = czt(shapes, bins.size, np.exp(turn)) / segment.sample_rate
        transforms *= np.exp(turn * np.arange(bins.size) * (samples[0] - near.start * self._hop))
        gain = np.sqrt(coarser) * self._gain[np.round(bins).astype(np.intp)]
        white = padded(transforms * gain, self._bins // 2)
        pixels = pixels_of(white, channel_window(self._bins), self.channels)
        where = np.add.outer(np.arange(self.channels.size) * self._window.size, np.r_[near])
        return where.ravel(), pixels.reshape(len(shapes), -1)

    def _near(self, wavelet: Wavelet) -> slice:
        """Return the time bins round a wavelet. An even start keeps the pixels' phases."""
        start = 2 * round(((wavelet.time - self._first) / self._hop - self._bins / 2) / 2)
        start = min(max(start, 0), self._window.size - self._bins)
        return slice(start, start + self._bins)
