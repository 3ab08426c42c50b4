"""Hand a segment to any sampler, as cleaned strain and the PSD that goes with it."""

import dataclasses
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special

from wavpsd._core.arrays import Floats, Span
from wavpsd._core.lags import checked_window
from wavpsd._core.options import convert
from wavpsd._core.spectrum import Spectrum
from wavpsd._glitches.matching_psd import matching_factor
from wavpsd._glitches.records import Transient
from wavpsd._input.segment import Segment
from wavpsd._input.series import series_like, values_of

from .accounting import SEEN_SNR, Ranges, accounted, naming
from .inner_product import fitted_probabilities, glitch_mixture, own_samples, samples_of
from .model import NoiseModel

_UNLIKELY = 0.1  # a candidate with a lower probability leaves the PSD alone
_COLUMNS = [(name, float) for name in (*Transient._fields, "prior_probability", "probability")]


@dataclass(frozen=True, eq=False)
class CleanedSegment:
    """One detector's strain and PSD, for an analysis of one signal in one segment.

    Attributes
    ----------
    strain : numpy.ndarray, or a GWpy or PyCBC TimeSeries
        All of the model's strain, in the type that it was given in, less the segment's clear
        glitches.
    spectrum : Spectrum
        On the segment's grid. It suits only the signal that its ``options["signal"]`` gives.
    glitches : numpy.ndarray
        A row for each candidate, with named columns: those of `Transient`, ``prior_probability``,
        ``probability`` given the fitted signal, and ``subtracted``. ``gwpy.table.EventTable``
        takes it as it is.
    """

    strain: Any = field(repr=False)
    spectrum: Spectrum = field(repr=False)
    glitches: Any
    _model: NoiseModel = field(repr=False)
    _samples: slice = field(repr=False)

    def draws(self, count: int, seed: int) -> Floats:
        """Draw the glitches' waveform from its posterior, given the fitted signal.

        Each candidate is in a draw with its probability.

        Returns
        -------
        numpy.ndarray
            Laid out ``[draw, sample of the segment]``, in the strain's units.
        """
        hypotheses = self._model._findings.hypotheses
        draws = hypotheses.draws(self.glitches["probability"], convert("count", count, int), seed)
        return np.array([each[self._samples].copy() for each in draws])


def clean_segment(
    models: Mapping[str, NoiseModel],
    start: float,
    window: ArrayLike,
    *,
    chirp_mass: tuple[float, float] | None = None,
    time: Span | None = None,
) -> dict[str, CleanedSegment]:
    """Return the strain and the PSD with which an ordinary likelihood allows for the glitches.

    Only what is clearly a glitch is subtracted. The PSD is raised at the frequencies where the
    signal's track meets the error of that subtraction, a doubtful glitch, or a rise in the noise.
    On quiet noise nothing changes.

    Parameters
    ----------
    models : mapping of str to NoiseModel
        By detector name. What is coherent between them is not subtracted.
    start : float
        The time of the analysis segment's first sample.
    window : array_like
        Its taper, with one weight for each sample.
    chirp_mass, time : (float, float), optional
        The ranges in which to seek the signal, for a model that was given no ``protect``. They
        are 5 to 150 solar masses, in the detector's frame, and the whole segment by default.

    Returns
    -------
    dict of str to CleanedSegment

    Warns
    -----
    UserWarning
        As `subtract_transients` does, and if there are glitches but no clear signal, or if one
        cannot be told cleanly from the signal.
    """
    if not models or not all(isinstance(each, NoiseModel) for each in models.values()):
        raise ValueError("models must be a dictionary with a wavpsd.NoiseModel for each detector")
    start, weights = convert("start", float(start), float), checked_window(window)
    rates = {model._strain.sample_rate for model in models.values()}
    if len(rates) > 1:
        raise ValueError(f"one window cannot serve the sample rates {sorted(rates)}")
    ranges = Ranges(_range("chirp_mass", chirp_mass), _range("time", time))
    rate = rates.pop()
    models = accounted(models, (start, start + weights.size / rate), ranges, is_subtracted=True)
    found = {}
    for name, model in models.items():
        with naming(name):
            found[name] = _cleaned(name, model, start, weights)
    snrs = [each["snr"] for model in models.values() for each in model._findings.signals]
    if np.linalg.norm(snrs) < SEEN_SNR and any(
        e.glitches["subtracted"].any() for e in found.values()
    ):
        warnings.warn(
            f"the signal has an SNR of only {np.linalg.norm(snrs):.1f}, so its track is not known "
            "well enough for the PSD to cover the glitches; use the glitch-marginalised likelihood",
            stacklevel=2,
        )
    return found


def _range(name: str, ends: Any) -> Span | None:
    """Check a range, whose ends are the same if a prior fixes the parameter."""
    if isinstance(ends, tuple) and len(ends) == 2 and ends[0] == ends[1]:
        return (convert(name, ends[0], float),) * 2
    return convert(name, ends, Span | None)


def _cleaned(name: str, model: NoiseModel, start: float, window: Floats) -> CleanedSegment:
    account, strain = model._findings, model._strain
    frequencies = fft.rfftfreq(window.size, 1 / strain.sample_rate)
    band = frequencies >= max(account.low_frequency, frequencies[1])
    segment = Segment(np.empty(0, complex), band, start, strain.sample_rate, window)
    segment = segment._replace(data=segment.transform(own_samples(model, segment)))
    mixture, inside = glitch_mixture(model, segment), samples_of(model, segment)
    chances, candidates = fitted_probabilities(name, model, segment, mixture), mixture.candidates
    is_clear = np.array([each.is_clear for each in candidates], bool)
    presence = np.where(is_clear, 1, chances * (chances > _UNLIKELY))
    doubtful = account.hypotheses.mean(np.sqrt(presence) * ~is_clear)
    signal, left = (segment.transform(each[inside]) for each in (account.waveform, doubtful))
    factor = matching_factor(mixture, signal, presence, left, segment.duration)
    plain = model.stationary.for_segment(window)
    options = {**plain.options, "signal": [dict(each) for each in account.signals]}
    spectrum = dataclasses.replace(
        plain, values=plain.values * factor, options=options, at=segment.span
    )
    rows = [
        (*each.transient, special.expit(each.log_odds), chance, each.is_clear)
        for each, chance in zip(candidates, chances, strict=True)
    ]
    given = strain.samples + strain.offset if model._given is None else model._given
    cleaned = series_like(given, values_of(given) - account.removed)
    return CleanedSegment(
        cleaned, spectrum, np.array(rows, [*_COLUMNS, ("subtracted", bool)]), model, inside
    )
