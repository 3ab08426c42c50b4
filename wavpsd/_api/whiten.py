"""Whiten a strain with its own spectrum or with one that is given."""

import dataclasses
import functools
import math
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from wavpsd._core.arrays import Floats, Span, read_only
from wavpsd._core.bands import checked_band
from wavpsd._core.catalogue import DEFAULT_METHOD, methods
from wavpsd._core.options import parse_method
from wavpsd._core.spectrum import Spectrum
from wavpsd._drift.snr import whiten_by_levels
from wavpsd._input.paths import file_in
from wavpsd._input.series import detector_of, series_like
from wavpsd._input.spectra import as_spectrum, decades_over, warn_if_unlike
from wavpsd._input.strain import Strain, check_strain
from wavpsd._transforms.whitening import whiten_checked

from .model import NoiseModel, first_sample
from .stationary import estimate_checked

_WRONG_SCALE = 5  # times too large or too small, for whitened noise


def whiten(
    strain: Any,
    sample_rate: float | None = None,
    *,
    spectrum: Any = None,
    band: tuple[float, float] | None = None,
    gaps: str = "refuse",
    exclude: Iterable[Span] = (),
) -> Any:
    """Whiten a strain, so that noise with the given spectrum has unit variance.

    The filter has zero phase, so nothing moves in time. The ends need no cropping, even if a
    filter or a resampler has left a transient there. The spectrum's stop bands are left out.
    With a given spectrum the filter is linear, so it whitens a waveform too.

    Parameters
    ----------
    strain, sample_rate, gaps, exclude
        As for `estimate`. The result is zero in gaps, gates and excluded times.
    spectrum : Spectrum, NoiseModel, FrequencySeries, PowerSpectralDensity, path or str, optional
        The method that estimates the spectrum from this strain, by default that of `estimate`; a
        model of how it changes over these times; or a PSD of wavpsd, GWpy, PyCBC or Bilby, or its
        file as ``PATH[:NAME][:psd|:asd]``. Frequencies that a PSD lacks are left out. One that
        does not say that it is an ASD is taken for one only with a warning.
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
    exclude = list(exclude) if isinstance(exclude, Iterator) else exclude
    check = functools.partial(check_strain, strain, sample_rate, gaps=gaps, exclude=exclude)
    if is_method(spectrum):
        checked = check()
        band = None if band is None else checked_band(band, checked.sample_rate)
        white = whiten_checked(checked, spectrum_for(checked, spectrum), band)
        _check_level(white, is_own=True)
    else:
        white = _whiten_by_given(check, spectrum, band, detector_of(strain))
    return series_like(strain, white, dimensionless=True)


def _whiten_by_given(
    check: Callable[..., Strain], given: Any, band: tuple[float, float] | None, detector: str
) -> Floats:
    """Whiten noise or a waveform. Gates are sought only in noise of the spectrum's shape."""
    strain, spectrum = read_given(check, given, detector)
    band = None if band is None else checked_band(band, strain.sample_rate)
    # The ends are predicted to within a fixed power, so every input is brought to one loudness:
    # noise to 10 times the spectrum's, and the peak of a waveform to a million times.
    if math.isfinite(decades := decades_over(strain, spectrum)):
        unit = 10 ** (decades / 2) / 10
    else:
        strain = check(is_noise=False)
        deviation = math.sqrt(np.median(spectrum.values) * strain.sample_rate)
        unit = float(np.abs(strain.samples).max()) / deviation / 1e6 or 1.0
    strain = dataclasses.replace(strain, samples=read_only(strain.samples / unit))
    if isinstance(given, NoiseModel):
        first_sample(given, strain.start_time, strain.sample_rate, strain.samples.size)
        white = unit * whiten_by_levels(strain, given.stationary, given._levels, band)
    else:
        white = unit * whiten_checked(strain, spectrum, band)
    if strain.is_noise or not np.median(np.abs(white)) < _WRONG_SCALE:
        _check_level(white, is_own=False)
    return white


def read_given(check: Callable[..., Strain], given: Any, detector: str) -> tuple[Strain, Spectrum]:
    """Check some samples as noise, or else as a waveform, and read the spectrum given for them."""
    try:
        strain = check()
    except ValueError:  # What is wrong with a waveform too is refused again.
        strain = check(is_noise=False)
    given = given.stationary if isinstance(given, NoiseModel) else given
    return strain, as_spectrum(given, strain, detector)


def _check_level(white: Floats, *, is_own: bool) -> None:
    """Refuse a result that is not noise of about unit variance, or warn if that may be meant."""
    if not np.isfinite(white).all():
        raise ValueError("the whitened strain overflows: the spectrum is not in the strain's units")
    sample = white[:: 1 + white.size // 2**14]  # enough for a median
    level = float(np.median(np.abs(sample[sample != 0]))) / 0.6745  # as for a normal variable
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
    strain: Strain, spectrum: Any, default: str = DEFAULT_METHOD, detector: str = ""
) -> Spectrum:
    """Return the spectrum of some noise: the one given, or an estimate by the method named.

    The detector picks one from a file or a mapping that holds several.
    """
    if is_method(spectrum):
        name, options = parse_method(default if spectrum is None else spectrum)
        return estimate_checked(strain, name, **options)
    converted = as_spectrum(spectrum, strain, detector)
    if converted is not spectrum:
        warn_if_unlike(strain, converted)
    return converted


def is_method(spectrum: object) -> bool:
    """Tell a request to estimate, even a misspelt one, from a spectrum or its file."""
    if not isinstance(spectrum, str):
        return spectrum is None
    name = spectrum.partition(":")[0]
    return name in methods() or not (file_in(spectrum) or re.match(r"[^=]*[./\\]", name))
