"""Subtract glitches from a strain, and keep the signal beside them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from wavpsd._core.arrays import Span
from wavpsd._core.bands import checked_low_frequency
from wavpsd._core.catalogue import DEFAULT_METHOD
from wavpsd._core.options import convert, per_detector
from wavpsd._core.spectrum import Spectrum
from wavpsd._glitches.records import Transient
from wavpsd._glitches.thresholding import checked_threshold
from wavpsd._input.protect import grid_of, read_protect
from wavpsd._input.series import series_like, values_of
from wavpsd._input.strain import check_strain
from wavpsd._joint.findings import warn_of
from wavpsd._joint.paper_rule import thresholded
from wavpsd._joint.pipeline import separate
from wavpsd._joint.separation import Observation, Separator
from wavpsd._transforms.layout import FEWEST_SAMPLES
from wavpsd._transforms.packets import orthogonal_wavelet

from .accounting import naming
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
    spectrum: Any = None,
    gaps: str = "refuse",
    exclude: Iterable[Span] | Mapping[str, Iterable[Span]] = (),
    low_frequency: float | None = None,
) -> Any:
    """Model the glitches in a strain with wavelets of many durations, and subtract them.

    One detector cannot always tell a merger from a glitch, so name any known signal in
    ``protect``. One that plainly chirps is left in without that. Either that or the removal of
    something that fits a merger gives a warning, with the parameters that protect it.

    Parameters
    ----------
    strain, sample_rate, gaps, exclude
        As for `estimate`. Gaps, gates and excluded times are returned as they came. The strain may
        be a mapping from several detectors' names to their strain. Nothing that is coherent between
        them is then removed. ``protect``, ``spectrum`` and ``exclude`` may be such mappings too.
    protect : array_like, time series, mapping, Bilby or PESummary result, or a list of these
        A rough guess at each signal in this detector, which is fitted with the glitches and kept:
        a waveform as an array like the strain or as a time series, or a trigger's ``mass1``,
        ``mass2`` and ``time``, with any spins. Its amplitude and phase are free. Its time may be
        off by 0.1 s, and its masses by 5%. A posterior, or the path of one, narrows the signal's
        model, so that more of a glitch on top of it is found.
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
    spectrum : optional
        The noise's PSD in any form that `whiten` takes, or the method that estimates it: that of
        `estimate` by default, and
        ``"median-wdm"`` on one orthogonal basis or for under 256 samples.
    low_frequency : float, optional
        No glitch is sought below this, in Hz. By default it is the foot of the data's band, where
        the PSD is 1000 times its least, or 15 Hz if that is lower.

    Returns
    -------
    Subtraction, or a dict of them by detector

    Warns
    -----
    UserWarning
        With its time, of a transient over SNR 10 that was left in, of one that may be part of a
        protected signal, and of such a signal under a glitch ten times as loud or over SNR 200.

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
    threshold = checked_threshold(threshold)
    shrinkage = convert("shrinkage", shrinkage, Literal["garrote", "soft"])
    basis = None
    if wavelet is not None or shrinkage == "soft":
        basis = orthogonal_wavelet(_PAPERS_WAVELET if wavelet is None else wavelet)
    is_network = isinstance(strain, Mapping)
    strains = dict(strain) if is_network else {"": strain}
    if not strains:
        raise ValueError("the mapping of detectors to their strain is empty")
    if is_network and basis is not None:
        raise ValueError("wavelet and shrinkage='soft' take one detector's strain at a time")
    exclude = exclude if isinstance(exclude, Mapping) else list(exclude)

    separators, signals, spectra = {}, {}, {}
    for name, series in strains.items():
        with naming(name):
            own = per_detector(exclude, name, strains, "exclude") or ()
            checked = check_strain(series, sample_rate, gaps=gaps, exclude=own)
            grid = grid_of(checked, series, name)
            signals[name] = read_protect(per_detector(protect, name, strains, "protect"), grid)
            brief = np.diff(checked.good).max() < FEWEST_SAMPLES
            method = _PAPERS_METHOD if basis or brief else DEFAULT_METHOD
            given = per_detector(spectrum, name, strains, "spectrum")
            spectra[name] = spectrum_for(checked, given, method, grid.detector)
            low = checked_low_frequency(low_frequency, checked.sample_rate)
            observation = Observation(checked, spectra[name], None if basis else threshold, low)
            separators[name] = Separator(observation)
    if basis is None:
        found = separate(separators, signals)
    else:
        rule = basis, threshold or _PAPERS_THRESHOLD, shrinkage
        found = {"": thresholded(separators[""], spectra[""], signals[""], *rule)}
    results = {}
    for name, each in found.items():
        warn_of(each.mergers, each.notes, name)
        cleaned = series_like(strains[name], values_of(strains[name]) - each.model)
        model = series_like(strains[name], each.model)
        results[name] = Subtraction(cleaned, model, each.times, spectra[name], each.transients)
    return results if is_network else results[""]
