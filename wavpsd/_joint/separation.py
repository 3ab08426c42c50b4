"""Fit the signals and glitches in each stretch of one detector's strain, and add the fits up."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from wavpsd._core.arrays import Floats, Span, merge_spans, runs
from wavpsd._core.spectrum import Spectrum
from wavpsd._glitches.model import Glitch
from wavpsd._glitches.records import Transient
from wavpsd._input.protect import Piece, Protected
from wavpsd._input.reports import Report
from wavpsd._input.strain import Strain
from wavpsd._signals.prior import Measurement
from wavpsd._signals.targeted import TargetedSearch

from .findings import Merger, Note
from .merger_odds import LOUDEST, MergerFit
from .model import JointModel
from .protection import NEAR, fit_protected


class Observation(NamedTuple):
    """One detector's strain and PSD, and what the analyst has said of them."""

    strain: Strain
    spectrum: Spectrum
    threshold: float | None = None
    low_frequency: float | None = None
    reports: Sequence[Report] = ()


class Separation(NamedTuple):
    """What is to be subtracted: its sum `model` in the strain's units, its times, and warnings."""

    model: Floats
    times: tuple[Span, ...]
    transients: tuple[Transient, ...]
    glitches: Sequence[Glitch] = ()
    mergers: Sequence[Merger] = ()
    notes: Sequence[Note] = ()

    def covers(self, time: float) -> bool:
        """Tell whether anything is subtracted at a time."""
        return any(start <= time <= end for start, end in self.times)

    def merger(
        self, fit: MergerFit, witnesses: tuple[str, ...] = (), is_convincing: bool = False
    ) -> Merger:
        """Describe a possible merger, and the share of it that subtracting these glitches takes."""
        model, signal, chunk = fit.model, fit.signal, fit.signal.chunk
        cut = Piece(0, self.model[model.stretch]).cut(chunk.first, chunk.first + chunk.size)
        taken = fft.irfft(fft.rfft(cut) * model.filters.gain(cut.size))[chunk.seen]
        power = float(signal.mean @ signal.mean) + 1e-200
        times = [model.time(round(each.time)) for each in fit.wavelets]
        own = tuple(t for t in self.transients if any(t.start <= time <= t.end for time in times))
        loss, is_kept = float(taken @ signal.mean) / power, is_convincing or bool(witnesses)
        return Merger(fit.template.parameters(), math.sqrt(power), loss, is_kept, own, witnesses)


class Separator:
    """One detector's fit of signals and glitches. ``fits`` has a model of each gap-free stretch."""

    def __init__(self, observation: Observation) -> None:
        self.strain, spectrum, threshold, low_frequency, _ = observation
        self.fits = JointModel.of_stretches(self.strain, spectrum, threshold, low_frequency)
        self.filters = self.fits[0].filters

    def protect(
        self, signals: Sequence[Protected], measurements: Sequence[Measurement] = ()
    ) -> None:
        """Fit some signals, which other detectors may have measured, and their glitches afresh."""
        for index, fit in enumerate(self.fits):
            for signal in (each.shifted(fit.stretch.start) for each in signals):
                if TargetedSearch.is_in(fit.detector, signal, fit.time()):
                    search = TargetedSearch(fit.detector, signal, fit.time(), measurements)
                    # To fit so loud a glitch again would be slow, and would gain nothing.
                    loud = (each for each in fit.glitches(snr=0) if each.loudest.snr > LOUDEST)
                    kept = {wavelet for each in loud for wavelet in each.wavelets}
                    free = [each for each in fit.within(search.span) if each not in kept]
                    fit = fit_protected(fit.without(free), search)
            self.fits[index] = fit

    def measurements(self) -> Iterator[Measurement]:
        """Yield each signal's template as a prior for other detectors, of SNR 0 if on a glitch."""
        for fit in self.fits:
            for signal in (each for each in fit.signals if each.template):
                snr = 0 if signal.is_at_widest or fit.overlapping(signal) else signal.snr
                band = signal.chunk.frequencies, signal.chunk.gain
                yield Measurement.of(fit.template(signal), snr, *band)

    def fit(self, times: Span | None = None) -> None:
        """Fit all the glitches, or those near some times."""
        rate, margin = self.strain.sample_rate, NEAR * self.filters.second
        for fit in self.fits:
            span = times and [round((time - fit.time()) * rate) for time in times]
            fit.fit((span[0] - margin, span[1] + margin) if span else None)

    def glitches(self, times: Span = (-math.inf, math.inf)) -> list[Glitch]:
        """Return the fitted glitches that reach into some times."""
        return [glitch for fit in self.fits for glitch in fit.glitches(times)]

    def transients(self) -> tuple[Transient, ...]:
        """Return the time, band and SNR of every fitted glitch."""
        return tuple(sorted(glitch.transient for glitch in self.glitches()))

    def signals(self, *, drawn: bool = False) -> Floats:
        """Return the sum of the fitted signals in the strain's units, or of a draw of each."""
        total = np.zeros(self.strain.samples.size)
        for fit in self.fits:
            for signal in fit.signals:
                total[fit.stretch][signal.within] += fit.coloured(signal, drawn)
        return total

    def separation(self, glitches: Sequence[Glitch]) -> Separation:
        """Return the sum of some glitches."""
        model = np.zeros(self.strain.samples.size)
        for fit in self.fits:
            own = (each for each in glitches if each.model is fit)
            model[fit.stretch] = fit.series([wavelet for each in own for wavelet in each.wavelets])
        transients = tuple(sorted(glitch.transient for glitch in glitches))
        return Separation(model, self.times(model), transients, glitches)

    def without_harmful(self, found: Separation) -> Separation:
        """Drop, with a note, each span whose subtraction would add whitened power to the strain."""
        model, notes, margin = found.model.copy(), list(found.notes), self.filters.second
        for fit in (each for each in self.fits if model[each.stretch].any()):
            own = model[fit.stretch]
            added = fit.whitened_without(own) ** 2 - fit.white**2
            for first, last in merge_spans([(a - margin, b + margin) for a, b in runs(own != 0)]):
                span = slice(max(int(first), 0), int(last))
                if not added[span].sum() <= 0:
                    time = fit.time(span.start + int(np.argmax(added[span])))
                    text = (
                        f"the transient near {time:.2f} s was left in, since subtracting its "
                        f"model would add {added[span].sum():.3g} to the whitened power"
                    )
                    notes.append(Note(time, text))
                    own[span] = 0
        kept = found._replace(model=model, times=self.times(model), notes=notes)
        return kept._replace(
            transients=tuple(each for each in found.transients if kept.covers(each.time)),
            glitches=[each for each in found.glitches if kept.covers(each.transient.time)],
        )

    def times(self, model: Floats) -> tuple[Span, ...]:
        """Return the spans in which a model is not zero, bridging the zeros in its faint tails."""
        slack = self.filters.reach // 4
        spans = merge_spans([(start, stop + slack) for start, stop in runs(model != 0)])
        return tuple((self.strain.time(a), self.strain.time(b - slack)) for a, b in spans)
