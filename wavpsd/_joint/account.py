"""Run the pipeline for one analysis segment, and keep what it found in each detector as data."""

import bisect
import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wavpsd._core.arrays import Floats, Span
from wavpsd._core.spectrum import Spectrum
from wavpsd._glitches.candidates import propose
from wavpsd._glitches.hypotheses import Hypotheses
from wavpsd._glitches.records import Transient
from wavpsd._glitches.wavelets import moved
from wavpsd._input.protect import Protected
from wavpsd._input.reports import Report
from wavpsd._input.strain import Strain

from .coherence import coherence_note
from .findings import Merger, Note
from .pipeline import separate
from .separation import Separation, Separator


class Observation(NamedTuple):
    """One detector's strain and PSD, and what the analyst has said of them."""

    strain: Strain
    spectrum: Spectrum
    threshold: float | None = None
    low_frequency: float | None = None
    reports: Sequence[Report] = ()

    def separator(self) -> Separator:
        """Return its model, with nothing fitted yet."""
        return Separator(self.strain, self.spectrum, self.threshold, self.low_frequency)


@dataclass(frozen=True, eq=False)
class Account:
    """What was found in one detector, for one segment.

    Attributes
    ----------
    span : (float, float)
        The segment's start and end.
    signals : tuple of dict
        The parameters of each fitted signal's template, with its ``snr`` in this detector.
    waveform, stiff_waveform, removed : numpy.ndarray
        The fitted signals, the same held close to their templates, and the clear glitches. They are
        on the strain's samples and in its units.
    stiff_log_odds : float
        The log of the prior odds of the stiff waveform to the other.
    transients : tuple of Transient
        All that is over the threshold, in the whole strain.
    low_frequency : float
        No glitch was sought below this, in Hz.
    mergers, notes
        What the analyst must be told.
    """

    span: Span
    signals: tuple[dict[str, float], ...]
    waveform: Floats
    stiff_waveform: Floats
    stiff_log_odds: float
    removed: Floats
    transients: tuple[Transient, ...]
    hypotheses: Hypotheses
    low_frequency: float
    mergers: Sequence[Merger]
    notes: Sequence[Note]


def account_for(
    observations: Mapping[str, Observation], signals: Mapping[str, Sequence[Protected]], span: Span
) -> dict[str, Account]:
    """Fit some signals and the glitches in all the detectors together."""
    separators = {name: each.separator() for name, each in observations.items()}
    found = separate(separators, signals, span)
    accounts = {n: _account(observations[n], separators[n], found[n], span) for n in found}
    return {
        name: replace(each, notes=[*each.notes, *_coherent(name, separators, each)])
        for name, each in accounts.items()
    }


def _coherent(name: str, separators: Mapping[str, Separator], account: Account) -> Iterator[Note]:
    """Test the candidates that were too faint for the pipeline across the detectors too."""
    for candidate in account.hypotheses.candidates:
        own = candidate.transient
        if not any(each.start <= own.time <= each.end for each in account.transients):
            starts = [start for start, _ in separators[name].stretches]
            index = max(bisect.bisect(starts, candidate.wavelets[0].time) - 1, 0)
            wavelets = moved(candidate.wavelets, -starts[index])
            if note := coherence_note(name, separators, index, wavelets):
                yield note


def _account(seen: Observation, separator: Separator, found: Separation, span: Span) -> Account:
    strain, drawn = seen.strain, separator.signals(drawn=True)
    first, stop = (round((time - strain.start_time) * strain.sample_rate) for time in span)
    # A glitch may hide in the freedom of our model of the signal, so that is taken away.
    stiff = copy.copy(separator)
    stiff.fits = [fit.stiffened() for fit in separator.fits]
    models = [(a, fit) for (a, _), fit in zip(stiff.stretches, stiff.fits, strict=True)]
    faint = seen.threshold is None
    candidates = propose(strain, models, found.wavelets, (first, stop), seen.reports, faint=faint)
    residual = np.zeros(strain.samples.size)
    for start, fit in models:
        residual[start : start + fit.residual.size] = fit.residual
    colour = separator.filters.colour
    signals = tuple(
        (separator.template(index, signal).parameters() if signal.template else {})
        | {"snr": float(np.linalg.norm(signal.mean))}
        for index, fit in enumerate(separator.fits)
        for signal in fit.signals
    )
    return Account(
        span,
        signals,
        separator.signals(),
        stiff.signals(),
        (_price(separator) - _price(stiff)) / 2,
        found.model,
        separator.separation(separator.glitches()).transients,
        Hypotheses.measured(candidates, colour, residual, strain, seen.spectrum, drawn),
        separator.filters.low_frequency,
        found.mergers,
        found.notes,
    )


def _price(separator: Separator) -> float:
    """Return what the freedom of the fitted signals adds to -2 ln(evidence)."""
    return sum(signal.cost(fit.residual) for fit in separator.fits for signal in fit.signals)
