"""From noisy powers in neighbouring bands to the levels that the evidence supports.

The log of the level is a hidden Markov chain along frequency. From one band to the next it mostly
stays near where it was, and now and then starts afresh: at exactly 1, at a small drift, or at a
large excess. So a faint change across many bands and a loud one in a few are both followed, and
noise that has not changed keeps a level of 1. The posterior is exact on a grid of levels.
"""

import functools
from typing import NamedTuple

import numpy as np

from wavpsd._core.arrays import Floats

_FINEST_STEP, _STEP_GROWTH = 0.02, 0.16
_STEPS_DOWN, _STEPS_UP = 27, 35  # to levels of 1e-2 and 2e7
_DRIFT = 0.08
_WANDER = 0.25  # of a log level, from one band to the next
_DOUBT = 2.0  # further log Bayes factor, over which a change comes to count in full
_BLOCK = 256  # times worked on at once, to bound the memory

_INDICES = np.arange(-_STEPS_DOWN, _STEPS_UP + 1)
_LOGS = np.sinh(_STEP_GROWTH * _INDICES) * (_FINEST_STEP / _STEP_GROWTH)
_STEPS = np.gradient(_LOGS)


class Prior(NamedTuple):
    """How readily the level changes.

    Attributes
    ----------
    restart : float
        The chance, at each band, that the level starts afresh.
    drift, fall, excess : float
        The chances that it then starts at a small drift, well below 1, or well above.
    evidence : float
        The log Bayes factor up to which the level is left at exactly 1 in every band.
    """

    restart: float
    drift: float
    fall: float
    excess: float
    evidence: float


#: For a quarter of a minute, against the stationary level.
SLOW = Prior(restart=0.05, drift=0.4, fall=0.05, excess=0.03, evidence=0.5)
#: For a few seconds, against the slow level.
MEDIUM = Prior(restart=0.08, drift=0.2, fall=0.08, excess=0.08, evidence=0.0)
#: For a second, against the level of a few.
FAST = Prior(restart=0.05, drift=0.0, fall=0.02, excess=0.03, evidence=2.0)


def shrink(power: Floats, count: Floats, prior: Prior) -> tuple[Floats, Floats]:
    """Return the posterior mean and variance of the log of the level.

    Each power, laid out ``[band, time]``, is the mean of `count` independent exponential variables.
    """
    mean, variance = np.empty(power.shape), np.empty(power.shape)
    for first in range(0, power.shape[1], _BLOCK):
        block = np.s_[:, first : first + _BLOCK]
        posterior, evidence = _posterior(_likelihood(power[block], count[block]), prior)
        first_moment = posterior @ _LOGS
        variance[block] = posterior @ _LOGS**2 - first_moment**2
        mean[block] = first_moment * np.clip((evidence - prior.evidence) / _DOUBT, 0, 1)
    return mean, np.maximum(variance, 0)


def _likelihood(power: Floats, count: Floats) -> Floats:
    logs = np.clip(np.log(power + 1e-300), _LOGS[0], _LOGS[-1])
    # A likelihood narrower than the grid would round the level to the nearest point.
    count = count / (1 + count * np.interp(logs, _LOGS, _STEPS) ** 2 / 3)
    misfit = np.exp(logs)[..., None] * np.exp(-_LOGS) - (logs[..., None] - _LOGS) - 1
    return np.exp(-np.minimum(count[..., None] * misfit, 200))


def _posterior(likelihood: Floats, prior: Prior) -> tuple[Floats, Floats]:
    """Return the posterior, and the log Bayes factor for any change over none."""
    start, transition = _chain(prior)
    # The pass up in frequency and the pass down share one loop.
    data = np.stack([likelihood, likelihood[::-1]], axis=1)
    moves = np.stack([transition, transition.T])
    beliefs, totals = np.ones(data.shape), np.ones((*data.shape[:-1], 1))
    beliefs[0, 0] = start
    for band in range(1, len(data)):
        belief = (beliefs[band - 1] * data[band - 1]) @ moves
        np.divide(belief, belief.sum(axis=-1, keepdims=True, out=totals[band]), out=beliefs[band])
    posterior = beliefs[:, 0] * beliefs[::-1, 1] * likelihood
    norm = posterior.sum(axis=-1, keepdims=True)
    evidence = np.log(totals[:, 0, :, 0] / likelihood[..., _STEPS_DOWN]).sum(axis=0)
    return posterior / norm, evidence + np.log(norm[-1, :, 0])


@functools.cache
def _chain(prior: Prior) -> tuple[Floats, Floats]:
    """Return the chance of each level at a fresh start, and of going from each to each."""

    def chances(density: Floats) -> Floats:
        return density * _STEPS / np.sum(density * _STEPS, axis=-1, keepdims=True)

    start = (1 - prior.drift - prior.fall - prior.excess) * (_INDICES == 0)
    start += prior.drift * chances(np.exp(-np.abs(_LOGS) / _DRIFT))
    start += prior.fall * chances((_LOGS < 0) / (1 + _LOGS**2) ** 2)
    start += prior.excess * chances((_LOGS > 0) / (1 + _LOGS**2) ** 1.5)
    spread = _WANDER * np.abs(_LOGS[:, None]) + 1e-6
    wander = chances(np.exp(-0.5 * ((_LOGS - _LOGS[:, None]) / spread) ** 2))
    return start, (1 - prior.restart) * wander + prior.restart * start
