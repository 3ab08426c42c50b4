"""The result of every estimator, and its conversion to the grids that analyses use."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, special

from . import lags
from .arrays import Floats, Span
from .bands import LOWEST_DETECTOR_RATE, checked_band, usual_band
from .options import convert

# Relative difference below which two frequencies are the same but for rounding.
_ROUNDING = 1e-9


class Line(NamedTuple):
    """A spectral line.

    Attributes
    ----------
    frequency : float
        Centre, in Hz.
    width : float
        Full width at half maximum, in Hz. It is never below the resolution of the data.
    height : float
        Peak density as a multiple of the surrounding floor.
    """

    frequency: float
    width: float
    height: float


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A one-sided power spectral density on a uniform grid that starts at 0 Hz.

    The density is linear between grid points. It is not halved at 0 Hz and at the Nyquist
    frequency, as a periodogram is.

    Attributes
    ----------
    frequencies : numpy.ndarray
        The grid, in Hz.
    values : numpy.ndarray
        The density in (input unit)^2 / Hz: float64, finite and positive.
    sample_rate : float
        Rate of the data, in Hz. By default, twice the last frequency.
    method : str
        Name of the estimator.
    options : mapping
        The estimator's options.
    lines : tuple of Line
        The lines found, if the estimator looks for any.
    excluded : tuple of (float, float)
        Times left out, in all or part of the band: gaps, gates and transients. They are GPS times
        for a time series, and seconds from the first sample for an array.
    stop_bands : tuple of (float, float)
        The frequencies, in Hz, that a filter or a cut-off has emptied. `whiten` leaves them out,
        and the density is held up in them so that it is safe to invert.
    log_error : numpy.ndarray or None
        Standard error of ``ln(values)``, if the estimator gives one.
    duration : float or None
        Seconds of data that the estimate rests on, if that is known.
    at : (float, float) or None
        The span whose noise this describes, or None for a stationary spectrum.
    level_error : numpy.ndarray or None
        With `at`, the part of `log_error` that is due to the level in that span.
    """

    frequencies: Floats = field(repr=False)
    values: Floats = field(repr=False)
    _: KW_ONLY
    sample_rate: float = 0.0
    method: str = ""
    options: Mapping[str, object] = field(default_factory=dict)
    lines: tuple[Line, ...] = field(default=(), repr=False)
    excluded: tuple[Span, ...] = ()
    stop_bands: tuple[tuple[float, float], ...] = ()
    log_error: Floats | None = field(default=None, repr=False)
    duration: float | None = field(default=None, repr=False)
    at: Span | None = None
    level_error: Floats | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        frequencies = np.asarray(self.frequencies, dtype=float)
        values = np.asarray(self.values, dtype=float)
        _check_grid(frequencies, values)
        if not (values.min() > 0 and values.max() < np.inf):
            first = np.flatnonzero(~((values > 0) & np.isfinite(values)))[0]
            raise ValueError(
                "a spectrum must be finite and positive, "
                f"but it is {values[first]:g} at {frequencies[first]:g} Hz"
            )
        if self.log_error is not None and np.shape(self.log_error) != values.shape:
            raise ValueError(
                f"log_error has shape {np.shape(self.log_error)}, but values has {values.shape}"
            )
        object.__setattr__(self, "frequencies", frequencies)
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "sample_rate", float(self.sample_rate or 2 * frequencies[-1]))

    @property
    def delta_f(self) -> float:
        """The step of the grid, in Hz."""
        return float(self.frequencies[1])

    def interval(self, confidence: float = 0.9) -> tuple[Floats, Floats]:
        """Return the lower and upper edges of a pointwise uncertainty band."""
        error = self._known_error()
        if not 0 < confidence < 1:
            raise ValueError(f"confidence must lie between 0 and 1, not {confidence!r}")
        factor = np.exp(special.ndtri((1 + confidence) / 2) * error)
        return self.values / factor, self.values * factor

    def draws(self, count: int, seed: int) -> list["Spectrum"]:
        """Draw spectra from the uncertainty, to marginalise over it.

        Each is log-normal about `values`, with a spread of `log_error`. Frequencies are correlated
        over the width that the estimate has averaged over. Draw first, then change the grid.
        Pool the posteriors of the draws; in an average of their likelihoods only a few count.

        Parameters
        ----------
        count : int
        seed : int
            The same seed gives the same draws, and a larger count only adds to them.
        """
        parts = [(self._known_error(), self.duration or 1 / self.delta_f)]
        if self.level_error is not None and self.at is not None:
            shape_error = np.sqrt(np.maximum(parts[0][0] ** 2 - self.level_error**2, 0))
            parts = [(shape_error, parts[0][1]), (self.level_error, self.at[1] - self.at[0])]
        generator = np.random.default_rng(seed)
        logs = (
            sum(_correlated_error(error, self.delta_f, time, generator) for error, time in parts)
            for _ in range(_checked_count(count))
        )
        return [self._regridded(self.delta_f, self.values * np.exp(log)) for log in logs]

    def autocovariance(self, count: int, band: tuple[float, float] | None = None) -> Floats:
        """Return the autocovariance, in (input unit)^2, at the first `count` lags of one sample.

        ``scipy.linalg.toeplitz`` of it is the covariance of that many samples, and has a Cholesky
        factor. To outweigh rounding, lag 0 is raised by ``count`` parts in 4e15.

        A filter removes the signal with the noise, but a ringdown's template is not filtered. It
        seems to stand out where the noise is gone, and its SNR is inflated. So use unfiltered
        strain, or give `band`.

        Parameters
        ----------
        count : int
        band : (float, float), optional
            The frequencies, in Hz, that every filter has left unchanged. Elsewhere, and in stop
            bands, the density is raised to 1e4 times its median here, so that the data count for
            nothing. GWOSC's strain at 4096 Hz is unchanged up to 1600 Hz.

        Warns
        -----
        RuntimeWarning
            If a filter has removed the seismic wall, or any band from there to 1500 Hz. A
            high-pass of first or second order can go unnoticed. Also if the rise of lag 0 raises
            the density by over 1% in the usual band.
        """
        from .occupancy import raise_stop_bands  # which imports this module

        count, rate = _checked_count(count), self.sample_rate
        frequencies, values = self.frequencies, self.values
        stop_bands = raise_stop_bands(self).stop_bands
        if band is not None:
            values = lags.raised_outside(frequencies, values, checked_band(band, rate), stop_bands)
            stop_bands = tuple(each for each in stop_bands if each[0] == 0)
        covariance = self._lags(values, count).astype(float)
        if rate >= LOWEST_DETECTOR_RATE:
            lags.warn_if_filtered(frequencies, values, stop_bands, self.values)
        low, high = usual = usual_band(rate)
        inside = values[(frequencies >= low) & (frequencies <= high)]
        return lags.positive_definite(covariance, inside.min(initial=np.inf), usual) * (rate / 2)

    def for_segment(self, window: ArrayLike) -> "Spectrum":
        """Return the expected periodogram of a segment of this noise under a window.

        A window spreads the lines, so this, not the sharp spectrum, is what a likelihood on
        windowed data needs. The level stays that of the unwindowed noise.

        Parameters
        ----------
        window : array_like
            One weight for each sample of the segment, at ``sample_rate``.

        Returns
        -------
        Spectrum
            On the grid ``numpy.fft.rfftfreq(len(window), 1 / sample_rate)``.
        """
        weights = lags.checked_window(window)
        values = lags.expected_periodogram(
            self._lags(self.values, weights.size), weights, self.values
        )
        return self._regridded(self.sample_rate / weights.size, values)

    def on_grid(self, delta_f: float, length: int | None = None) -> "Spectrum":
        """Return the spectrum at the frequencies ``delta_f * arange(length)``.

        A finer grid is interpolated. A coarser one is averaged, so no line is lost between its
        points. By default the grid stops at the Nyquist frequency.
        """
        if not 0 < delta_f < np.inf:
            raise ValueError(f"delta_f must be positive and finite, not {delta_f!r}")
        nyquist = self.sample_rate / 2
        most = math.floor(nyquist / delta_f * (1 + _ROUNDING)) + 1
        length = most if length is None else length
        if length > most:
            raise ValueError(
                f"{length} frequencies {delta_f:g} Hz apart reach {(length - 1) * delta_f:.10g} "
                f"Hz, past the data's Nyquist frequency of {nyquist:.10g} Hz"
            )
        if length < 2:
            raise ValueError(
                f"a grid needs 2 frequencies, but a step of {delta_f:g} Hz gives {length}"
            )
        grid = np.arange(length) * delta_f
        if delta_f <= self.delta_f * (1 + _ROUNDING):
            return self._regridded(delta_f, np.interp(grid, self.frequencies, self.values))
        self._require_coverage(grid[-1] - delta_f)
        return self._regridded(delta_f, self._averaged(delta_f)[:length])

    def _known_error(self) -> Floats:
        if self.log_error is None:
            raise ValueError(
                "this spectrum has no uncertainty band; the result of wavelet-adaptive has one, "
                "until its grid is changed"
            )
        return self.log_error

    def _averaged(self, delta_f: float) -> Floats:
        """Share each bin's power between the two nearest points of a coarser grid."""
        share, below = np.modf(self.frequencies / delta_f)
        index = below.astype(np.intp)

        def gather(amounts: Floats) -> Floats:
            total = np.append(np.bincount(index, amounts * (1 - share)), 0.0)
            total[1:] += np.bincount(index, amounts * share)
            return total

        weight = gather(np.ones(index.size))
        reached = weight > 0
        return gather(self.values)[reached] / weight[reached]

    def _require_coverage(self, frequency: float) -> None:
        if frequency > self.frequencies[-1] * (1 + _ROUNDING):
            raise ValueError(
                f"this spectrum stops at {self.frequencies[-1]:g} Hz, "
                f"but is needed up to {frequency:g} Hz"
            )

    def _lags(self, values: Floats, count: int) -> Floats:
        self._require_coverage(self.sample_rate / 2 - self.delta_f)
        return lags.first_lags(self.frequencies, values, self.sample_rate, count)

    def _regridded(self, delta_f: float, values: Floats) -> "Spectrum":
        frequencies = np.arange(values.size) * delta_f
        return replace(
            self, frequencies=frequencies, values=values, log_error=None, level_error=None
        )


def _correlated_error(
    error: Floats, delta_f: float, duration: float, generator: np.random.Generator
) -> Floats:
    """Draw errors of a log spectrum, of given sizes, that are correlated as an estimate's are.

    An average over a band B of data that last T has a variance of 1 / (B T). So where the variance
    is s^2, the estimator has averaged over 1 / (s^2 T), and errors are correlated over about that.
    """
    # Each level of the fit is kept or dropped over a range, which widens that. With 1.8 times the
    # width, the means over octaves scatter as those of real estimates do.
    widths = np.cumsum(np.minimum(error**2 * (duration * delta_f / 1.8), 2.0))
    points = 16  # to a width
    # A Gaussian kernel whose correlation has an integral of one width.
    kernel = np.exp(-2 * np.pi * np.linspace(-1, 1, 2 * points + 1) ** 2)
    white = generator.standard_normal(int(widths[-1] * points) + 2 * points + 2)
    smooth = ndimage.convolve1d(white, kernel / np.linalg.norm(kernel))[points:]
    return error * np.interp(widths * points, np.arange(smooth.size), smooth)


def _check_grid(frequencies: Floats, values: Floats) -> None:
    if frequencies.ndim != 1 or frequencies.shape != values.shape or values.size < 2:
        raise ValueError(
            "frequencies and values must be one-dimensional, of one length of at least 2; "
            f"their shapes are {frequencies.shape} and {values.shape}"
        )
    steps = frequencies[1:] - frequencies[:-1]
    step = steps[0]
    if not (frequencies[0] == 0 and step > 0 and steps.max() - steps.min() <= 1e-6 * step):
        raise ValueError("frequencies must start at 0 Hz and rise in equal steps")


def _checked_count(count: int) -> int:
    count = convert("count", count, int)
    if count < 1:
        raise ValueError(f"count must be at least 1, not {count}")
    return count
