"""Fit one analysis segment's signals and glitches, and record the result for each detector."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wavpsd._core.arrays import Floats, Span
from wavpsd._drift.band_power import NOTICEABLE, Fitted
from wavpsd._drift.levels import fit_levels
from wavpsd._glitches.candidates import propose
from wavpsd._glitches.hypotheses import Hypotheses
from wavpsd._glitches.model import Glitch
from wavpsd._glitches.records import Transient
from wavpsd._glitches.wavelets import coloured, moved
from wavpsd._input.protect import Protected

from .coherence import coherence_note
from .findings import Merger, Note
from .pipeline import separate
from .separation import Observation, Separation, Separator


@dataclass(frozen=True, eq=False)
class Account:
    """The fitted signals, glitches and candidate glitches of one detector's analysis segment.

    Attributes
    ----------
    span : (float, float)
        The segment's start and end.
    signals : tuple of dict
        The parameters of each fitted signal's template, with its ``snr`` in this detector.
    waveform, stiff_waveform, removed : numpy.ndarray
        The fitted signals, the same held close to their templates, and the glitches that are sure
        enough to subtract. They are on the strain's samples and in its units.
    stiff_log_odds : float
        The log of the prior odds of the stiff waveform to the other.
    transients : tuple of Transient
        Every fitted glitch over the SNR threshold, in the whole strain.
    low_frequency : float
        No glitch was sought below this, in Hz.
    mergers, notes
        The possible mergers among the transients, and other doubts, to be warned of.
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
    separators = {name: Separator(each) for name, each in observations.items()}
    found = separate(separators, signals, span)
    accounts = {n: _account(observations[n], separators[n], found[n], span) for n in found}
    return {
        name: replace(each, notes=[*each.notes, *_coherent(name, separators, each)])
        for name, each in accounts.items()
    }


def _coherent(name: str, separators: Mapping[str, Separator], account: Account) -> Iterator[Note]:
    """Yield a note on each sub-threshold candidate glitch that another detector also holds."""
    for candidate in account.hypotheses.candidates:
        own = candidate.transient
        if not any(each.start <= own.time <= each.end for each in account.transients):
            fit = next(f for f in separators[name].fits if own.time <= f.time(f.samples.size))
            glitch = Glitch(fit, moved(candidate.wavelets, -fit.stretch.start))
            if note := coherence_note(name, separators, glitch):
                yield note


def _account(seen: Observation, separator: Separator, found: Separation, span: Span) -> Account:
    strain, drawn = seen.strain, separator.signals(drawn=True)
    first, stop = (round((time - strain.start_time) * strain.sample_rate) for time in span)
    # A glitch may hide in the freedom of our model of the signal, so that is taken away.
    stiff = copy.copy(separator)
    stiff.fits = [fit.stiffened() for fit in separator.fits]
    faint = seen.threshold is None
    candidates = propose(stiff.fits, found.glitches, (first, stop), seen.reports, faint=faint)
    residual, colour = np.zeros(strain.samples.size), separator.filters.colour
    for fit in stiff.fits:
        residual[fit.stretch] = fit.residual
    glitches = coloured([w for each in candidates for w in each.wavelets], colour, residual.size)
    rest = replace(strain, samples=strain.samples - drawn - glitches)
    # The analyst's waveform may explain the data near any fit better than it does.
    quiet = fit_levels(rest, seen.spectrum, Fitted(drawn, glitches, NOTICEABLE))
    glitchy = fit_levels(rest, seen.spectrum, Fitted(drawn, glitches)) if candidates else quiet
    signals = tuple(
        (fit.template(signal).parameters() if signal.template else {})
        | {"snr": float(np.linalg.norm(signal.mean))}
        for fit in separator.fits
        for signal in fit.signals
    )
    return Account(
        span,
        signals,
        separator.signals(),
        stiff.signals(),
        (_occam_penalty(separator) - _occam_penalty(stiff)) / 2,
        found.model,
        separator.transients(),
        Hypotheses(candidates, colour, residual, quiet, glitchy),
        separator.filters.low_frequency,
        found.mergers,
        found.notes,
    )


def _occam_penalty(separator: Separator) -> float:
    """Return what the freedom of the fitted signals adds to -2 ln(evidence)."""
    return sum(signal.cost(fit.residual) for fit in separator.fits for signal in fit.signals)
