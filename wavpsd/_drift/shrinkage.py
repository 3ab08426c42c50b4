"""Shrink the noisy powers of neighbouring bands to the levels that the evidence supports.

The log of the level is a hidden Markov chain along frequency. From one band to the next it mostly
stays the same, and now and then is drawn afresh from a prior: exactly 0, a small drift, or a large
change. So a faint change across many bands and a loud one in a few are both followed, and noise
that has not changed keeps a level of 1. The posterior is exact on a grid of levels.
"""

import functools
from typing import NamedTuple

import numpy as np

from wavpsd._core.arrays import Floats

#: The grid of log levels. It has steps of 2% near a level of 1, and runs from 1e-2 to 2e7.
_LOGS = np.sinh(0.16 * np.arange(-27, 36)) / 8
_STEPS = np.gradient(_LOGS)
_REDRAW = 0.05  # the chance that the level is drawn afresh at each band
_DRIFT = 0.08  # the mean size of a small change in the log level


class Prior(NamedTuple):
    """How readily the level changes.

    Attributes
    ----------
    drift, jump : float
        The chances that a fresh level is about 8% from 1, and that it is far above or below.
    threshold : float
        The log Bayes factor up to which the level is left at exactly 1 in every band.
    """

    drift: float
    jump: float
    threshold: float


#: The priors for power that is averaged over seconds, and over less than a second.
SLOW, FAST = Prior(drift=0.3, jump=0.1, threshold=0.5), Prior(drift=0, jump=0.06, threshold=2)


def shrink(power: Floats, count: Floats, prior: Prior) -> tuple[Floats, Floats]:
    """Return the posterior mean and variance of the log of the level.

    Each power, laid out ``[band, time]``, is the mean of `count` independent exponential variables.
    """
    mean, variance = np.empty(power.shape), np.empty(power.shape)
    for first in range(0, power.shape[1], 256):  # in blocks, to bound the memory
        block = np.s_[:, first : first + 256]
        posterior, evidence = _posterior(_likelihood(power[block], count[block]), _chances(prior))
        first_moment = posterior @ _LOGS
        variance[block] = posterior @ _LOGS**2 - first_moment**2
        # A change counts in full only from a little over the threshold, so that it does not jump.
        mean[block] = first_moment * np.clip((evidence - prior.threshold) / 2, 0, 1)
    return mean, np.maximum(variance, 0)


def _likelihood(power: Floats, count: Floats) -> Floats:
    """Return the gamma likelihood of each level on the grid, along a new last axis."""
    logs = np.clip(np.log(power + 1e-300), _LOGS[0], _LOGS[-1])
    # A likelihood narrower than the grid would round the level to the nearest point.
    count = count / (1 + count * np.interp(logs, _LOGS, _STEPS) ** 2 / 3)
    misfit = np.exp(logs)[..., None] * np.exp(-_LOGS) - (logs[..., None] - _LOGS) - 1
    return np.exp(-np.minimum(count[..., None] * misfit, 200))


def _posterior(likelihood: Floats, chances: Floats) -> tuple[Floats, Floats]:
    """Return the forward-backward posterior, and the log Bayes factor for any change over none."""
    # The chain is reversible, so the passes up and down in frequency share one loop.
    both = np.stack([likelihood, likelihood[::-1]], axis=1)
    predicted, totals = np.empty(both.shape), np.empty((*both.shape[:-1], 1))
    belief, fresh = chances, _REDRAW * chances
    for band, data in enumerate(both):
        predicted[band], belief = belief, belief * data
        totals[band] = belief.sum(axis=-1, keepdims=True)
        belief = belief * ((1 - _REDRAW) / totals[band]) + fresh
    posterior = predicted[:, 0] * predicted[::-1, 1] * likelihood / chances
    evidence = np.log(totals[:, 0] / likelihood[..., _LOGS == 0]).sum(axis=(0, 2))
    return posterior / posterior.sum(axis=-1, keepdims=True), evidence


@functools.cache
def _chances(prior: Prior) -> Floats:
    """Return the prior chance of each level on the grid."""
    drift, jump = np.exp(-np.abs(_LOGS) / _DRIFT) * _STEPS, (1 + _LOGS**2) ** -1.5 * _STEPS
    steady = (1 - prior.drift - prior.jump) * (_LOGS == 0)
    return steady + prior.drift * drift / drift.sum() + prior.jump * jump / jump.sum()
