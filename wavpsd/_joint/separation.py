"""Fit the model to each stretch of one detector's strain, and report the glitches and signals."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from wavpsd._core.arrays import Floats, Span, merge_spans, runs
from wavpsd._core.spectrum import Spectrum
from wavpsd._glitches.filters import Filters
from wavpsd._glitches.grouping import described
from wavpsd._glitches.records import Tiles, Transient
from wavpsd._glitches.short_data import sign_of_hidden_glitch, too_short_to_tell
from wavpsd._glitches.wavelets import Wavelet, as_tiles
from wavpsd._input.protect import Piece, Protected
from wavpsd._input.strain import Strain
from wavpsd._signals.measurement import Measurement
from wavpsd._signals.model import Signal
from wavpsd._signals.targeted import TargetedSearch
from wavpsd._signals.template import Template
from wavpsd._transforms.whitening import usable_stretches

from .findings import Merger, Note
from .merger_odds import LOUDEST, MergerFit
from .model import JointModel
from .protection import protected

# Gaussian noise has a wavelet over this SNR about once in 1000 stretches of this many samples.
_THRESHOLD, _USUAL_SIZE = 7.0, 2**17
_LOUD = 10.0  # the SNR from which the user is told of a transient that is left in
_OVERWHELMING = 10.0  # times a signal's SNR; an error of 10% in such a glitch is the whole signal
_MOST_NOTES = 100
_NEAR = 2  # seconds
_SURE_SNRS = 7.0, 20.0  # a fit under such a glitch may have lost the signal, or gained the glitch
_COVERED, _BESIDE = 0.3, 0.2  # the share of a signal's power, within some seconds of a glitch
_AMBIGUOUS = (
    "a transient at {:.2f} s may be a glitch, or the protected signal's precession or higher modes"
)
_CHECK = ". It was {}. Check the other detectors, or protect the signal with a posterior"


class Separation(NamedTuple):
    """The glitches in the strain's units, their times and records, and what to warn of."""

    model: Floats
    times: tuple[Span, ...]
    transients: tuple[Transient, ...]
    mergers: Sequence[Merger] = ()
    notes: Sequence[Note] = ()
    #: Those of each stretch that make up the model.
    wavelets: Sequence[Sequence[Wavelet]] = ()


class Separator:
    """The models of one strain's stretches.

    Attributes
    ----------
    threshold : float
        The SNR of a wavelet that starts a glitch.
    fits : list of JointModel
        One for each stretch, from the last call of `fit`.
    """

    def __init__(
        self,
        strain: Strain,
        spectrum: Spectrum,
        threshold: float | None = None,
        low_frequency: float | None = None,
    ) -> None:
        self.strain, self.stretches = strain, usable_stretches(strain).tolist()
        longest = max((strain.samples[a:b] for a, b in self.stretches), key=len)
        self.filters = Filters(spectrum, strain.sample_rate, longest, low_frequency)
        self.fits = [JointModel(strain.samples[a:b], self.filters) for a, b in self.stretches]
        # The more data, the louder is the loudest wavelet that noise holds.
        more = max(strain.samples.size / _USUAL_SIZE, 1)
        self.threshold = threshold or math.sqrt(_THRESHOLD**2 + 2 * math.log(more))

    def protect(
        self,
        signals: Sequence[Protected],
        measurements: Sequence[Measurement] = (),
    ) -> None:
        """Fit some signals, which other detectors may have measured, and their glitches afresh."""
        for index, (start, _) in enumerate(self.stretches):
            fit, origin = self.fits[index], self.strain.time(start)
            for signal in (each.shifted(start) for each in signals):
                if TargetedSearch.is_in(fit.detector, signal, origin):
                    expected = TargetedSearch(fit.detector, signal, origin, measurements)
                    # To fit so loud a glitch again would be slow, and would gain nothing.
                    loud = (g for g in fit.glitches(0) if max(each.snr for each in g) > LOUDEST)
                    kept = set(itertools.chain(*loud))
                    free = [each for each in fit.within(expected.span) if each not in kept]
                    fit = protected(fit.without(free), expected, self.threshold)
            self.fits[index] = fit

    def measurements(self) -> Iterator[Measurement]:
        """Yield each signal's template, which counts for nothing if a glitch may be on it."""
        for index, fit in enumerate(self.fits):
            for signal in (each for each in fit.signals if each.template):
                snr = 0 if signal.is_at_widest or fit.across(signal) else signal.snr
                band = signal.chunk.frequencies, signal.chunk.gain
                yield Measurement.of(self.template(index, signal), snr, *band)

    def fit(self, times: Span | None = None) -> None:
        """Fit all the glitches, or those near some times."""
        rate, margin = self.strain.sample_rate, _NEAR * self.filters.second
        for index, fit in enumerate(self.fits):
            span = times and [round((time - self.origin(index)) * rate) for time in times]
            fit.fit(self.threshold, (span[0] - margin, span[1] + margin) if span else None)

    def origin(self, index: int) -> float:
        """Return the time at which a stretch starts."""
        return self.strain.time(self.stretches[index][0])

    def template(self, index: int, signal: Signal) -> Template:
        """Return the template of a signal in one stretch, in the strain's times."""
        template = signal.template
        assert template is not None
        # A GPS time holds these digits exactly, so the result does not depend on the epoch.
        return template._replace(time=round(template.time * 2**20) / 2**20 + self.origin(index))

    def glitches(self, span: Span = (-math.inf, math.inf)) -> list[list[list[Wavelet]]]:
        """Return the wavelets of each stretch's glitches that reach into a span of time."""
        found = []
        for index, fit in enumerate(self.fits):
            start, stop = ((time - self.origin(index)) * self.strain.sample_rate for time in span)
            glitches = fit.glitches(self.threshold)
            found.append([g for g in glitches if any(w.stop > start and w.start < stop for w in g)])
        return found

    def described(self, index: int, tiles: Tiles) -> Transient:
        """Describe some tiles of one stretch."""
        return described(tiles, self.strain, self.stretches[index])

    def separation(self, glitches: Sequence[Sequence[list[Wavelet]]]) -> Separation:
        """Return the sum of some glitches of each stretch."""
        model, transients = np.zeros(self.strain.samples.size), []
        wavelets = [list(itertools.chain(*own)) for own in glitches]
        for index, (start, stop) in enumerate(self.stretches):
            model[start:stop] = self.fits[index].series(wavelets[index])
            transients += [self.described(index, as_tiles(glitch)) for glitch in glitches[index]]
        return Separation(model, self.times(model), tuple(sorted(transients)), wavelets=wavelets)

    def guarded(self, found: Separation) -> Separation:
        """Leave in each span whose subtraction would add whitened power to what is returned."""
        model, notes, margin = found.model.copy(), list(found.notes), self.filters.second
        for (start, stop), fit in zip(self.stretches, self.fits, strict=True):
            own = model[start:stop]
            if not own.any():
                continue
            added = fit.left_by(own) ** 2 - fit.white**2
            for first, last in merge_spans([(a - margin, b + margin) for a, b in runs(own != 0)]):
                span = slice(max(int(first), 0), int(last))
                if not added[span].sum() <= 0:
                    time = self.strain.time(start + span.start + int(np.argmax(added[span])))
                    text = (
                        f"the transient near {time:.2f} s was left in, since subtracting its "
                        f"model would add {added[span].sum():.3g} to the whitened power"
                    )
                    notes.append(Note(time, text))
                    own[span] = 0
        times = self.times(model)
        kept = tuple(t for t in found.transients if any(a <= t.time <= b for a, b in times))
        wavelets = [
            [each for each in own if model[start:][max(each.start, 0) : max(each.stop, 0)].any()]
            for (start, _), own in zip(self.stretches, found.wavelets, strict=False)
        ]
        return Separation(model, times, kept, found.mergers, notes, wavelets)

    def times(self, model: Floats) -> tuple[Span, ...]:
        """Return the times of a model, whose faint ends round to zero here and there."""
        slack = self.filters.reach // 4
        spans = merge_spans([(start, stop + slack) for start, stop in runs(model != 0)])
        return tuple((self.strain.time(a), self.strain.time(b - slack)) for a, b in spans)

    def merger(self, index: int, candidate: MergerFit, found: Separation) -> Merger:
        """Describe a candidate of one stretch, and what a separation takes from it."""
        (start, stop), signal = self.stretches[index], candidate.signal
        chunk = signal.chunk
        cut = Piece(0, found.model[start:stop]).cut(chunk.first, chunk.first + chunk.size)
        taken = fft.irfft(fft.rfft(cut) * self.filters.gain(cut.size))[chunk.seen]
        power = float(signal.mean @ signal.mean) + 1e-200
        loss = float(taken @ signal.mean) / power
        times = [self.strain.time(start + round(each.time)) for each in candidate.wavelets]
        own = tuple(t for t in found.transients if any(t.start <= time <= t.end for time in times))
        return Merger(self.template(index, signal).parameters(), math.sqrt(power), loss, False, own)

    def notes(self, found: Separation) -> Iterator[Note]:
        """Tell of the loud transients that the fits have left, and of signals put at risk."""
        for index, fit in enumerate(self.fits):
            yield from self._leftovers(index, fit)
            for signal in fit.signals:
                yield from self._overwhelming(index, signal, found.transients)
            for sample in fit.ambiguous:
                time = self.strain.time(self.stretches[index][0] + sample)
                is_removed = any(start <= time <= end for start, end in found.times)
                yield Note(
                    time,
                    _AMBIGUOUS.format(time),
                    _CHECK.format("removed" if is_removed else "left in"),
                )

    def _leftovers(self, index: int, fit: JointModel) -> Iterator[Note]:
        cause = "the fit's budget ran out" if fit.budget.batches <= 0 else "no model fits it"
        least = max(_LOUD, self.threshold)
        for glitch in fit.glitches(least, at_ends=True):
            end = self.described(index, as_tiles(glitch))
            yield _left_in(
                end.snr, end.time, "it is at an end of the data, like a filter's start-up"
            )
        if (sign := sign_of_hidden_glitch(fit, self.threshold)).time.size:
            yield Note(*too_short_to_tell(self.described(index, sign)))
        loud = fit.unexplained.where(2 * fit.unexplained.energy > least**2)
        for _ in range(_MOST_NOTES):
            if not loud.time.size:
                return
            tile = loud.where(loud.energy.argmax(0, keepdims=True))
            loud = loud.where(np.abs(loud.time - tile.time) > _NEAR * self.filters.second)
            snr, time = math.sqrt(2 * tile.energy[0]), self.described(index, tile).time
            if snr > least * math.sqrt(fit.level_at(tile)):
                yield _left_in(snr, time, cause)

    def _overwhelming(
        self, index: int, signal: Signal, glitches: Sequence[Transient]
    ) -> Iterator[Note]:
        within, power = signal.chunk.within, signal.power()
        times = self.origin(index) + np.arange(within.start, within.stop) / self.strain.sample_rate
        for glitch in glitches:
            start, end = np.clip(
                [glitch.start, glitch.end], glitch.time - _BESIDE, glitch.time + _BESIDE
            )
            covered = power[(start < times) & (times < end)].sum()
            if glitch.snr > _OVERWHELMING * np.clip(signal.snr, *_SURE_SNRS) and covered > _COVERED:
                yield Note(
                    glitch.time,
                    f"the glitch of SNR {glitch.snr:.0f} at {glitch.time:.2f} s lies on a "
                    "protected signal, and may have taken part or all of it",
                    ". Check that the signal is in the cleaned strain, as the other "
                    "detectors have it",
                )

    def signals(self, *, drawn: bool = False) -> Floats:
        """Return the sum of the fitted signals in the strain's units, or of a draw of each."""
        total = np.zeros(self.strain.samples.size)
        for (start, stop), fit in zip(self.stretches, self.fits, strict=True):
            for signal in fit.signals:
                total[start:stop][signal.chunk.within] += fit.coloured(signal, drawn)
        return total


def _left_in(snr: float, time: float, cause: str) -> Note:
    return Note(time, f"a transient of SNR {snr:.0f} at {time:.2f} s was left in, since {cause}")
