"""The autocovariance of a spectrum, in the density's units, and what is worked out from it."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .arrays import Flags, Floats

_IGNORED = 1e4  # times the band's median; about the height of a detector's own seismic wall
# In Hz: a detector's best band, its seismic wall, and the top of a black hole's ringdown.
_BEST, _WALL, _HIGHEST_MODE = (70, 200), (6, 30), 1500
# The wall's geometric mean over the best band's median. It is 1500 or more in open data of O1 to
# O4 that have a stop band under it, and 500 after a high-pass of eighth order at 15 Hz.
_LOWEST_WALL = 1e3

Band = tuple[float, float]


def first_lags(frequencies: Floats, values: Floats, sample_rate: float, count: int) -> Floats:
    """Return the first lags of a density that reaches the Nyquist frequency."""
    period = round(sample_rate / frequencies[1])
    if not math.isclose(period * frequencies[1], sample_rate, rel_tol=1e-9):
        period *= 8
        values = np.interp(fft.rfftfreq(period, 1 / sample_rate), frequencies, values)
    if values.mean() > 1e12 * values.min():  # else rounding at the peak swamps the floor
        values = values.astype(np.longdouble)
    lags = np.arange(count)
    # The sinc^2 makes this exact for a density that is linear between the grid's points.
    interpolation = np.sinc(lags.astype(values.dtype) / period) ** 2
    return fft.irfft(values, period)[lags % period] * interpolation


def expected_periodogram(lags: Floats, weights: Floats, density: Floats) -> Floats:
    """Return the mean periodogram under a window, given as many lags of a density."""
    size = weights.size
    padded = fft.next_fast_len(2 * size, real=True)
    overlap = fft.irfft(np.abs(fft.rfft(weights.astype(lags.dtype), padded)) ** 2, padded)[:size]
    lags = lags * (overlap / overlap[0])
    lags[0] /= 2
    values = 2 * fft.rfft(lags).real
    # Rounding can undershoot where the spectrum is 1e16 below its peak; an average cannot.
    least = max(density.min(), np.finfo(values.dtype).eps * float(values.mean()))
    return np.maximum(values, least)


def positive_definite(lags: Floats, least: float, band: Band) -> Floats:
    """Add enough white noise to outweigh rounding, and warn if it shows beside a least density."""
    # A lone line or a steep wall, which are the worst cases, need a quarter of this.
    floor = lags.size * np.finfo(float).eps * lags[0]
    if floor > 0.01 * least:  # A rise of under 1% goes unnoticed.
        warnings.warn(
            f"the spectrum's mean is {lags[0] / least:.0e} times its least value from {band[0]:g} "
            f"to {band[1]:g} Hz, more than a covariance of {lags.size} lags can hold in float64, "
            f"so that value is raised {1 + floor / least:.3g} times; high-pass the strain, "
            "and give as band the frequencies that the filter leaves unchanged",
            RuntimeWarning,
            stacklevel=3,
        )
    return np.append(lags[0] + floor, lags[1:])


def raised_outside(
    frequencies: Floats, values: Floats, band: Band, stop_bands: Sequence[Band]
) -> Floats:
    """Raise a density outside a band, and in its stop bands, until data there have no weight."""
    kept = (frequencies >= band[0]) & (frequencies <= band[1])
    for low, high in stop_bands:
        kept &= (frequencies < low) | (frequencies > high)
    if not kept.any():
        raise ValueError(f"the spectrum holds no noise from {band[0]:g} to {band[1]:g} Hz")
    return np.where(kept, values, np.maximum(values, _IGNORED * np.median(values[kept])))


def warn_if_filtered(
    frequencies: Floats, values: Floats, stop_bands: Sequence[Band], measured: Floats
) -> None:
    """Warn if a detector's density lacks noise that would have hidden part of a ringdown.

    `measured` is the density before any of it was raised, and sets the scale.
    """

    def within(low: float, high: float) -> Flags:
        return (frequencies >= low) & (frequencies <= high)

    if not (within(*_BEST).any() and within(*_WALL).any()):
        return
    best = np.median(measured[within(*_BEST)])
    wall = np.exp(np.log(values[within(*_WALL)] / best).mean())
    # Open data are high-passed too, under 10 Hz, so a stop band alone does not tell.
    is_high_passed = wall < _LOWEST_WALL and any(low == 0 for low, _ in stop_bands)
    # No detector's noise falls above its best band. This allows even for a random walk's.
    above = within(_BEST[1], _HIGHEST_MODE)
    fallen = frequencies[above][values[above] < best * (_BEST[0] / frequencies[above]) ** 2 / 10]
    edges = [*fallen[:1], *(low for low, _ in stop_bands if 0 < low < _HIGHEST_MODE)]
    places = ["at low frequencies"] * bool(is_high_passed)
    places += [f"from {min(edges):.0f} Hz"] if edges else []
    if places:
        warnings.warn(
            f"a filter or a cut-off has removed the noise {' and '.join(places)}, so this "
            "autocovariance inflates the SNR of a template that is not filtered, such as a "
            "ringdown; give as band only the frequencies that the filter leaves unchanged",
            RuntimeWarning,
            stacklevel=3,
        )


def checked_window(window: ArrayLike) -> Floats:
    """Return a window's weights, scaled to a peak of 1."""
    weights = np.asarray(window)
    if weights.ndim != 1 or weights.size < 2 or weights.dtype.kind not in "fiub":
        raise ValueError(
            "window must be a real array with one weight for each sample of the segment, "
            "such as scipy.signal.get_window(('tukey', 0.2), 16384); "
            f"got {weights.dtype} of shape {weights.shape}"
        )
    if not np.isfinite(weights).all() or not weights.any():
        raise ValueError("window must be finite and not all zeros")
    return weights.astype(float) / float(np.abs(weights).max())
