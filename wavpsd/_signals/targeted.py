"""Search one stretch for a signal that the user protects, near its trigger, and model it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wavpsd._core.arrays import Complexes, Floats
from wavpsd._core.tapers import rise
from wavpsd._input.binaries import seconds_before
from wavpsd._input.protect import Protected
from wavpsd._input.triggers import MOST_SPIN
from wavpsd._transforms.fourier import fast_even_length, tapered

from .chunk import Chunk, DetectorSetup
from .model import Signal, aligned
from .prior import Measurement, Prior
from .search import LEAST_RATE, LONGEST, MARGIN, Bank, TrackLevel, chunk_for, refined
from .template import Template

# The sizes that a signal's departures from its main carrier may have. Edge-on, precessing binaries
# of unequal masses reach the greatest. A posterior's waveforms have most of that in them already.
_WIDTHS, _MEASURED_WIDTHS = (0.03, 0.7), (0.01, 0.08)
#: The sizes for a model that is too stiff to fit a glitch.
NARROWEST = _WIDTHS[0], _WIDTHS[0]
_LEAST_MATCH = 0.7  # of a waveform with a template, for it to be a compact binary's
_NEGLIGIBLE = 1e-6  # a stretch with under this share of a waveform's energy does not hold it
_BRIEF = 6.0  # seconds, with its margins, of a heavy binary's waveform
_MOST_DELAY = 0.15  # seconds by which a given waveform may be shifted to fit
_MORE_SPIN = 0.4  # than a trigger has; it is about what the bank's templates differ by
_USUAL_PENALTY = 9.5  # the 95th percentile of chi-squared for a mass, its ratio, a spin and a time


class TargetedSearch:
    """The search for one protected signal, in a stretch that starts at the time ``origin``.

    Attributes
    ----------
    template : Template or None
        The trigger, timed from ``origin``. It is None for a waveform that is no compact binary's.
    prior : Prior
        Round the trigger, or round the loudest of other detectors' ``measurements`` of the signal.
    untrusted : list of Template
        The measurements that were made beside a glitch, which serve only as starts for a fit.
    """

    def __init__(
        self,
        detector: DetectorSetup,
        protected: Protected,
        origin: float,
        measurements: Sequence[Measurement] = (),
    ) -> None:
        self.detector, self._waveforms = detector, protected.waveforms
        self._widths = _MEASURED_WIDTHS if protected.is_measured else _WIDTHS
        self._reach = 0.0, detector.duration
        trigger = protected.trigger
        template = Template(*trigger._replace(time=trigger.time - origin)) if trigger else None
        if template is None or detector.sample_rate < LEAST_RATE:
            template = self._located()
        self.template = template
        self.prior = Prior.around(template or Template(1.0))
        same = [
            replace(each, template=each.template._replace(time=each.template.time - origin))
            for each in measurements
            if template and each.coincides(template._replace(time=template.time + origin))
        ]
        self.untrusted: list[Template | None] = [each.template for each in same if not each.snr]
        if any(each.snr for each in same):
            self.prior = Prior.measured(max(same, key=lambda each: each.snr))
        self.prior = self.prior.limited(*(time - origin for time in protected.times))
        self._bank = None if template is None else Bank(detector, self.prior)

    @staticmethod
    def is_in(detector: DetectorSetup, protected: Protected, origin: float) -> bool:
        """Tell whether a stretch holds any of a signal."""
        if trigger := protected.trigger:
            lasts = min(seconds_before(trigger.chirp_mass, 1.2 * detector.low), LONGEST)
            if not -0.5 < trigger.time - origin < detector.duration + lasts:
                return False
        if not protected.waveforms:
            return True
        whole = protected.waveforms[0]
        peak = np.abs(whole.values).max()
        inside = whole.cut(0, detector.size) / peak
        return bool(inside @ inside > _NEGLIGIBLE * np.sum((whole.values / peak) ** 2))

    @property
    def end(self) -> float:
        """The time at which the signal ends, or leaves the stretch."""
        time = self._reach[1] if self.template is None else self.template.time
        return min(time, self.detector.duration)

    @property
    def span(self) -> tuple[int, int]:
        """The first sample that the signal may reach, and the one after the last."""
        within = self._chunk(self.template, LONGEST).within
        return within.start, within.stop

    def is_longer(self, template: Template | None, lead: float) -> bool:
        """Tell whether the data hold more of a template than its last `lead` seconds."""
        return self._chunk(template, LONGEST).size > self._chunk(template, lead).size

    def propose(self, white: Floats) -> tuple[float, Template | None]:
        """Search the bank; return the best SNR^2 + 2 ln(prior), and the template that has it."""
        if self._bank is None:
            return self.signal(white, None).snr ** 2, None
        match = self._bank.best(white, self.prior)
        return match.ranking, match.template

    def allows(self, template: Template | None) -> bool:
        """Tell whether a template is as near the trigger as 95% of signals are to theirs."""
        return self.prior.penalty(template) < _USUAL_PENALTY

    def guesses(self, white: Floats) -> list[Template | None]:
        """Return the trigger, the same with more spin, and the bank's best match to a stretch.

        A trigger seldom has the right spin, and more of it takes each harmonic to higher frequency.
        """
        if self.template is None:
            return [None]
        spinning = self.template._replace(spin=min(self.template.spin + _MORE_SPIN, MOST_SPIN))
        return [self.template, spinning, self.propose(white)[1]]

    def likeliest(self, white: Floats, signals: Sequence[Signal]) -> Signal:
        """Return the unfitted model that has the greatest evidence in a whitened stretch.

        This counts every harmonic. Least squares fits only the main one, and louder higher ones
        lead it astray.
        """

        def cost(signal: Signal) -> float:
            fitted, residual = signal.fitted_to(white)
            power = float(residual @ residual)
            return power + fitted.cost(residual) + self.prior.penalty(signal.template)

        return min(signals, key=cost)

    def signal(
        self,
        white: Floats,
        *starts: Template | None,
        lead: float = LONGEST,
        narrow: bool = False,
        level: TrackLevel | None = None,
    ) -> Signal:
        """Refine some templates on a whitened stretch, and return the model round the best.

        It covers ``lead`` seconds of the inspiral. ``level`` is the noise on the template's track.
        """
        # A faint signal's last second would lead a template astray that fitted all of it.
        matches = [
            refined(self.detector, white, start, self.prior, (first, lead), level)
            for start in starts
            if start is not None
            for first in ((1.0, lead) if self.is_longer(start, _BRIEF) else (1.0,))
        ]
        best = max(matches, key=lambda match: match.ranking).template if matches else None
        return self.around(white, best, lead, narrow)

    def around(
        self, white: Floats, template: Template | None, lead: float = LONGEST, narrow: bool = False
    ) -> Signal:
        """Return the model round a template. A ``narrow`` one is too stiff to fit a glitch."""
        chunk = self._chunk(template, lead)
        if template is None:
            target = chunk.transform(white)
        else:
            target = template.transform(chunk.frequencies, chunk.origin) * chunk.gain
        most = _MOST_DELAY * max(self.detector.time_scale, 1)
        known = [aligned(chunk, each, target, most) for each in self._transforms(chunk)]
        widths = (self._widths[0],) * 2 if narrow else self._widths
        return Signal(chunk, template, known, white, widths)

    def _chunk(self, template: Template | None, lead: float) -> Chunk:
        if template is not None:
            return chunk_for(self.detector, template, lead)
        margin = MARGIN * self.detector.time_scale
        return Chunk.spanning(self.detector, self._reach[0] - margin, self._reach[1] + margin)

    def _transforms(self, chunk: Chunk) -> list[Complexes]:
        """Return the given waveforms on a chunk's bins, tapered at the ends of the data."""
        window, second = np.zeros(chunk.size), self.detector.time_scale * self.detector.sample_rate
        count = window[chunk.seen].size
        window[chunk.seen] = tapered(np.ones(count), rise(min(round(second) // 8, count // 2)))
        cuts = (each.cut(chunk.first, chunk.first + chunk.size) for each in self._waveforms)
        return [chunk.from_series(cut * window / np.abs(cut).max()) for cut in cuts if cut.any()]

    def _located(self) -> Template | None:
        """Find the times of the given waveform, and its template if a compact binary fits it."""
        detector = self.detector
        second = round(detector.time_scale * detector.sample_rate)
        size = second * fast_even_length(detector.size // second + 2 * MARGIN)
        whole = Chunk(detector, 0, size)
        white = whole.series(self._transforms(whole)[0] * whole.gain)[: detector.size]
        # At SNR 1000 the likelihood outweighs the prior. The ends cut off 0.1% of the energy each.
        white *= 1000 / (math.sqrt(white @ white) + 1e-200)
        ends = np.searchsorted(np.cumsum(white**2), [1e6 * 1e-3, 1e6 * (1 - 1e-3)])
        self._reach = ends[0] / detector.sample_rate, ends[1] / detector.sample_rate
        if detector.sample_rate < LEAST_RATE:
            return None
        peak = int(np.abs(white).argmax()) / detector.sample_rate
        prior = Prior.blind((peak - 0.5, min(peak + 1.5, detector.duration)))
        match = refined(detector, white, Bank(detector, prior).best(white, prior).template, prior)
        return match.template if match.snr > 1000 * _LEAST_MATCH else None
