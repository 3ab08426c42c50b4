"""The stretches of real noise, and the reference tools that owe nothing to wavpsd's estimators."""

from dataclasses import dataclass

import h5py
import lal
import lalsimulation
import numpy as np
from scipy import fft, signal

from wavpsd.testing import open_data

BAND = (20.0, 400.0)
_FADE = (15.0, 18.0)  # Hz over which a waveform sets in


@dataclass(frozen=True, eq=False)
class Stretch:
    """One detector's strain. A real signal merges `event` seconds after its start, or is NaN."""

    name: str
    samples: np.ndarray
    rate: int
    event: float = np.nan

    @property
    def seconds(self) -> int:
        return self.samples.size // self.rate

    @property
    def times(self) -> np.ndarray:
        return np.arange(self.samples.size) / self.rate

    @property
    def frequencies(self) -> np.ndarray:
        return fft.rfftfreq(self.samples.size, 1 / self.rate)

    def near_event(self, times: np.ndarray, before: float, after: float) -> np.ndarray:
        """Flag the times round the real signal."""
        return (times > self.event - before) & (times < self.event + after)

    def segment_starts(self, length: int) -> list[int]:
        """Return the starts of abutting segments that avoid the ends and the real signal."""
        starts = np.arange(2, self.seconds - length - 1, length)
        return starts[~self.near_event(starts, length + 4, 2)].tolist()


def stretches(least_seconds: int = 0) -> list[Stretch]:
    """Read the corpus, in order of name."""
    try:
        paths = sorted(open_data.path("corpus").glob("*.hdf5"))
    except FileNotFoundError:
        paths = []
    if not paths:
        raise SystemExit("WAVPSD_TEST_DATA/corpus is empty; `python -m benchmarks data` fills it")
    found = []
    for path in paths:
        with h5py.File(path) as file:
            strain = file[next(iter(file))]
            rate, start = round(1 / strain.attrs["dx"]), strain.attrs["x0"]
            found.append(Stretch(path.stem, strain[()], rate, file.attrs["event_time"] - start))
    return [stretch for stretch in found if stretch.seconds >= least_seconds]


def tapered_transform(samples: np.ndarray, rate: int) -> np.ndarray:
    """Return the Fourier transform, in strain per Hz, with 2 s faded at each end."""
    return fft.rfft(samples * signal.windows.tukey(samples.size, 4 * rate / samples.size)) / rate


def soft_band(frequencies: np.ndarray) -> np.ndarray:
    """Return a weight that is 1 over most of BAND and ramps to 0 at its edges."""
    return np.interp(frequencies, [BAND[0], BAND[0] + 2, BAND[1] - 10, BAND[1]], [0, 1, 1, 0])


def fade_in(frequencies: np.ndarray) -> np.ndarray:
    """Return the ramp that keeps a waveform's start from ringing."""
    return np.interp(frequencies, _FADE, [0, 1])


def binary(mass1: float, mass2: float, frequencies: np.ndarray, merger: float = 0) -> np.ndarray:
    """Return a spinless IMRPhenomD waveform of arbitrary amplitude, on a grid from 0 Hz."""
    series = lalsimulation.SimIMRPhenomDGenerateFD(
        *(0, _FADE[0], frequencies[1], mass1 * lal.MSUN_SI, mass2 * lal.MSUN_SI, 0, 0),
        *(_FADE[0], frequencies[-1], 1e9 * lal.PC_SI, None, lalsimulation.NoNRT_V),
    )
    values = series.data.data[: frequencies.size]
    values = np.pad(values, (0, frequencies.size - values.size))
    return values * fade_in(frequencies) * np.exp(-2j * np.pi * merger * frequencies)


def optimal_snr(waveform: np.ndarray, psd: np.ndarray, step: float, weight: np.ndarray) -> float:
    """Return a waveform's norm, on a grid with this step in Hz."""
    return float(np.sqrt(4 * step * np.sum(weight * np.abs(waveform) ** 2 / psd)))


def welch(
    samples: np.ndarray, rate: int, grid: np.ndarray, seconds: int = 4, average: str = "median"
) -> np.ndarray:
    """Return Welch's estimate from Hann segments, interpolated onto a grid."""
    return np.interp(grid, *signal.welch(samples, rate, nperseg=seconds * rate, average=average))


def off_source_welch(samples: np.ndarray, rate: int, start: int, window: np.ndarray) -> np.ndarray:
    """Return the median periodogram, under a segment's own window, of the data either side."""
    sides = samples[: start * rate], samples[start * rate + window.size :]
    periodograms = np.hstack(
        [
            signal.spectrogram(side, rate, window, noverlap=window.size // 2)[2]
            for side in sides
            if side.size >= window.size
        ]
    )
    # The mean of the middle one among an odd number of unit exponentials.
    odd = (periodograms.shape[1] - 1) | 1
    return np.median(periodograms, axis=1) / np.sum(1 / np.arange((odd + 1) // 2, odd + 1))
