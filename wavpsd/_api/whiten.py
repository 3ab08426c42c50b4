"""Whiten a strain with its own spectrum or with one that is given."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from wavpsd._core.arrays import Floats, Span
from wavpsd._core.bands import checked_band
from wavpsd._core.catalogue import DEFAULT_METHOD
from wavpsd._core.options import parse_method
from wavpsd._core.spectrum import Spectrum
from wavpsd._input.series import series_like
from wavpsd._input.strain import Strain, check_strain
from wavpsd._transforms.whitening import whiten_checked

from .model import NoiseModel, whiten_by_model
from .stationary import estimate_checked

_JUDGED = 2**14  # samples
_NORMAL_MEDIAN = 0.6745  # of the size of a standard normal variable
_WRONG_SCALE = 5


def whiten(
    strain: Any,
    sample_rate: float | None = None,
    *,
    spectrum: Spectrum | NoiseModel | str | None = None,
    band: tuple[float, float] | None = None,
    gaps: str = "refuse",
    exclude: Iterable[Span] = (),
) -> Any:
    """Whiten a strain, so that noise with the given spectrum has unit variance.

    The filter has zero phase, so nothing moves in time. The ends need no cropping, even if a
    filter or a resampler has left a transient there. The spectrum's stop bands are left out.

    Parameters
    ----------
    strain, sample_rate, gaps, exclude
        As for `estimate`. The result is zero in gaps, gates and excluded times.
    spectrum : Spectrum, NoiseModel or str, optional
        The noise spectrum, a model of how it changes over these times, or the name of the method
        that estimates it from this strain. By default, the default method of `estimate`.
    band : (float, float), optional
        Keep only these frequencies, in Hz. The variance is still 1.

    Returns
    -------
    numpy.ndarray, or a GWpy or PyCBC TimeSeries
        Of the strain's type, length and times.

    Raises
    ------
    ValueError
        If the input is not valid, or the strain's own spectrum fails to whiten it.

    Examples
    --------
    >>> import numpy, wavpsd
    >>> red = numpy.random.default_rng(0).normal(size=2**16).cumsum()
    >>> print(f"{wavpsd.whiten(red, sample_rate=1024).std():.1f}")
    1.0
    """
    checked = check_strain(strain, sample_rate, gaps=gaps, exclude=exclude)
    if band is not None:
        band = checked_band(band, checked.sample_rate)
    if isinstance(spectrum, NoiseModel):
        white = whiten_by_model(checked, spectrum, band)
    else:
        white = whiten_checked(checked, spectrum_for(checked, spectrum), band)
    _check_level(white, is_own=spectrum is None or isinstance(spectrum, str))
    return series_like(strain, white, dimensionless=True)


def _check_level(white: Floats, *, is_own: bool) -> None:
    """Refuse a result that is not noise of about unit variance, or warn if that may be meant."""
    if not np.isfinite(white).all():
        raise ValueError("the whitened strain overflows: the spectrum is not in the strain's units")
    sample = white[:: 1 + white.size // _JUDGED]
    level = float(np.median(np.abs(sample[sample != 0]))) / _NORMAL_MEDIAN
    if 1 / _WRONG_SCALE < level < _WRONG_SCALE:
        return
    problem = f"the whitened strain has a typical size of {level:.3g} in place of 1"
    if is_own:
        raise ValueError(
            f"{problem}, so its own spectrum does not describe it: it holds no stationary noise, "
            "or a glitch has ruined this method's estimate. Use wavelet-adaptive, exclude the "
            "glitch, or give a spectrum"
        )
    warnings.warn(
        f"{problem}. That is as it should be for a waveform; for noise, the spectrum is in other "
        "units (an ASD, or scaled by DYN_RANGE_FAC) or belongs to other data",
        stacklevel=3,
    )


def spectrum_for(
    strain: Strain, spectrum: Spectrum | str | None, default: str = DEFAULT_METHOD
) -> Spectrum:
    """Return the spectrum given, or estimate one by the method named."""
    if spectrum is None or isinstance(spectrum, str):
        name, options = parse_method(default if spectrum is None else spectrum)
        return estimate_checked(strain, name, **options)
    return checked_spectrum(spectrum, strain.sample_rate)


def checked_spectrum(spectrum: object, sample_rate: float) -> Spectrum:
    """Refuse anything but a Spectrum that reaches the strain's Nyquist frequency."""
    if not isinstance(spectrum, Spectrum):
        raise TypeError(
            f"spectrum must be a wavpsd.Spectrum, not {type(spectrum).__name__}; "
            "make one with wavpsd.Spectrum(frequencies, values)"
        )
    last = spectrum.frequencies[-1]
    if last + spectrum.delta_f < sample_rate / 2:
        raise ValueError(
            f"the spectrum stops at {last:g} Hz, short of the strain's Nyquist frequency of "
            f"{sample_rate / 2:g} Hz; resample the strain"
        )
    return spectrum
