"""Every sample's signal in one detector, and its likelihood under each weighting of the data.

Everything is whitened by the run's PSD, so that the real and imaginary parts of the noise in a bin
have unit variance. A sample is kept as its difference e from one reference signal, which single
precision holds well. With r the data less that reference, and W a weighting, the log likelihood is
Re(e* W r) - e* W e / 2, and that of the reference. With glitches it is the mixture's, exactly.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from wavpsd._api.inner_product import glitch_mixture, own_samples, samples_of, segment_density
from wavpsd._api.model import NoiseModel
from wavpsd._core.arrays import Complexes, Flags, Floats, runs, squared_magnitude
from wavpsd._core.spectrum import Spectrum
from wavpsd._drift.levels import spectrum_at
from wavpsd._joint.sparing import subtract_signals

from .run import DetectorData

# Where a run's PSD is this many times the noise's, it has left the band out.
_SUPPRESSED = 100


class LogLikelihood(NamedTuple):
    """One detector's log likelihood ratio of each sample, and the weighting W that gave it.

    With the glitches marginalised there is no one weighting, so W is that of each candidate's mean
    probability over the samples. Only then are the last two given.
    """

    values: Floats
    weigh: Callable[[Complexes], Complexes]
    from_snrs: Any = None  # what the SNRs that Bilby records would give in place of the values
    probabilities: Any = None


class DetectorLikelihood:
    """One detector's data, noise model and signals. The model must have been fitted to the segment.

    Attributes
    ----------
    data, raw_data : numpy.ndarray
        Whitened, over the band: as the run had them, and before it cleaned or gated them.
    segment : Segment
        As cut from the model's strain.
    suppressed : list of [float, float]
        The bands, in Hz, that the run left out between others. No treatment puts them back.
    """

    def __init__(
        self, name: str, given: DetectorData, model: NoiseModel, count: int, is_marginalized: bool
    ) -> None:
        self.name, self.model, self._is_marginalized = name, model, is_marginalized
        segment, noise = given.segment, segment_density(model, given.segment.window)
        psd = noise if given.psd is None else given.psd
        self.band = segment.in_band & (psd < _SUPPRESSED * noise)
        if self.band.sum() < 2:
            raise ValueError(
                f"the run's PSD is over {_SUPPRESSED} times that of this strain throughout; it is "
                "an ASD, in other units, or of other data"
            )
        raw = segment.transform(own_samples(model, segment))
        # Bilby does not taper an injection.
        raw = segment.data if segment.injected else raw
        self.segment = segment._replace(data=raw, in_band=self.band)
        self.frequencies = np.flatnonzero(self.band) / segment.duration
        # A run's PSD may be broader round a line, which leaves out under 1 Hz.
        gaps = (runs(self.band).ravel()[1:-1].reshape(-1, 2) - [0, 1]) / segment.duration
        self.suppressed = [[low, high] for low, high in gaps.tolist() if high - low >= 1]
        self._psd = psd[self.band]
        self.gain = np.sqrt(4 / (segment.duration * self._psd))  # which whitens
        self.noise_power = noise[self.band] / self._psd  # the stationary estimate, whitened
        self.data, self.raw_data = segment.data[self.band] * self.gain, raw[self.band] * self.gain
        self.reference = np.zeros_like(self.data)
        self._differences = np.empty((count, self.data.size), np.complex64)

    def store(self, first: int, signals: Complexes) -> None:
        """Whiten and keep the signals, over the band, of the samples from an index on."""
        white = signals * self.gain
        if first == 0:
            self.reference = white[0]
        self._differences[first : first + len(white)] = white - self.reference

    def signal(self, sample: int) -> Complexes:
        """Return one sample's whitened signal."""
        return self.reference + self._differences[sample]

    def snr(self, sample: int) -> float:
        """Return a sample's optimal SNR, with the run's PSD."""
        return float(np.linalg.norm(self.signal(sample)))

    def on_grid(self, values: Complexes) -> Complexes:
        """Put the band's values on the segment's whole grid of frequencies."""
        whole = np.zeros(self.band.size, complex)
        whole[self.band] = values
        return whole

    @cached_property
    def padded(self) -> slice:
        """The strain's samples from up to 4 s before the segment to as long after it."""
        inside, margin = samples_of(self.model, self.segment), round(4 * self.segment.sample_rate)
        low, high = next(run for run in self.model._strain.good if run[0] <= inside.start < run[1])
        first, stop = int(max(low, inside.start - margin)), int(min(high, inside.stop + margin))
        odd = (stop - first) % 2  # a real transform needs an even length
        return slice(first + odd, stop) if first < inside.start else slice(first, stop - odd)

    def waveform(self, sample: int) -> Floats:
        """Return one sample's signal in the strain's units, on the samples of `padded`."""
        inside, transform = samples_of(self.model, self.segment), self.signal(sample) / self.gain
        wave = fft.irfft(self.on_grid(transform), self.segment.window.size)
        before, after = inside.start - self.padded.start, self.padded.stop - inside.stop
        return self.segment.sample_rate * np.pad(wave, (before, after))

    def overlaps(self, vectors: Complexes) -> Floats:
        """Return Re(e* v) as ``[sample, vector]``."""
        used = np.flatnonzero(vectors.any(axis=0)).max(initial=0) + 1  # a low band is a small part
        pairs = np.ascontiguousarray(vectors[:, :used], np.complex64).view(np.float32)
        return (self._differences.view(np.float32)[:, : 2 * used] @ pairs.T).astype(float)

    def combined(self, coefficients: Floats) -> Complexes:
        """Return the sum of the samples' differences e, weighted by each row of coefficients."""
        pairs = coefficients.astype(np.float32) @ self._differences.view(np.float32)
        return pairs.view(np.complex64).astype(complex)

    def diagonal(self, weights: Floats, data: Complexes) -> Floats:
        """Return the log likelihoods for rows of weights by frequency, as ``[sample, row]``."""
        blocks = np.array_split(self._differences, 1 + self._differences.size // 2**21)  # of 16 MB
        single = weights.T.astype(np.float32)
        norms = np.vstack([squared_magnitude(block) @ single for block in blocks])
        base = weights @ (self.reference.conj() * (data - self.reference / 2)).real
        return base + self.overlaps(weights * (data - self.reference)) - norms / 2

    def stationary(self, weights: Floats, data: Complexes) -> LogLikelihood:
        """Return the likelihood with a weight for each frequency."""
        return LogLikelihood(self.diagonal(weights[None], data)[:, 0], lambda x: x * weights)

    def _marginalized(self, lowest: float) -> LogLikelihood:
        """Return the likelihood with the glitches integrated out, from a frequency up."""
        above = np.arange(self.band.size) >= lowest * self.segment.duration
        mixture = glitch_mixture(self.model, self.segment._replace(in_band=self.band & above))
        values, from_snrs = np.empty((2, len(self._differences)))
        mean = np.zeros(len(mixture.candidates))
        for sample in range(values.size):
            overlaps = mixture.overlaps(self.on_grid(self.signal(sample) / self.gain))
            values[sample], probabilities = overlaps.posterior()
            with_data, norm = overlaps.given(probabilities)
            from_snrs[sample] = with_data.real - norm / 2
            mean += probabilities / values.size

        def weigh(white: Complexes) -> Complexes:
            return mixture.weighted(self.on_grid(white / self.gain), mean)[self.band] / self.gain

        return LogLikelihood(values, weigh, from_snrs, mean)

    def from_frequency(self, lowest: float) -> LogLikelihood:
        """Return the run's own likelihood, from a frequency up."""
        if self._is_marginalized:
            return self._marginalized(lowest)
        return self.stationary((self.frequencies >= lowest).astype(float), self.data)

    def at_segment(self) -> LogLikelihood:
        """Return the likelihood of the raw data, with the PSD of the noise during the segment."""
        psd = self.spectrum_at_segment.for_segment(self.segment.window).values[self.band]
        return self.stationary(self._psd / psd, self.raw_data)

    @cached_property
    def as_run(self) -> LogLikelihood:
        """The run's own likelihood."""
        return self.with_glitches if self._is_marginalized else self.from_frequency(0)

    @cached_property
    def with_glitches(self) -> LogLikelihood:
        """The likelihood with the glitches integrated out."""
        return self._marginalized(0)

    @cached_property
    def _glitches(self) -> Complexes:
        """The whitened sum of the candidates that are likelier present than not."""
        presence = self.with_glitches.probabilities.round()
        return self._whitened(self.model._findings.hypotheses.mean(presence))

    def _whitened(self, samples: Floats) -> Complexes:
        """Cut, taper and whiten a waveform on the strain's samples, as the run did its data."""
        inside = samples[samples_of(self.model, self.segment)]
        return self.segment.transform(inside)[self.band] * self.gain

    @cached_property
    def is_signal(self) -> Flags:
        """Which candidates are part of the run's signal, as a second image would be."""
        account, count = self.model._findings, len(self._differences)
        mean = self.reference + self.combined(np.full((1, count), 1 / count))[0]
        beyond = mean - self._whitened(account.waveform)
        found: Flags = self.with_glitches.probabilities <= 0.5
        for index in np.flatnonzero(found):
            shape = self._whitened(account.hypotheses.mean(1.0 * (np.arange(found.size) == index)))
            found[index] = np.vdot(shape, beyond - shape / 2).real > 0
        return found

    @property
    def was_cleaned(self) -> bool:
        """Whether the run's data lack most of the glitches, by subtraction or a gate."""
        missing = self.raw_data - self.data
        return bool(np.vdot(self._glitches, missing - self._glitches / 2).real > 0)

    @property
    def analysed(self) -> Complexes:
        """The data that the run took for signal and Gaussian noise."""
        return self.raw_data - self._glitches if self._is_marginalized else self.data

    @cached_property
    def spectrum_at_segment(self) -> Spectrum:
        """The PSD of the noise during the segment, in which the signal does not count."""
        model, account = self.model, self.model._findings
        signals = account.waveform + account.hypotheses.mean(self.is_signal.astype(float))
        noise, fitted = subtract_signals(model._strain, signals, account.removed)
        return spectrum_at(noise, model.stationary, self.segment.span, fitted)
