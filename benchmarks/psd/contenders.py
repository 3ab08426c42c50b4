"""The estimators under comparison, all as functions from a strain to a Spectrum."""

import functools
from collections.abc import Callable

import memspectrum
import numpy as np
from scipy import signal

import wavpsd

RATE = 4096
Contender = Callable[[np.ndarray], wavpsd.Spectrum]


def welch(
    strain: np.ndarray, average: str, seconds: float = 4, window: str | np.ndarray = "hann"
) -> wavpsd.Spectrum:
    """Welch's method on half-overlapping segments."""
    count = round(seconds * RATE)
    return wavpsd.Spectrum(*signal.welch(strain, RATE, window, count, average=average))


def maximum_entropy(strain: np.ndarray) -> wavpsd.Spectrum:
    """memspectrum's fast Burg method, with its own choice of order up to 16384."""
    model = memspectrum.MESA()
    model.solve(strain, m=min(16384, strain.size // 4), method="Fast")
    # Its own one-sided option multiplies by sqrt(2) rather than 2.
    half = model.spectrum(1 / RATE)[1].real[: strain.size // 2 + 1]
    return wavpsd.Spectrum(np.linspace(0, RATE / 2, half.size), 2 * half)


WAVELETS: dict[str, Contender] = {
    name: functools.partial(wavpsd.estimate, sample_rate=RATE, method=name)
    for name in ("wavelet-adaptive", "wavelet-smoothing", "median-wdm", "median-wpt")
}
OTHERS: dict[str, Contender] = {
    "Welch median": functools.partial(welch, average="median"),
    "Welch mean": functools.partial(welch, average="mean"),
    "memspectrum": maximum_entropy,
}
ALL = WAVELETS | OTHERS

SEGMENT_LENGTHS = (1, 2, 4, 8, 16, 32)


def welch_lengths(average: str, seconds: float) -> list[Contender]:
    """Welch's method at every segment length that fits four times into the data."""
    return [
        functools.partial(welch, average=average, seconds=length)
        for length in SEGMENT_LENGTHS
        if 4 * length <= seconds
    ]


def with_best_welch(seconds: float) -> dict[str, list[Contender]]:
    """Every contender, and after each Welch its lengths, the best of which is to be reported."""
    everyone = {}
    for name, contender in ALL.items():
        everyone[name] = [contender]
        if name.startswith("Welch"):
            everyone[f"{name}, best length"] = welch_lengths(name.split()[1], seconds)
    return everyone
