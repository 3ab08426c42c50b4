"""Every sample's signal in one detector, and its likelihood under each weighting of the data.

Everything is whitened by the run's PSD, so that the real and imaginary parts of the noise in a bin
have unit variance. A sample is kept as its difference e from one reference signal, which single
precision holds well. With r the data less that reference, and W a weighting, the log likelihood is
Re(e* W r) - e* W e / 2, and that of the reference. With glitches it is the mixture's, exactly.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from wavpsd._api.inner_product import (
    Segment,
    glitch_mixture,
    own_samples,
    samples_of,
    segment_density,
)
from wavpsd._api.model import NoiseModel
from wavpsd._core.arrays import Complexes, Flags, Floats, Span, runs, squared_magnitude
from wavpsd._core.spectrum import Spectrum
from wavpsd._drift.levels import spectrum_at
from wavpsd._joint.sparing import less

from .analysis import Observed

_BLOCK = 2**21  # numbers that are worked on at once
# Where a run's PSD is this many times the noise's, it has left the band out.
_SUPPRESSED = 100
_AROUND = 4  # seconds


class Term(NamedTuple):
    """One detector's log likelihood of each sample, and the weighting that gave it.

    A mixture has no one weighting, and is given that of its candidates' mean probabilities.

    Attributes
    ----------
    from_snrs : numpy.ndarray or None
        For a mixture, what the SNRs that Bilby records would give in place of the values.
    probabilities : numpy.ndarray or None
        For a mixture, each candidate's probability, on average over the samples.
    """

    values: Floats
    weigh: Callable[[Complexes], Complexes]
    from_snrs: Floats | None = None
    probabilities: Floats | None = None


class Detector:
    """One detector's data, noise model and signals. The model must have been fitted to the segment.

    Attributes
    ----------
    own : Segment
        The segment as cut from the model's strain, which the run may have cleaned or gated.
    suppressed : list of (float, float)
        The bands, in Hz, that the run left out between others. No treatment puts them back.
    """

    def __init__(
        self, name: str, observed: Observed, model: NoiseModel, count: int, is_marginalized: bool
    ) -> None:
        self.name, self.model, self._is_marginalized = name, model, is_marginalized
        segment = observed.segment
        noise = segment_density(model, segment.window)
        density = noise if observed.density is None else observed.density
        self.band = segment.in_band & (density < _SUPPRESSED * noise)
        if self.band.sum() < 2:
            raise ValueError(
                f"the run's PSD is over {_SUPPRESSED} times that of this strain throughout; it is "
                "an ASD, in other units, or of other data"
            )
        self._used = self.band[segment.in_band]
        data = segment.transform(own_samples(model, segment))
        # Bilby does not taper an injection.
        data = segment.data if segment.injected else data
        self.own = segment._replace(data=data, in_band=self.band)
        self.duration = segment.window.size / float(segment.sample_rate)
        self.span: Span = segment.start, segment.start + self.duration
        self.frequencies = np.flatnonzero(self.band) / self.duration
        # A run's PSD may be broader round a line, which leaves out under 1 Hz.
        gaps = (runs(self.band).ravel()[1:-1].reshape(-1, 2) - [0, 1]) / self.duration
        self.suppressed = [(float(low), float(high)) for low, high in gaps if high - low >= 1]
        self.gain = self.gain_of(density)
        self.data = segment.data[self.band] * self.gain
        self.reference = np.zeros_like(self.data)
        self._differences = np.empty((count, self.data.size), np.complex64)

    def keep(self, first: int, signals: Complexes) -> None:
        """Store the signals of the samples from one on."""
        white = signals[:, self._used] * self.gain
        if first == 0:
            self.reference = white[0]
        self._differences[first : first + len(white)] = white - self.reference

    def gain_of(self, density: Floats) -> Floats:
        """Return what whitens the band by a PSD."""
        return np.sqrt(4 / (self.duration * density[self.band]))

    def signal(self, sample: int) -> Complexes:
        """Return one sample's whitened signal."""
        return self.reference + self._differences[sample]

    def spread(self, values: Complexes) -> Complexes:
        """Put the band's values on the whole grid."""
        whole = np.zeros(self.band.size, complex)
        whole[self.band] = values
        return whole

    def in_time(self, white: Complexes) -> Floats:
        """Return a whitened transform as samples, in which the noise has unit variance."""
        size = self.own.window.size
        return fft.irfft(self.spread(white), size) * size / np.sqrt(4 * white.size)

    @cached_property
    def around(self) -> slice:
        """The strain's samples from some seconds before the segment to as many after it."""
        inside, margin = samples_of(self.model, self.own), round(_AROUND * self.own.sample_rate)
        low, high = next(run for run in self.model._strain.good if run[0] <= inside.start < run[1])
        first, stop = int(max(low, inside.start - margin)), int(min(high, inside.stop + margin))
        odd = (stop - first) % 2  # a real transform needs an even length
        return slice(first + odd, stop) if first < inside.start else slice(first, stop - odd)

    def in_strain(self, sample: int) -> Floats:
        """Return one sample's signal in the strain's units, on the samples of `around`."""
        inside, transform = samples_of(self.model, self.own), self.signal(sample) / self.gain
        wave = self.own.sample_rate * fft.irfft(self.spread(transform), self.own.window.size)
        return np.pad(wave, (inside.start - self.around.start, self.around.stop - inside.stop))

    def overlaps(self, vectors: Complexes) -> Floats:
        """Return Re(e* v) as ``[sample, vector]``."""
        used = np.flatnonzero(vectors.any(axis=0)).max(initial=0) + 1  # a low band is a small part
        pairs = np.ascontiguousarray(vectors[:, :used], np.complex64).view(np.float32)
        return (self._differences.view(np.float32)[:, : 2 * used] @ pairs.T).astype(float)

    def combined(self, coefficients: Floats) -> Complexes:
        """Return the sums of the differences with each row of coefficients."""
        pairs = coefficients.astype(np.float32) @ self._differences.view(np.float32)
        return pairs.view(np.complex64).astype(complex)

    def diagonal(self, weights: Floats, data: Complexes) -> Floats:
        """Return the log likelihoods for rows of weights, as ``[sample, row]``."""
        single = weights.T.astype(np.float32)
        norms = np.vstack([(each.real**2 + each.imag**2) @ single for each in self._blocks()])
        base = weights @ (self.reference.conj() * (data - self.reference / 2)).real
        return base + self.overlaps(weights * (data - self.reference)) - norms / 2

    def stationary(self, weights: Floats, data: Complexes) -> Term:
        """Return the likelihood with a weight for each frequency."""
        return Term(self.diagonal(weights[None], data)[:, 0], lambda white: white * weights)

    def marginalized(self, lowest: float = 0) -> Term:
        """Return the likelihood with the glitches integrated out, from a frequency up."""
        above = np.arange(self.band.size) >= lowest * self.duration
        mixture = glitch_mixture(self.model, self.own._replace(in_band=self.band & above))
        values, from_snrs = np.empty((2, len(self._differences)))
        mean = np.zeros(len(mixture.candidates))
        for sample in range(values.size):
            overlaps = mixture.overlaps(self.spread(self.signal(sample) / self.gain))
            values[sample], probabilities = overlaps.posterior()
            with_data, norm = overlaps.given(probabilities)
            from_snrs[sample] = with_data.real - norm / 2
            mean += probabilities / values.size

        def weigh(white: Complexes) -> Complexes:
            return mixture.weighted(self.spread(white / self.gain), mean)[self.band] / self.gain

        return Term(values, weigh, from_snrs, mean)

    def from_frequency(self, lowest: float) -> Term:
        """Return the run's own likelihood, from a frequency up."""
        if self._is_marginalized:
            return self.marginalized(lowest)
        return self.stationary((self.frequencies >= lowest).astype(float), self.data)

    def at_segment(self) -> Term:
        """Return the likelihood with the PSD of the noise during the segment."""
        gain = self.gain_of(self.spectrum_at_segment.for_segment(self.own.window).values)
        return self.stationary((gain / self.gain) ** 2, self.whitened(self.own))

    def whitened(self, segment: Segment) -> Complexes:
        """Return a segment's data over the band."""
        return segment.data[self.band] * self.gain

    @cached_property
    def as_run(self) -> Term:
        """The run's own likelihood."""
        return self.with_glitches if self._is_marginalized else self.from_frequency(0)

    @cached_property
    def with_glitches(self) -> Term:
        """The likelihood with the glitches integrated out."""
        return self.marginalized()

    @property
    def probabilities(self) -> Floats:
        """Each candidate's probability, on average over the samples."""
        assert self.with_glitches.probabilities is not None
        return self.with_glitches.probabilities

    @cached_property
    def noise_power(self) -> Floats:
        """The stationary estimate of the PSD, over the run's."""
        return (self.gain / self.gain_of(segment_density(self.model, self.own.window))) ** 2

    @cached_property
    def cleaned(self) -> Complexes:
        """The data less the candidates that are likelier present than not."""
        return self.whitened(self.own) - self._glitches

    @cached_property
    def _glitches(self) -> Complexes:
        return self._seen(self.model._findings.hypotheses.mean(self.probabilities.round()))

    def _seen(self, samples: Floats) -> Complexes:
        """Treat a waveform on the strain's samples as the run treated the data."""
        return self.own.transform(samples[samples_of(self.model, self.own)])[self.band] * self.gain

    @cached_property
    def explained(self) -> Flags:
        """Which candidates are part of the run's signal, as a second image would be."""
        account, count = self.model._findings, len(self._differences)
        mean = self.reference + self.combined(np.full((1, count), 1 / count))[0]
        beyond = mean - self._seen(account.waveform)
        found = self.probabilities <= 0.5
        for index in np.flatnonzero(found):
            shape = self._seen(account.hypotheses.mean(1.0 * (np.arange(found.size) == index)))
            found[index] = np.vdot(shape, beyond - shape / 2).real > 0
        return found

    @property
    def was_cleaned(self) -> bool:
        """Whether the run's data lack most of the glitches, by subtraction or a gate."""
        missing = self.whitened(self.own) - self.data
        return bool(np.vdot(self._glitches, missing - self._glitches / 2).real > 0)

    @property
    def analysed(self) -> Complexes:
        """The data that the run took for signal and Gaussian noise."""
        return self.cleaned if self._is_marginalized else self.data

    @cached_property
    def spectrum_at_segment(self) -> Spectrum:
        """The PSD of the noise during the segment, in which the signal does not count."""
        model, account = self.model, self.model._findings
        signals = account.waveform + account.hypotheses.mean(self.explained.astype(float))
        noise, fitted = less(model._strain, signals, account.removed)
        return spectrum_at(noise, model.stationary, self.span, fitted)

    def snr(self, sample: int) -> float:
        """Return a sample's optimal SNR, with the run's PSD."""
        return float(np.sqrt(squared_magnitude(self.signal(sample)).sum()))

    def _blocks(self) -> Iterator[Complexes]:
        step = max(_BLOCK // self.data.size, 1)
        return (self._differences[at : at + step] for at in range(0, len(self._differences), step))
