"""Draw the campaign's signals, and add them to a stretch."""

import dataclasses

import numpy as np
from pycbc.conversions import mass1_from_mchirp_q
from scipy import fft

from benchmarks.common.corpus_data import Stretch, binary, optimal_snr, soft_band, welch
from benchmarks.common.runs import Arrays
from benchmarks.search.campaign_search import CHIRP_MASSES
from benchmarks.search.campaign_volume import EVENT_VETO

SPACING = 12  # seconds, so that psdvar's window of 8 s never holds two signals
SNRS = (3.5, 20.0)
_WAVEFORM_SECONDS, _RINGDOWN = 16, 1


def draw(span: tuple[int, int], event: float, random: np.random.Generator) -> Arrays:
    """Return signals that are uniform in distance, each with the volume that it stands for."""
    times = np.arange(span[0] + random.uniform(0, SPACING), span[1], SPACING)
    vetoed = np.abs(times - event) < EVENT_VETO
    times = times[(times > span[0] + 1) & (times < span[1] - 1) & ~vetoed]
    distances = random.uniform(1 / SNRS[1], 1 / SNRS[0], times.size)
    return {
        "time": times,
        "snr": 1 / distances,
        "volume": distances**2,
        "chirp_mass": np.exp(random.uniform(*np.log(CHIRP_MASSES), times.size)),
        "mass_ratio": random.uniform(1, 1.5, times.size),
        "phase": random.uniform(0, 2 * np.pi, times.size),
    }


def inject(stretch: Stretch, signals: Arrays) -> Stretch:
    """Add the signals. Their SNRs are by one reference PSD, so every arm gets the same strain."""
    rate, samples = stretch.rate, stretch.samples.copy()
    grid = fft.rfftfreq(_WAVEFORM_SECONDS * rate, 1 / rate)
    reference = welch(samples, rate, grid)
    columns = (signals[key] for key in ("time", "snr", "chirp_mass", "mass_ratio", "phase"))
    for time, snr, chirp_mass, ratio, phase in zip(*columns, strict=True):
        start = int(time) + 1 + _RINGDOWN - _WAVEFORM_SECONDS
        heavier = mass1_from_mchirp_q(chirp_mass, ratio)
        waveform = binary(heavier, heavier / ratio, grid, time - start) * np.exp(1j * phase)
        waveform *= snr / optimal_snr(waveform, reference, grid[1], soft_band(grid))
        samples[start * rate : (start + _WAVEFORM_SECONDS) * rate] += rate * fft.irfft(waveform)
    return dataclasses.replace(stretch, samples=samples)
