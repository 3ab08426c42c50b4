"""Subtract glitches from a strain, and keep the signal beside them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from wavpsd._core.arrays import Span
from wavpsd._core.catalogue import DEFAULT_METHOD
from wavpsd._core.options import convert
from wavpsd._core.spectrum import Spectrum
from wavpsd._glitches.mergers import warn_of
from wavpsd._glitches.protection import warn_if_overwhelmed
from wavpsd._glitches.records import Transient
from wavpsd._glitches.separation import Separator
from wavpsd._glitches.thresholding import GLITCH_FLOOR, Thresholder
from wavpsd._input.series import series_like, values_of
from wavpsd._input.strain import check_strain
from wavpsd._signals.waveforms import protected_waveforms
from wavpsd._transforms.layout import FEWEST_SAMPLES
from wavpsd._transforms.packets import orthogonal_wavelet
from wavpsd._transforms.whitening import Whitener

from .whiten import spectrum_for

_PAPERS_THRESHOLD, _PAPERS_WAVELET, _PAPERS_METHOD = 12.0, "sym8", "median-wdm"


@dataclass(frozen=True, eq=False)
class Subtraction:
    """A strain split into glitches and the rest.

    Attributes
    ----------
    cleaned, model : numpy.ndarray, or a GWpy or PyCBC TimeSeries
        The strain less the glitches, and the glitches, in the strain's type and units.
    times : tuple of (float, float)
        The spans affected: GPS for a time series, seconds from the first sample for an array.
        Outside them the model is zero and the strain is unchanged.
    spectrum : Spectrum
        The spectrum that whitened the strain.
    transients : tuple of Transient
        The time, band and SNR of each glitch that was subtracted.
    """

    cleaned: Any = field(repr=False)
    model: Any = field(repr=False)
    times: tuple[Span, ...]
    spectrum: Spectrum = field(repr=False)
    transients: tuple[Transient, ...] = field(default=(), repr=False)


def subtract_transients(
    strain: Any,
    sample_rate: float | None = None,
    *,
    protect: Any = None,
    threshold: float | None = None,
    shrinkage: Literal["garrote", "soft"] = "garrote",
    wavelet: str | None = None,
    spectrum: Spectrum | str | None = None,
    gaps: str = "refuse",
    exclude: Iterable[Span] = (),
) -> Subtraction:
    """Model the glitches in a strain with wavelets of many durations, and subtract them.

    One detector cannot always tell a merger from a glitch, so name any known signal in
    ``protect``. One that plainly chirps is left in without that. Either that or the removal of
    something that fits a merger gives a warning, with the parameters that protect it.

    Parameters
    ----------
    strain, sample_rate, gaps, exclude
        As for `estimate`. Gaps, gates and excluded times are returned as they came.
    protect : array_like, time series, mapping, Bilby result, or a list of these
        A rough guess at each signal in this detector, which is fitted with the glitches and kept:
        a waveform as an array like the strain or as a time series, or a trigger's ``mass1``,
        ``mass2`` and ``time``, with any spins. Its amplitude and phase are free. Its time may be
        off by 0.1 s, and its masses by 5%.
    threshold : float, optional
        A glitch is wherever a wavelet coefficient of the whitened strain exceeds this many standard
        deviations of the noise. By default it is just above what Gaussian noise reaches, which is
        7 to 8; on one orthogonal basis it is 12.
    shrinkage : {"garrote", "soft"}
        ``"garrote"`` takes nearly all of every significant coefficient within a glitch. ``"soft"``
        is the paper's rule: on one orthogonal basis, it takes only what exceeds ``threshold``.
    wavelet : str, optional
        An orthogonal PyWavelets wavelet, whose basis alone is then used, as in the paper. That
        finds short glitches only. With ``shrinkage="soft"`` the default is ``"sym8"``.
    spectrum : Spectrum or str, optional
        The noise spectrum, or the method that estimates it: that of `estimate` by default, and
        ``"median-wdm"`` on one orthogonal basis or for under 256 samples.

    Returns
    -------
    Subtraction

    Examples
    --------
    >>> import wavpsd
    >>> from wavpsd import testing
    >>> strain = testing.noise(testing.detector, 16, seed=0)
    >>> strain += testing.burst(testing.detector, 16, time=10, snr=100)
    >>> (glitch,) = wavpsd.subtract_transients(strain, testing.RATE).transients
    >>> print(f"{glitch.time:.1f} s, {glitch.frequency:.0f} Hz")
    10.0 s, 100 Hz
    """
    if threshold is not None:
        threshold = convert("threshold", threshold, float)
        if threshold < GLITCH_FLOOR:
            raise ValueError(
                f"threshold must be at least {GLITCH_FLOOR:g} standard deviations, "
                f"not {threshold:g}: plain noise would be subtracted"
            )
    shrinkage = convert("shrinkage", shrinkage, Literal["garrote", "soft"])
    basis = None
    if wavelet is not None or shrinkage == "soft":
        basis = orthogonal_wavelet(_PAPERS_WAVELET if wavelet is None else wavelet)
    checked = check_strain(strain, sample_rate, gaps=gaps, exclude=exclude)
    waveforms = protected_waveforms(protect, checked, strain)
    brief = np.diff(checked.good).max() < FEWEST_SAMPLES
    spectrum = spectrum_for(checked, spectrum, _PAPERS_METHOD if basis or brief else DEFAULT_METHOD)

    separator = Separator(checked, spectrum)
    if basis is None:
        found = separator.by_atoms(waveforms, threshold)
    else:
        whitener, size = Whitener(spectrum, checked.sample_rate), checked.samples.size
        rule = Thresholder(whitener, size, basis, threshold or _PAPERS_THRESHOLD, shrinkage)
        found = separator.by_wavelets(waveforms, rule)
    warn_of(found.suspects)
    warn_if_overwhelmed(waveforms, found.overwhelming, checked, separator.filters)
    cleaned = series_like(strain, values_of(strain) - found.model)
    model = series_like(strain, found.model)
    return Subtraction(cleaned, model, found.times, spectrum, found.transients)
