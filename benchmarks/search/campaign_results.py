"""The campaign's arms, and what they found in one kind of noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.common import runs
from benchmarks.search import campaign_jobs, campaign_volume
from benchmarks.search.campaign_volume import Outcome

WELCH, WAVELET, CLEANED = (
    "Median Welch",
    "`wavelet-adaptive`",
    "`wavpsd clean`, then `wavelet-adaptive`",
)
PSDVAR = " with `psdvar`"
ARMS = {
    name + PSDVAR * psdvar: (search, psdvar)
    for psdvar in (False, True)
    for name, search in {WELCH: "welch", WAVELET: "wavelet", CLEANED: "cleaned"}.items()
    if not (psdvar and name == CLEANED)
}
COMPARISONS = [(WAVELET, WELCH), (CLEANED, WELCH), (WAVELET + PSDVAR, WELCH + PSDVAR)]
USUAL_RATE = 1 / 100  # of false alarms, in Hz
TABLED_RATES = (1 / 10, USUAL_RATE, 1 / 1000)


@dataclass(frozen=True)
class Results:
    """Each arm's outcome in each stretch, and bootstrap samples that all the arms share."""

    outcomes: dict[str, list[Outcome]]
    counts: np.ndarray  # the first sample is the data as they are

    @classmethod
    def of(
        cls, run: runs.Run, jobs: list[campaign_jobs.Job], arms: dict[str, tuple[str, bool]] = ARMS
    ) -> "Results":
        """Rank the saved triggers. An arm is a search, and whether `psdvar` ranks it."""
        outcomes = {
            arm: [campaign_jobs.outcome(run, job, *ranking) for job in jobs]
            for arm, ranking in arms.items()
        }
        samples = runs.resamplings(len(jobs), run.random("bootstrap"), 50 if run.small else 1000)
        return cls(outcomes, np.vstack([np.ones(len(jobs), int), samples]))

    @property
    def stretches(self) -> int:
        return self.counts.shape[1]

    @property
    def seconds(self) -> float:
        return sum(outcome.seconds for outcome in self.outcomes[WELCH])

    @property
    def injections(self) -> int:
        return sum(outcome.snr.size for outcome in self.outcomes[WELCH])

    def thresholds(self, arm: str, rates: Sequence[float]) -> np.ndarray:
        """Return the statistic that an arm's own background exceeds at each rate."""
        return campaign_volume.sensitivity(self.outcomes[arm], rates, self.counts[:1])[0][0]

    def gain(
        self, arm: str, baseline: str, rates: Sequence[float]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the gain in sensitive volume at each rate and its error, in per cent."""
        shares = (
            campaign_volume.sensitivity(self.outcomes[name], rates, self.counts)[1]
            for name in (arm, baseline)
        )
        return campaign_volume.gain(*shares)
