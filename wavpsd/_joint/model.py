"""The model of one stretch without gaps: whitened strain = noise + glitch wavelets + signals."""

import copy
import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from wavpsd._core.arrays import Floats
from wavpsd._core.tapers import rise
from wavpsd._glitches.model import GlitchModel
from wavpsd._glitches.wavelets import Wavelet
from wavpsd._signals.chunk import DetectorSetup
from wavpsd._signals.model import Signal
from wavpsd._signals.targeted import NARROWEST
from wavpsd._signals.template import Template
from wavpsd._transforms.fourier import tapered

_LOWEST_SIGNAL_HZ = 2.0
_STEPS = 0, 1, 2, 3, 5, 8, 13, 21, 34, 55  # how many wavelets are subtracted before each search
_WORTH_A_SEARCH = 7.0  # the least SNR of those that remain
_ON_THE_SIGNAL = 0.5  # of a wavelet's amplitude


class JointModel(GlitchModel[Signal]):
    """A glitch model whose other parts are signals."""

    #: The samples at which wavelets may be a glitch, or part of a protected signal.
    ambiguous: tuple[int, ...] = ()

    @cached_property
    def detector(self) -> DetectorSetup:
        """The stretch's sampling, band and whitening filter."""
        filters, rate = self.filters, self.filters.sample_rate
        low = max(0.8 * filters.low_frequency, min(_LOWEST_SIGNAL_HZ, rate / 256))
        time_scale = filters.second / rate
        return DetectorSetup(rate, self.samples.size, time_scale, low, filters.waveform_gain)

    @property
    def signals(self) -> list[Signal]:
        """The fitted signals, in the order in which they were attached."""
        return self.parts

    def template(self, signal: Signal) -> Template:
        """Return a signal's template, with its merger in the strain's times."""
        template = signal.template
        assert template is not None
        # A GPS time holds these digits exactly, so the result does not depend on the epoch.
        return template._replace(time=round(template.time * 2**20) / 2**20 + self.time())

    def attach(self, signal: Signal) -> None:
        """Add a signal, and fit it."""
        self.signals.append(signal)
        signal.refit(self.residual)

    def detach(self) -> Signal:
        """Remove the last signal from the model, add it to the residual, and return it."""
        signal = self.signals.pop()
        self.residual[signal.chunk.within] += signal.mean
        return signal

    def stiffened(self) -> Self:
        """Return a copy with the same wavelets, whose signals keep close to their templates."""
        other = copy.copy(self)
        other.residual, other.parts = self.residual.copy(), list(self.signals)
        for index, signal in enumerate(self.signals):
            if signal.template is not None:
                other.residual[signal.within] += signal.mean
                stiff = Signal(signal.chunk, signal.template, [], other.residual, NARROWEST)
                stiff.refit(other.residual)
                other.parts[index] = stiff
        return other

    def overlapping(self, signal: Signal) -> list[Wavelet]:
        """Return the wavelets that overlap the times which hold 90% of a signal's power."""
        start, stop = np.searchsorted(np.cumsum(signal.power()), [0.05, 0.95]) + signal.within.start
        return [each for each in self.wavelets if each.start < stop and each.stop > start]

    def removing_loudest(
        self, wavelets: Sequence[Wavelet]
    ) -> Iterator[tuple[Sequence[Wavelet], Floats]]:
        """Subtract more and more of some wavelets, loudest first; yield the rest, and the data.

        A loud glitch draws any template to itself, and once every wavelet is subtracted the signal
        has gone too. At some step between, the signal stands clear.
        """
        for held in _STEPS:
            if sum(each.snr**2 for each in wavelets[held:]) > _WORTH_A_SEARCH**2:
                white = self.residual.copy()
                self.restore(wavelets[held:], white)
                yield wavelets[held:], white

    def coloured(self, signal: Signal, drawn: bool) -> Floats:
        """Return a signal's mean or a draw in the strain's units, faded within its margins."""
        chunk = signal.chunk
        amplitude = self.filters.amplitude(chunk.size)[chunk.bins]
        series = chunk.series((signal.drawn() if drawn else signal.transform) * amplitude)
        return tapered(series, rise(self.filters.second))[chunk.seen]


def explained_by(signal: Signal, wavelets: Sequence[Wavelet]) -> list[Wavelet]:
    """Return the wavelets that a fitted signal explains, by over half of their amplitude."""
    first, mean = signal.chunk.within.start, signal.mean
    places = (each.within(first, mean.size) for each in wavelets)
    shapes = ((at, each.amplitudes @ own) for each, (at, own) in zip(wavelets, places, strict=True))
    shares = (shape @ mean[at] > _ON_THE_SIGNAL * (shape @ shape) for at, shape in shapes)
    return list(itertools.compress(wavelets, shares))
