"""The one whitening filter: unit variance, right up to the ends of a strain and of its gaps.

A step at the end of raw strain rings through a whitening filter for seconds, and a taper spreads
the lines. So each stretch is continued past its ends by what the noise is expected to do there.
"""

import math

import numpy as np
from scipy import fft

from wavpsd._core.arrays import Floats, Integers
from wavpsd._core.occupancy import raise_stop_bands
from wavpsd._core.spectrum import Spectrum
from wavpsd._core.tapers import rise
from wavpsd._input.strain import MIN_SAMPLES, Strain

from .continuation import BadEnds, Continuation
from .fourier import fast_even_length

_DEEPEST = 1e-26  # of the mean density; below this, the strain holds only its own rounding
_STOP_EDGE = 0.05  # of its frequency, over which the gain falls towards a stop band


def whiten_checked(
    strain: Strain, spectrum: Spectrum, band: tuple[float, float] | None = None
) -> Floats:
    """Whiten the gap-free stretches of a checked strain, to unit variance."""
    whitener = Whitener(spectrum, strain.sample_rate, band)
    return whitener.whole(strain) * whitener.to_unit_variance(strain.samples.size)


def whiten_windowed(
    windowed: Floats, psd: Floats, sample_rate: float, band: tuple[float, float]
) -> Floats:
    """Whiten tapered segments as a likelihood does: by a PSD on their grid, within a band.

    Noise then has the variance of the band's share of the spectrum, times the taper's square.
    """
    frequencies = fft.rfftfreq(windowed.shape[-1], 1 / sample_rate)
    gain = ((frequencies >= band[0]) & (frequencies <= band[1])) / np.sqrt(psd * sample_rate / 2)
    return fft.irfft(fft.rfft(windowed) * gain, windowed.shape[-1])


def usable_stretches(strain: Strain) -> Integers:
    """Return the good stretches that are long enough to predict from."""
    strain.require_one_usable_stretch()
    return strain.good[np.diff(strain.good).ravel() >= MIN_SAMPLES]


class Whitener:
    """The whitening filter of one spectrum, for stretches without gaps.

    It passes the band asked for, less the spectrum's stop bands. A whitened waveform's norm is its
    SNR, and whitened noise has the variance of the share of the spectrum that is passed.
    """

    def __init__(
        self, spectrum: Spectrum, sample_rate: float, band: tuple[float, float] | None = None
    ) -> None:
        self.spectrum, self.sample_rate, self.band = raise_stop_bands(spectrum), sample_rate, band
        self._least = _DEEPEST * spectrum.values[spectrum.frequencies <= sample_rate / 2].mean()
        # The extrapolation looks about 4 s back, and runs as far ahead.
        self._reach = 2 ** round(math.log2(np.clip(4 * sample_rate, 2**13, 2**17)))
        self._continuation: Continuation | None = None
        self._gains: dict[int, Floats] = {}

    def __call__(self, samples: Floats, bad_ends: BadEnds | None = None) -> Floats:
        return self.whiten(samples, bad_ends)[0]

    def whiten(self, samples: Floats, bad_ends: BadEnds | None = None) -> tuple[Floats, BadEnds]:
        """Whiten a stretch without gaps, and tell how many samples at its ends were replaced."""
        periodic, bad_ends = self.continued(samples, bad_ends)
        transform = fft.rfft(periodic)
        transform *= self.gain(periodic.size)
        return fft.irfft(transform, overwrite_x=True)[: samples.size], bad_ends

    def whole(self, strain: Strain) -> Floats:
        """Whiten each good stretch by itself, and leave the rest zero."""
        white = np.zeros(strain.samples.size)
        bad_ends = None if strain.is_noise else BadEnds(0, 0)
        for start, stop in usable_stretches(strain):
            white[start:stop] = self(strain.samples[start:stop], bad_ends)
        return white

    def continued(self, samples: Floats, bad_ends: BadEnds | None = None) -> tuple[Floats, BadEnds]:
        """Remove an offset from the samples, and extrapolate them until they rejoin their start.

        The result is periodic, of a fast and even length, so any filter can be applied by FFT.
        A start-up transient at either end is replaced as well, and its length is returned.
        """
        reach = self._reach
        if self._continuation is None:
            self._continuation = Continuation(self.amplitude(4 * reach))
        # The plain mean would leave an offset that is huge beside a high-passed spectrum at 0 Hz.
        samples = samples - _smooth_mean(samples)
        ends, length = samples, 4 * reach
        if samples.size > 2 * reach:
            ends = np.append(samples[:reach], samples[-reach:])
            fade = rise(3 * reach // 4)
            ends[reach - fade.size : reach + fade.size] *= np.append(fade[::-1], fade)
            length = fast_even_length(samples.size + 2 * reach)
        bad_ends, filling = self._continuation(ends, bad_ends)
        first, last = bad_ends
        periodic, stop = np.zeros(length + first), samples.size - last
        periodic[first:stop] = samples[first:stop]
        # Two overlapping parts that sum to the filling take up the period's extra length smoothly.
        share = np.pad(rise(reach), (reach // 2, filling.size - 3 * reach // 2), mode="edge")
        periodic[stop : stop + filling.size] = filling * (1 - share)
        periodic[-filling.size :] += filling * share
        periodic[:first] = periodic[length:]
        return periodic[:length], bad_ends

    def amplitude(self, length: int) -> Floats:
        """Return the gain at each bin of a real FFT that turns unit white noise into this noise."""
        step, spectrum = self.sample_rate / length, self.spectrum
        if spectrum.delta_f < step < spectrum.frequencies[-1]:
            spectrum = spectrum.on_grid(step)
        values = np.interp(np.arange(length // 2 + 1) * step, spectrum.frequencies, spectrum.values)
        return np.sqrt((values + self._least) * (self.sample_rate / 2))

    def gain(self, length: int) -> Floats:
        """Return the filter's response at each bin of a real FFT."""
        if length not in self._gains:
            # A few lengths serve a whole stretch and the windows in it.
            self._gains = dict([*self._gains.items()][-4:])
            self._gains[length] = self.passed(length) / self.amplitude(length)
        return self._gains[length]

    def passed(self, length: int) -> Floats:
        """Return the amplitude of whitened noise at each bin: 1, but for what is not passed.

        The edges of a band are soft so as not to ring, and lie inside the band.
        """
        nyquist = self.sample_rate / 2
        low, high = self.band or (0.0, nyquist)
        frequencies = fft.rfftfreq(length, 1 / self.sample_rate)
        gain = np.ones(frequencies.size)
        if low > 0:
            _silence(gain, frequencies, (0, low), 0, min(low, high - low) / 4)
        if high < nyquist:
            _silence(gain, frequencies, (high, nyquist), (high - low) / 8, 0)
        if not gain.any():
            raise ValueError(f"the strain is too short to resolve the band {low:g} to {high:g} Hz")
        for start, end in self.spectrum.stop_bands:
            widths = [min(_STOP_EDGE * edge, end - start) for edge in (start, end)]
            _silence(gain, frequencies, (start, end), *widths)
        if not gain.any():
            emptied = (f"{start:.4g} to {end:.4g} Hz" for start, end in self.spectrum.stop_bands)
            raise ValueError(
                f"the strain holds no noise from {low:g} to {high:g} Hz: a filter has emptied "
                + ", ".join(emptied)
            )
        return gain

    def to_unit_variance(self, length: int) -> float:
        """Return the factor that makes up for what is not passed, in data of some length."""
        return float(np.mean(self.passed(length + 2 * self._reach) ** 2) ** -0.5)


def _silence(
    gain: Floats, frequencies: Floats, band: tuple[float, float], below: float, above: float
) -> None:
    """Zero a band of a gain in place, with edges of given widths outside it."""
    first, start = np.searchsorted(frequencies, [band[0] - below, band[0]])
    stop, last = np.searchsorted(frequencies, [band[1], band[1] + above], side="right")
    gain[first:start] *= rise(start - first)[::-1]
    gain[start:stop] = 0
    gain[stop:last] *= rise(last - stop)


def _smooth_mean(samples: Floats) -> float:
    """Return the mean under a window that leaks next to nothing."""
    window = np.linspace(-1, 1, samples.size)
    window *= window
    window -= 1
    for _ in range(3):
        window *= window
    return float(np.einsum("i,i", window, samples) / window.sum())
