"""Sum a likelihood over which glitches are present.

With no glitch, a signal h has the log likelihood ratio Re(d|h) - (h|h)/2. A candidate g that is
present changes the two products by D_g and H_g, and has the log odds c_g if there is no signal. No
two candidates share a pixel, so their changes add, and the sum over every combination is a product:

    ln L = Re(d|h) - (h|h)/2 + sum over g of [f(c_g + Re D_g - H_g/2) - f(c_g)],

where f(x) = ln(1 + e^x). Averaging over phase or distance ties the candidates together.
Each combination is still a Gaussian likelihood, which the host averages as it would its own.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from wavpsd._core.arrays import Complexes, Floats

#: Gives the log likelihood ratio, averaged over phase or distance, for arrays of (d|h) and (h|h).
Average = Callable[[Complexes, Floats], Floats]

# The candidates that take most from the signal are summed in every combination. Each of the rest
# is then switched on its own, which is exact unless two of them are on the signal and in doubt.
_MOST_COMBINED, _MOST_PASSES = 4, 4
_LEAST = np.finfo(float).min  # Bilby's average is minus infinity outside its table


class Overlaps(NamedTuple):
    """One signal's inner products with no glitch, and what each candidate changes."""

    with_data: complex = 0j
    norm: float = 0.0
    with_data_changes: Complexes = np.empty(0, complex)
    norm_changes: Floats = np.empty(0)
    log_odds: Floats = np.empty(0)

    def joined(self, other: "Overlaps") -> "Overlaps":
        """Return the overlaps of two detectors together."""
        arrays = (np.concatenate(pair) for pair in zip(self[2:], other[2:], strict=True))
        return Overlaps(self.with_data + other.with_data, self.norm + other.norm, *arrays)

    def given(self, presence: Floats) -> tuple[Complexes, Floats]:
        """Return (d|h) and (h|h), given rows of how far each candidate is present, from 0 to 1."""
        return (
            self.with_data + presence @ self.with_data_changes,
            np.maximum(self.norm + presence @ self.norm_changes, 0),
        )

    def posterior(self, average: Average | None = None) -> tuple[float, Floats]:
        """Return the log likelihood ratio, and each candidate's probability given the signal.

        The ratio is of the signal to none, each with any glitches.
        """
        if average is None:
            odds = self.log_odds + self.with_data_changes.real - self.norm_changes / 2
            total = self.with_data.real - self.norm / 2 + _softplus(odds)
            chances = special.expit(odds)
        else:
            rows, logs, switches = self._combinations(average)
            combined = np.logaddexp.reduce(logs)
            total = combined + _softplus(switches)
            chances = np.abs(np.exp(logs - max(combined, _LEAST)) @ rows - special.expit(switches))
        return float(total - _softplus(self.log_odds)), chances

    def log_ratio(self, average: Average | None = None) -> float:
        """Return the log likelihood ratio of the signal to none, summed over the glitches."""
        return self.posterior(average)[0]

    def probabilities(self, average: Average | None = None) -> Floats:
        """Return each candidate's probability of being a glitch, given the signal."""
        return self.posterior(average)[1]

    def draw(self, average: Average, uniforms: Floats) -> Floats:
        """Draw which candidates are present, given a uniform number for each and one more."""
        rows, logs, switches = self._combinations(average)
        row = np.searchsorted(special.softmax(logs).cumsum()[:-1], uniforms[-1])
        return np.abs(rows[row] - (uniforms[:-1] < special.expit(switches)))

    def _combinations(self, average: Average) -> tuple[Floats, Floats, Floats]:
        """Return combinations, their log likelihoods, and the log odds of switching the others."""
        order = np.argsort(self.norm_changes)
        combined, others = order[:_MOST_COMBINED], order[_MOST_COMBINED:]
        best, switches = (self.log_odds > 0).astype(float), np.full(order.size, -np.inf)
        for _ in range(_MOST_PASSES):
            rows = np.tile(np.abs(best - (switches > 0)), (2**combined.size, 1))
            rows[:, combined] = _binary_digits(combined.size)
            logs = average(*self.given(rows)) + rows @ self.log_odds
            best = rows[logs.argmax()]
            if not (others.size and np.isfinite(logs.max())):
                break
            switched = np.abs(best - (others[:, None] == np.arange(order.size)))
            switches[others] = (
                average(*self.given(switched)) + switched @ self.log_odds - logs.max()
            )
            if switches.max() <= 0:
                break
        return rows, logs, switches


def _softplus(logs: Floats) -> float:
    """Return the sum of ln(1 + e^x)."""
    return np.logaddexp(0, logs).sum()


@functools.cache
def _binary_digits(count: int) -> Floats:
    return (np.arange(2**count)[:, None] >> np.arange(count) & 1).astype(float)
