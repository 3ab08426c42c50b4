"""The package's own numerical helpers beside the library calls that they replace."""

import numpy as np
import pywt
from scipy import fft, signal

from benchmarks.common.timing import best_times
from benchmarks.psd.accuracy import FIRST_SEED, Table
from wavpsd._core.tapers import rise
from wavpsd._transforms import fourier, packets
from wavpsd.estimators.smoothing import _quantiles


def _by_pywavelets(nodes: np.ndarray, wavelet: pywt.Wavelet, level: int) -> None:
    for _ in range(level):
        nodes = np.vstack(pywt.dwt(nodes, wavelet, "periodization"))


def _pairs(size: int) -> dict:
    series = np.random.default_rng(FIRST_SEED).normal(size=size)
    details, wavelet = series[: size // 4], pywt.Wavelet("sym20")
    return {
        "Four-step FFT; `scipy.fft.rfft`": (lambda: fourier.rfft(series), lambda: fft.rfft(series)),
        "Tapering the ends; `scipy.signal.windows.tukey`": (
            lambda: fourier.tapered(series, rise(size // 20), size, 1),
            lambda: series * signal.windows.tukey(size, 0.1),
        ),
        "Extreme quantiles; `numpy.quantile`": (
            lambda: _quantiles(details, 1e-3),
            lambda: np.quantile(details, [1e-3, 1 - 1e-3]),
        ),
        "Packets of both quadratures; `pywt.dwt`": (
            lambda: packets.split_transform(fft.fft(series.astype(np.complex64)), wavelet, 11),
            lambda: _by_pywavelets(np.stack([series, series]), wavelet, 11),
        ),
    }


def beside_libraries() -> Table:
    """Each helper's time over the library's."""
    powers, rows = (17, 21, 23), {}
    for power in powers:
        for name, jobs in _pairs(2**power).items():
            times = best_times(dict(enumerate(jobs)), repeats=5 if power < 23 else 2)
            rows.setdefault(name, [name]).append(f"{times[0] / times[1]:.2f}")
    return [["Ours; the library's", *(f"$2^{{{n}}}$ samples" for n in powers)], *rows.values()]
