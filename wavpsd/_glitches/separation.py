"""Split a strain into glitches and the rest, keeping the signals that it is told of or can tell."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavpsd._core.arrays import Floats, Span, merge_spans, runs
from wavpsd._core.spectrum import Spectrum
from wavpsd._input.strain import Strain
from wavpsd._signals.waveforms import protected_waveforms
from wavpsd._transforms.whitening import usable_stretches

from .filters import Filters
from .finder import find_transients
from .grouping import described
from .mergers import Suspect, find_mergers
from .model import GlitchModel
from .protection import is_overwhelming, protected
from .records import Transient
from .selection import ON_GRID
from .thresholding import Thresholder
from .wavelets import as_tiles

_THRESHOLD, _USUAL_SIZE = 7.0, 2**17
_NEGLIGIBLE = 1e-6  # of a waveform's energy


class Separation(NamedTuple):
    """The glitches in the strain's units, their times and records, and what to warn of."""

    model: Floats
    times: tuple[Span, ...]
    transients: tuple[Transient, ...]
    suspects: list[Suspect]
    overwhelming: Sequence[Transient] = ()


class Separator:
    """The glitches of one strain, by either rule."""

    def __init__(self, strain: Strain, spectrum: Spectrum) -> None:
        self.strain, self.spectrum, self.stretches = strain, spectrum, usable_stretches(strain)
        self.filters = Filters(spectrum, strain.sample_rate, int(np.diff(self.stretches).max()))
        self.blank = [GlitchModel(strain.samples[a:b], self.filters) for a, b in self.stretches]
        # The more data, the louder is the loudest atom that noise holds.
        more = max(strain.samples.size / _USUAL_SIZE, 1)
        self.threshold = math.sqrt(_THRESHOLD**2 + 2 * math.log(more))

    def by_atoms(self, waveforms: list[Floats], threshold: float | None) -> Separation:
        """Model the glitches at every resolution. A merger that is plainly one is left in."""
        threshold = threshold or self.threshold
        first = self._by_atoms(waveforms, threshold)
        spared = [suspect for suspect in first.suspects if suspect.convincing]
        if not spared:
            return first
        found = protected_waveforms([suspect.parameters for suspect in spared], self.strain, None)
        second = self._by_atoms(waveforms + found, threshold)
        return second._replace(suspects=spared + _removed(second.suspects))

    def by_wavelets(self, waveforms: list[Floats], thresholder: Thresholder) -> Separation:
        """Model the glitches by the paper's rule."""
        fits = self._with_signals(waveforms, self.threshold)
        model = np.zeros(self.strain.samples.size)
        for (start, stop), fit in zip(self.stretches, fits, strict=True):
            model[start:stop] = thresholder.model(fit.samples, fit.signal())
        spans = self._times(model)
        found = find_transients(self.strain, self.spectrum) if spans else ()
        taken = [t for t in found if any(t.start < end and start < t.end for start, end in spans)]
        result = self._checked(fits, model, taken)
        return result._replace(suspects=_removed(result.suspects))

    def _by_atoms(self, waveforms: list[Floats], threshold: float) -> Separation:
        fits = self._with_signals(waveforms, threshold)
        model, transients, overwhelming = np.zeros(self.strain.samples.size), [], []
        for (start, stop), fit in zip(self.stretches, fits, strict=True):
            fit.fit(threshold)
            glitches = fit.glitches(threshold)
            model[start:stop] = fit.series([atom for atoms in glitches for atom in atoms])
            for atoms in glitches:
                transient = described(as_tiles(atoms), self.strain, (start, stop))
                transients.append(transient)
                if is_overwhelming(transient, len(atoms)):
                    overwhelming.append(transient)
        return self._checked(fits, model, transients)._replace(overwhelming=overwhelming)

    def _with_signals(self, waveforms: list[Floats], threshold: float) -> list[GlitchModel]:
        """Return a fit of each stretch that has the signals in it, and the glitches near them."""
        fits = [blank.branch() for blank in self.blank]
        for index, (start, stop) in enumerate(self.stretches if waveforms else ()):
            if not fits[index].look(ON_GRID * min(threshold, self.threshold)).time.size:
                continue
            for waveform in waveforms:
                squares = (waveform / np.abs(waveform).max()) ** 2
                if squares[start:stop].sum() > _NEGLIGIBLE * squares.sum():
                    fits[index] = protected(
                        fits[index], waveform[start:stop], min(threshold, self.threshold)
                    )
        return fits

    def _checked(
        self, fits: list[GlitchModel], model: Floats, transients: Sequence[Transient]
    ) -> Separation:
        """Refuse a model that adds power, and look for the mergers that it takes from."""
        white = np.zeros(model.size)
        for (start, stop), fit in zip(self.stretches, fits, strict=True):
            white[start:stop] = before = fit.white - fit.signal()
            if model[start:stop].any():
                self._require_less_power(before, fit.left_by(model[start:stop]), start)
        transients = tuple(sorted(transients))
        white *= self.filters.boost
        if not transients:
            return Separation(model, self._times(model), (), [])
        suspects = find_mergers(self.strain, self.filters.for_waveforms, model, transients, white)
        return Separation(model, self._times(model), transients, suspects)

    def _times(self, model: Floats) -> tuple[Span, ...]:
        """Return the times of a model, whose faint ends round to zero here and there."""
        slack = self.filters.reach // 4
        spans = merge_spans([(start, stop + slack) for start, stop in runs(model != 0)])
        return tuple((self.strain.time(a), self.strain.time(b - slack)) for a, b in spans)

    def _require_less_power(self, before: Floats, after: Floats, start: int) -> None:
        added = np.einsum("i,i", after, after) - np.einsum("i,i", before, before)
        if not added <= 0:
            worst = self.strain.time(start + int(np.argmax(np.abs(after))))
            raise ValueError(
                f"subtracting the glitch model would add {added:.3g} to the whitened power, most "
                f"near {worst:.2f} s: the spectrum does not describe this strain there. "
                "Give another spectrum, or leave that time alone with exclude"
            )


def _removed(suspects: list[Suspect]) -> list[Suspect]:
    return [dataclasses.replace(suspect, convincing=False) for suspect in suspects]
