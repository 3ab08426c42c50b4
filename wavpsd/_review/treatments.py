"""The posterior under each other treatment of the noise."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from wavpsd._core.arrays import Floats

from . import chance, shifts
from .detector import Detector, Term
from .shifts import Shift

AT_SEGMENT, GLITCHES, UNCERTAINTY, LOW_BAND = "psd-at-segment", "glitches", "psd-draws", "low-band"
_DRAWS = 30
# Under the first, the whole change leaves only a few samples. Leaving out a band always widens a
# posterior, and in good noise the samples then follow about 0.4 of the change at the least.
_LEAST_REACH, _LEAST_LOW_BAND_REACH = 2 / 3, 1 / 3


@dataclass(frozen=True)
class Outcome:
    """What one treatment does to the posterior.

    Attributes
    ----------
    effective : float
        The number of samples that the whole treatment leaves effective.
    reach : float
        1 if those are enough. Otherwise the power of the likelihood ratio that leaves enough, and
        the shifts are those of going only so far.
    weights : numpy.ndarray or None
        Of each sample, if enough are effective.
    detector, frequency
        For a low band that is left out, whose it is and where it ends.
    """

    kind: str
    title: str
    effective: float
    reach: float
    shifts: dict[str, Shift]
    weights: Floats | None = field(repr=False)
    detector: str = ""
    frequency: float = 0.0

    @property
    def key(self) -> str:
        """A name that can be part of a file's."""
        return f"{self.kind}-{self.detector}" if self.detector else self.kind

    @property
    def needs_run(self) -> bool:
        """Whether only a new run can give this posterior."""
        return self.weights is None

    @property
    def is_tested(self) -> bool:
        """Whether the samples follow enough of the change to vouch for all of it."""
        least = _LEAST_LOW_BAND_REACH if self.kind == LOW_BAND else _LEAST_REACH
        return self.reach >= least and bool(np.isfinite(list(self.shifts.values())).all())


class Reweighting:
    """The treatments of one set of samples.

    ``error`` is what the detectors' own likelihood has over the run's, for each sample.
    """

    def __init__(
        self, detectors: list[Detector], parameters: Mapping[str, Floats], error: Floats
    ) -> None:
        self._detectors, self._names, self._error = detectors, list(parameters), error
        self._values = shifts.standardised(parameters)

    def outcomes(self, low_band: float) -> Iterator[Outcome]:
        """Yield each treatment's outcome."""
        changes = [(each, each.at_segment()) for each in self._detectors]
        yield self._outcome(AT_SEGMENT, "With the PSD at the segment", changes)
        changes = [(each, each.with_glitches) for each in self._detectors]
        yield self._outcome(GLITCHES, "With the glitches marginalised", changes)
        yield self._over_draws()
        for each in self._detectors:
            lowest, highest = each.frequencies[[0, -1]]
            edge = float(low_band if lowest < low_band else 2 * lowest)
            if edge < highest:
                title = f"Without {each.name} under {edge:g} Hz"
                changes = [(each, each.from_frequency(edge))]
                yield self._outcome(LOW_BAND, title, changes, each.name, edge)

    def _outcome(
        self,
        kind: str,
        title: str,
        changes: list[tuple[Detector, Term]],
        detector: str = "",
        frequency: float = 0.0,
    ) -> Outcome:
        # A band is taken out of the run's likelihood, where the others replace all of it.
        error = self._error * (kind != LOW_BAND)
        logs = error + sum(term.values - each.as_run.values for each, term in changes)
        reach = shifts.reach(logs)
        weights = shifts.normalised(reach * logs)
        if kind == LOW_BAND:
            variances = chance.of_leaving_out(self._values, weights, reach, *changes[0])
        else:
            variances = chance.of_reweighting(self._values, weights, reach, changes)
            variances += (reach * self._values @ error / error.size) ** 2
        found = shifts.shifts(self._values, weights, variances)
        return Outcome(
            kind,
            title,
            float(shifts.effective(shifts.normalised(logs))),
            reach,
            dict(zip(self._names, found, strict=True)),
            weights if reach == 1 else None,
            detector,
            frequency,
        )

    def _over_draws(self) -> Outcome:
        """Pool the posteriors of many PSDs, each with the same weight.

        The draws already rest on these data. Weighting them by their likelihood would count the
        data twice, and leave one or two that matter.
        """
        logs = np.zeros((self._error.size, _DRAWS))
        for seed, each in enumerate(self._detectors):
            spectrum, window = each.spectrum_at_segment, each.own.window
            centre, *draws = (
                one.for_segment(window).values[each.band]
                for one in (spectrum, *spectrum.draws(_DRAWS, seed))
            )
            logs += each.diagonal(centre / np.array(draws) - 1, each.analysed)
        reach = shifts.reach(logs)
        weights = shifts.normalised(reach * logs)
        scatter = (self._values @ weights).var(axis=1, ddof=1) / _DRAWS
        pooled = weights.mean(axis=1)
        return Outcome(
            UNCERTAINTY,
            "Over the PSD's uncertainty",
            float(np.median(shifts.effective(shifts.normalised(logs)))),
            reach,
            dict(zip(self._names, shifts.shifts(self._values, pooled, scatter), strict=True)),
            pooled if reach == 1 else None,
        )
