"""Real stretches of noise, their glitches, and signals to put beside them."""

import functools
import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, signal

import wavpsd
from benchmarks.common import corpus_data
from wavpsd._glitches.finder import find_transients
from wavpsd._input.binaries import Binary
from wavpsd._input.protect import Piece
from wavpsd._input.strain import check_strain
from wavpsd._joint.findings import Merger, MergerWarning

LOW, HIGH = corpus_data.BAND


@dataclass(frozen=True, eq=False, kw_only=True)
class Stretch(corpus_data.Stretch):
    """A stretch with its spectrum. Times are in seconds from its first sample."""

    spectrum: wavpsd.Spectrum

    @functools.cached_property
    def psd(self) -> np.ndarray:
        """The stationary PSD, smoothed so that its filter lasts a few seconds."""
        window = np.pad(np.hanning(4 * self.rate), (0, 12 * self.rate))
        smooth = self.spectrum.for_segment(window)
        return np.interp(self.frequencies, smooth.frequencies, smooth.values)

    @functools.cached_property
    def glitches(self) -> list[wavpsd.Transient]:
        """The transients over SNR 10, clear of the ends and the real event, loudest first."""
        found = find_transients(check_strain(self.samples, self.rate), self.spectrum)
        clear = (t for t in found if 4 < t.time < self.seconds - 3 and abs(t.time - self.event) > 2)
        return sorted((t for t in clear if t.snr > 10 and t.frequency > 18), key=lambda t: -t.snr)

    def around(self, time: float, seconds: int) -> tuple["Stretch", float]:
        """Return some seconds, mostly before a time, and that time within them."""
        start = int(np.clip(time - 0.75 * seconds, 0, max(self.seconds - seconds, 0)))
        samples = self.samples[start * self.rate : (start + seconds) * self.rate]
        return replace(self, samples=samples, event=self.event - start), time - start

    def weighted(self, samples: np.ndarray) -> np.ndarray:
        """Return a transform whose norm is the optimal SNR."""
        band = corpus_data.soft_band(self.frequencies)
        taper = signal.windows.tukey(samples.size, 3 / self.seconds)
        return fft.rfft(samples * taper) * np.sqrt(4 * band / (self.rate * samples.size * self.psd))

    def waveform(self, binary: Binary, snr: float) -> np.ndarray:
        """Return a signal, high-passed as the strain is."""
        samples = Piece(*binary.waveform(self.rate, 0)).cut(0, self.samples.size)
        samples *= signal.windows.tukey(samples.size, 2 / self.seconds)
        samples = fft.irfft(fft.rfft(samples) * corpus_data.fade_in(self.frequencies))
        return samples * snr / np.linalg.norm(self.weighted(samples))


@functools.cache
def corpus(names: tuple[str, ...] | None = None) -> list[Stretch]:
    """Return the stretches of O1 to O3 noise, or some of them."""
    return [
        Stretch(s.name, s.samples, s.rate, s.event, spectrum=wavpsd.estimate(s.samples, s.rate))
        for s in corpus_data.stretches()
        if names is None or s.name in names
    ]


def rough_trigger(binary: Binary) -> dict[str, float]:
    """Return what a search might report: masses 3% off, no spin, and 5 ms late."""
    return {"mass1": 1.03 * binary.mass1, "mass2": 1.03 * binary.mass2, "time": binary.time + 0.005}


def subtracted(
    samples: np.ndarray, rate: int, **options: object
) -> tuple[wavpsd.Subtraction, list[Merger]]:
    """Subtract at the defaults, and return the mergers warned of too."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MergerWarning)
        result = wavpsd.subtract_transients(samples, rate, **options)
    return result, [item.message.candidate for item in caught if item.category is MergerWarning]
