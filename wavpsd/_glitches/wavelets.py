"""The wavelets that a glitch is made of: sine-Gaussians of finite length, and impulses.

Their shapes are those in the whitened strain. A colouring filter takes them to the strain's units.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.signal import oaconvolve
from scipy.signal.windows import tukey

import _wavpsd_kernels.tiles
from wavpsd._core.arrays import Floats, merge_spans

from .filters import Filters
from .records import Tiles

# The envelope is (1 - t**2)**power. A high power is close to a Gaussian, which suits a loud glitch,
# and a low one ends sooner, so that a long wavelet changes less of the strain.
_BRIEF_POWER, _LONG_POWER = 6, 2
_LONG = 0.04  # seconds
_PLACE_COST = 12  # one of the 400 or so times, frequencies and durations beside a glitch
_SHORTEST = 0.3  # samples
_MOST_STEPS, _SETTLED = 8, 1.001


@dataclass(eq=False)
class Wavelet:
    """A sine-Gaussian, with times in samples and frequencies in cycles per sample.

    Attributes
    ----------
    power : int
        The exponent of its envelope, ``(1 - t**2)**power``.
    snr : float
        Its SNR before any shrinkage, against noise of the stationary level.
    level : float
        The noise's power round it, over that level.
    amplitudes : numpy.ndarray
        Of its cosine and its sine.
    ridge : float
        The inverse of their prior variance.
    energy, evidence : float
        Its share of the model's SNR^2 / 2, before and after any signals are marginalised over.
    """

    time: float
    frequency: float
    duration: float
    power: int = _BRIEF_POWER
    snr: float = 0.0
    level: float = 1.0
    amplitudes: Floats = field(default_factory=lambda: np.zeros(2))
    ridge: float = 0.0
    energy: float = 0.0
    evidence: float = 0.0
    #: Whether the fit must leave its ridge alone.
    is_fixed = False

    @property
    def reach(self) -> float:
        """The samples from its centre to its ends."""
        return self.duration * math.sqrt(4 * self.power + 3)

    @property
    def cost(self) -> float:
        """What its place and its two amplitudes add to -2 ln(evidence)."""
        return _PLACE_COST + 2 * math.log1p(self.snr**2)

    @cached_property
    def start(self) -> int:
        """Its first sample."""
        return math.ceil(self.time - self.reach)

    @cached_property
    def stop(self) -> int:
        """The sample after its last."""
        return math.floor(self.time + self.reach) + 1

    @cached_property
    def envelope(self) -> Floats:
        """Its envelope from `start` to `stop`, not normalised."""
        lag = np.arange(self.start, self.stop) - self.time
        return (1 - (lag / self.reach) ** 2) ** self.power

    @cached_property
    def shapes(self) -> Floats:
        """Its cosine and its sine, whose mean energy is 1."""
        phase = 2 * np.pi * self.frequency * (np.arange(self.start, self.stop) - self.time)
        scale = math.sqrt(2 / (np.einsum("i,i", self.envelope, self.envelope) + 1e-200))
        return np.array([np.cos(phase), np.sin(phase)]) * (scale * self.envelope)

    def within(self, first: int, size: int) -> tuple[slice, Floats]:
        """Return where it lies in a series that starts at a given sample, and its shapes there."""
        start = max(self.start, first)
        stop = max(min(self.stop, first + size), start)
        own = slice(start - self.start, stop - self.start)
        return slice(start - first, stop - first), self.shapes[:, own]


@dataclass(eq=False, kw_only=True)
class Impulse(Wavelet):
    """A bad sample, which has power where the noise has least and so needs many sine-Gaussians.

    Its amplitudes, times `scale`, are those of one sample of the strain and of the next. `taps` are
    the inverse of the colouring filter, with unit energy.
    """

    taps: Floats = field(repr=False)
    scale: float

    @property
    def reach(self) -> float:
        """The samples from its centre to its ends."""
        return self.taps.size // 2

    @cached_property
    def shapes(self) -> Floats:
        """The shapes of its sample and of the next."""
        return np.array([self.taps, np.roll(self.taps, 1)])


def from_tile(time: float, frequency: float, duration: float, second: int) -> Wavelet:
    """Return the wavelet with a tile's time, frequency and duration, given a second's samples."""
    power = _BRIEF_POWER if duration < _LONG * second else _LONG_POWER
    return Wavelet(time, frequency, duration, power)


def summed(wavelets: Sequence[Wavelet], first: int, size: int) -> Floats:
    """Return the sum of some wavelets over a range of samples."""
    series = np.zeros(size)
    for wavelet in wavelets:
        where, shapes = wavelet.within(first, size)
        series[where] += wavelet.amplitudes @ shapes
    return series


def coloured(wavelets: Sequence[Wavelet], colour: Floats, size: int) -> Floats:
    """Return the sum of some wavelets through a symmetric filter. Away from them it is 0."""
    model, reach = np.zeros(size), colour.size // 2
    for each in (each for each in wavelets if isinstance(each, Impulse)):
        own = model[round(each.time) :][:2]
        own += each.scale * each.amplitudes[: own.size]
    ordered = sorted((w for w in wavelets if not isinstance(w, Impulse)), key=lambda w: w.start)
    starts = [wavelet.start for wavelet in ordered]
    for start, stop in np.array(merge_spans([(w.start, w.stop) for w in ordered]), dtype=int):
        group = ordered[slice(*np.searchsorted(starts, [start, stop]))]
        filtered = oaconvolve(summed(group, start, stop - start), colour)
        first, last = np.clip([start - reach, stop + reach], 0, size)
        model[first:last] += filtered[first - start + reach : last - start + reach]
    return model


def moved(wavelets: Iterable[Wavelet], samples: int) -> list[Wavelet]:
    """Return copies of some wavelets that are some samples later."""
    return [replace(each, time=each.time + samples) for each in wavelets]


def as_tiles(wavelets: Sequence[Wavelet]) -> Tiles:
    """Return the time, frequency, widths and energy of each of some wavelets."""
    rows = [
        (a.time, a.frequency, a.duration, 1 / (4 * np.pi * a.duration), a.energy) for a in wavelets
    ]
    return Tiles(*np.reshape(rows, (-1, 5)).T)


def best_impulse(white: Floats, first: int, span: slice, filters: Filters) -> Impulse:
    """Return the bad sample of highest SNR in a span of a whitened series from sample `first`."""
    gain, frequencies = filters.gain(white.size), fft.rfftfreq(white.size)
    snrs = np.abs(fft.irfft(fft.rfft(white) * gain)[span]) / math.sqrt(np.mean(gain**2))
    frequency = np.average(frequencies, weights=gain**2)
    bandwidth = math.sqrt(np.average((frequencies - frequency) ** 2, weights=gain**2))
    # The colouring filter falls to nothing in a stop band, so its inverse is damped there.
    colour = np.abs(fft.rfft(filters.colour, white.size))
    least = np.min(colour, where=colour * gain > 0.5, initial=colour.max()) / 100
    taps = fft.irfft((colour / least) ** 3 / ((colour / least) ** 4 + 1))
    taps = np.roll(taps, filters.second)[: 2 * filters.second + 1] * tukey(2 * filters.second + 1)
    norm = float(np.linalg.norm(taps))
    place = first + span.start + int(snrs.argmax()), frequency, 1 / (4 * np.pi * bandwidth)
    return Impulse(*place, snr=snrs.max(), taps=taps / norm, scale=least / norm)


def best_near(wavelet: Wavelet, white: Floats, first: int, longest: float) -> Wavelet:
    """Maximise a wavelet's SNR in a whitened series over its time, frequency and duration.

    The series starts at sample `first`, and its first two moments under the wavelet give each of
    Newton's steps. The result has its amplitudes and SNR set, and a duration up to `longest`.
    """
    best = wavelet
    for _ in range(_MOST_STEPS):
        whole, mean, square, energy, asymmetry = _wavpsd_kernels.tiles.moments(
            white, wavelet.time - first, wavelet.frequency, wavelet.reach, wavelet.power
        )
        if not whole:
            break
        # Near 0 Hz and Nyquist the cosine and the sine have different energies.
        asymmetry *= 0.999 / energy
        fitted = (whole - asymmetry * whole.conjugate()) / (1 - abs(asymmetry) ** 2)
        wavelet.amplitudes = np.array([fitted.real, -fitted.imag]) * math.sqrt(2 / energy)
        wavelet.snr = math.sqrt(max(2 * (fitted * whole.conjugate()).real / energy, 0))
        if wavelet is not best and wavelet.snr < _SETTLED * best.snr:
            return max(best, wavelet, key=lambda tried: tried.snr)
        best, scale = wavelet, wavelet.reach / wavelet.duration
        mean, square = scale * mean / whole, scale**2 * square / whole
        steps = 2 * mean.real, mean.imag, (square - mean**2).real - 1
        shift, turn, widen = (min(max(step, -1), 1) for step in steps)
        wavelet = Wavelet(
            wavelet.time + shift * wavelet.duration,
            min(max(wavelet.frequency + turn / (2 * np.pi * wavelet.duration), 0), 0.5),
            min(max(wavelet.duration * math.exp(0.7 * widen), _SHORTEST), longest),
            wavelet.power,
        )
    return best
