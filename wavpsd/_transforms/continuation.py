"""Extrapolate a stretch of noise past both its ends, so that it is periodic and has no steps.

The stretch is padded to a period, and the padding is given the values that minimise the whitened
power of the whole. The spectrum's minimum-phase factor H, from its cepstrum, splits the series into
innovations. Removing those after the end predicts forwards, and the same with time reversed
predicts backwards. The steps are made conjugate and scaled by least squares, so each can only lower
the whitened power: no spectrum and no rounding makes the result grow.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from wavpsd._core.arrays import Complexes, Floats, noise_level
from wavpsd._core.tapers import rise

_MOST_ROUNDS = 20
_NEGLIGIBLE = 10  # a round that removes less whitened power is the last; a sample of noise has 1
_BLUNTING = 1.6  # bins


class BadEnds(NamedTuple):
    """How many samples at each end hold the start-up transient of a filter or a resampler."""

    first: int
    last: int


class Continuation:
    """The extrapolation of noise that has a given amplitude in each bin of a period's real FFT."""

    def __init__(self, amplitude: Floats) -> None:
        self.size = 2 * (amplitude.size - 1)
        self._amplitude = amplitude
        # The steps converge faster with blunted lines, which do not ring for a whole period.
        blunted = ndimage.gaussian_filter1d(np.log(amplitude), _BLUNTING, mode="mirror")
        cepstrum = fft.irfft(blunted)
        cepstrum[1 : self.size // 2] *= 2
        cepstrum[self.size // 2 + 1 :] = 0
        factor = np.exp(fft.rfft(cepstrum))
        self._factors = factor, factor.conj()

    def __call__(self, samples: Floats, bad_ends: BadEnds | None) -> tuple[BadEnds, Floats]:
        """Return the corrupted ends, found unless given, and what replaces them and the padding."""
        if bad_ends is None:
            filling, white = self._filled(samples)
            # Innovations that look only away from an end are clean from the first good sample on.
            tail, head = (fft.irfft(white * abs(h) / h)[: samples.size] for h in self._factors)
            longest = min(self.size // 32, samples.size // 8)
            bad_ends = BadEnds(_start_up(head, longest), _start_up(tail[::-1], longest))
            if not any(bad_ends):
                return bad_ends, filling
        return bad_ends, self._filled(samples[bad_ends.first : samples.size - bad_ends.last])[0]

    def _filled(self, samples: Floats) -> tuple[Floats, Complexes]:
        """Return the padding that follows the samples, and the whitened period's transform."""
        gap = self.size - samples.size
        fade = np.pad(rise(gap - 2 * (gap // 8))[::-1], gap // 8, constant_values=(1, 0))
        white = fft.rfft(samples, self.size) / self._amplitude
        filling = np.zeros(gap)
        earlier: list[tuple[Floats, Complexes]] = []
        for _ in range(_MOST_ROUNDS):
            gained = 0.0
            for factor, reach in zip(self._factors, (fade, fade[::-1]), strict=True):
                step = self._prediction(white, factor, reach)
                image = fft.rfft(np.append(np.zeros(samples.size), step)) / self._amplitude
                for other_step, other_image in earlier:
                    overlap = self._dot(image, other_image)
                    step -= overlap * other_step
                    image -= overlap * other_image
                if not (norm := np.sqrt(self._dot(image, image))) > 0:
                    continue
                earlier.append((step / norm, image / norm))
                share = self._dot(white, earlier[-1][1])
                filling -= share * earlier[-1][0]
                white -= share * earlier[-1][1]
                gained += share**2
            if gained < _NEGLIGIBLE:
                break
        return filling, white

    def _prediction(self, white: Complexes, factor: Complexes, reach: Floats) -> Floats:
        """Return the part of the padding that the innovations in it have caused."""
        innovations = fft.irfft(white * factor.conj() / self._amplitude)
        innovations[: -reach.size] = 0
        innovations[-reach.size :] *= reach
        caused = fft.irfft(fft.rfft(innovations) * factor)
        return caused[-reach.size :] * reach

    def _dot(self, first: Complexes, second: Complexes) -> float:
        """Return the inner product of two series from their real FFTs, without a threaded BLAS."""
        total = 2 * np.einsum("i,i", first.view(float), second.view(float))
        return float(total - (first[0] * second[0] + first[-1] * second[-1]).real) / self.size


def _start_up(innovations: Floats, longest: int) -> int:
    """Return the length of a start-up transient, by a cumulative sum of the excess power."""
    power = innovations[: 4 * longest] ** 2
    power /= max(noise_level(power, dof=1), 1)
    # In noise this sum of clipped squares, less an allowance, passes 25 once in 50 000 ends.
    balance = np.cumsum(np.minimum(power[:longest], 25) - 2.5)
    count = int(np.argmax(balance)) + 1
    # A start-up has half its power in its first 35%, or 24 samples. A glitch swells, and is kept.
    middle = np.searchsorted(np.cumsum(power[:count]), power[:count].sum() / 2)
    if balance[count - 1] < 25 or middle > max(0.35 * count, 24):
        return 0
    return min(count + count // 2, longest)  # its faint end follows its loud part
