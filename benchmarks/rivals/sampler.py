"""One sampler for every method: emcee, run until it has enough independent samples.

Nested sampling of the rivals' nine and ten parameters takes several times longer. So the chains
start at the best point that differential evolution finds, with the truth among its first guesses.
The rivals' environments import this too.
"""

import time
from collections.abc import Callable

import bilby
import emcee
import numpy as np
from scipy import optimize

from benchmarks.rivals.problem import SCORED, Setup

WALKERS, ENOUGH = 32, 500  # independent samples, after the first third of each chain is dropped
MOST_STEPS = 3000
_STEPS, _GENERATIONS = 100, 80  # between tests of convergence, and of differential evolution


def sample(
    set_up: Callable[[], Setup], truth: dict[str, float], seed: int
) -> dict[str, np.ndarray]:
    """Return samples by parameter, their effective number, and the CPU time with the set-up's."""
    bilby.core.utils.logger.setLevel("ERROR")
    random = np.random.default_rng(seed)
    began = time.process_time()
    log_likelihood, priors = set_up()
    ready = time.process_time()
    priors.convert_floats_to_delta_functions()
    names, fixed = priors.non_fixed_keys, {name: priors[name].peak for name in priors.fixed_keys}

    # A point is a quantile of each prior, so the priors are uniform.
    def parameters(point: np.ndarray) -> dict[str, float]:
        return {name: priors[name].rescale(x) for name, x in zip(names, point, strict=True)}

    def log_posterior(point: np.ndarray) -> float:
        return log_likelihood(fixed | parameters(point))

    guess = np.array([priors[n].cdf(truth[n]) if n in truth else np.nan for n in names], float)
    best = _best(log_posterior, guess, random)
    # Angles are turned so that the best point is far from where they wrap.
    turn = np.array([priors[name].boundary == "periodic" for name in names]) * (best - 0.5)
    chain, effective = _chain(lambda point: log_posterior((point + turn) % 1), best - turn, random)
    kept = chain[len(chain) // 3 :: 10].reshape(-1, len(names))
    return parameters(((kept + turn) % 1).T) | {
        "effective": np.array(effective),
        "steps": np.array(len(chain)),
        "set_up_seconds": np.array(ready - began),
        "seconds": np.array(time.process_time() - began),
    }


def _best(function: Callable, guess: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Maximise over the unit cube: first where the guess is NaN, and then over everything."""
    best = guess.copy()

    def cost(values: np.ndarray, free: np.ndarray) -> float:
        point = best.copy()
        point[free] = values
        return -function(point)

    for free in (np.isnan(guess), np.full(guess.size, True)):
        if free.any():
            first = random.random((WALKERS, free.sum()))
            first[0] = np.nan_to_num(best[free], nan=0.5)
            options = {"maxiter": _GENERATIONS, "recombination": 0.9, "tol": 0, "atol": 0.1}
            best[free] = optimize.differential_evolution(
                cost,
                [(0, 1)] * free.sum(),
                (free,),
                init=first,
                polish=False,
                rng=random,
                **options,
            ).x
    return best


def _chain(
    function: Callable, start: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Return the chain as [step, walker, parameter], and its effective number of samples."""

    def bounded(point: np.ndarray) -> float:
        return function(point) if point.min() > 0 and point.max() < 1 else -np.inf

    # The longer step lets a walker jump between modes.
    moves = [(emcee.moves.DEMove(), 0.9), (emcee.moves.DEMove(gamma0=1.0), 0.1)]
    ensemble = emcee.EnsembleSampler(WALKERS, start.size, bounded, moves=moves)
    state = emcee.State(
        start.clip(0.005, 0.995) + random.uniform(-0.002, 0.002, (WALKERS, start.size)),
        random_state=np.random.RandomState(random.integers(2**32)).get_state(),
    )
    for steps in range(_STEPS, MOST_STEPS + 1, _STEPS):
        state = ensemble.run_mcmc(state, _STEPS, skip_initial_state_check=True)
        # The scored parameters come first. The likelihood shows whether the rest have settled.
        watched = np.dstack([ensemble.get_chain()[..., : len(SCORED)], ensemble.get_log_prob()])
        kept = watched[steps // 3 :]
        effective = WALKERS * len(kept) / emcee.autocorr.integrated_time(kept, tol=0).max()
        if effective >= ENOUGH:
            break
    return ensemble.get_chain(), float(np.nan_to_num(effective))
