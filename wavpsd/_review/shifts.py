"""Reweight samples to another likelihood, and tell how far chance alone would move them.

For a Gaussian posterior, a change of weighting from W to W' moves a parameter's mean by v* r. Here
r is the residual, v = (W' - W) u, and u is the parameter's covariance with the signal under the
new posterior. If the noise is as the run assumed, r has the covariance 1 / W, less the posterior's
covariance of the signal. That gives the variance of the shift. For data that are left out, it is
the difference of the two posteriors' variances, as in Hausman's test.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.sparse.linalg import LinearOperator, cg

from wavpsd._core.arrays import Complexes, Floats, squared_magnitude

from .detector import Detector, Term

# Fewer effective samples do not give a 90% interval, and a smaller share means weights so uneven
# that the effective number is itself not to be trusted.
LEAST_EFFECTIVE, _LEAST_SHARE = 100, 0.05
_HALVINGS, _MOST_STEPS = 30, 40


class Shift(NamedTuple):
    """What a treatment does to one parameter, in standard deviations of the run's posterior.

    Attributes
    ----------
    shift : float
        Of the mean.
    chance : float
        The standard deviation of that shift, in stationary Gaussian noise.
    width : float
        The new standard deviation.
    """

    shift: float
    chance: float
    width: float

    @property
    def p_value(self) -> float:
        """The probability of so large a shift by chance."""
        return float(2 * special.ndtr(-abs(self.shift) / max(self.chance, 1e-6)))


def normalised(logs: Floats) -> Floats:
    """Return weights that add up to 1 over the first axis."""
    return np.asarray(special.softmax(logs, axis=0))


def effective(weights: Floats) -> Floats:
    """Return Kish's effective number of samples."""
    return 1 / np.sum(weights**2, axis=0)


def enough(count: int) -> float:
    """Return how many of some samples must stay effective."""
    return max(LEAST_EFFECTIVE, _LEAST_SHARE * count)


def reach(logs: Floats) -> float:
    """Return the largest power, up to 1, of the weights that leaves enough effective samples."""
    low, high = 0.0, 1.0
    if np.median(effective(normalised(logs))) >= enough(len(logs)):
        return 1.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_safe = np.median(effective(normalised(middle * logs))) >= enough(len(logs))
        low, high = (middle, high) if is_safe else (low, middle)
    return low


def standardised(parameters: Mapping[str, Floats]) -> Floats:
    """Return the samples as ``[parameter, sample]``, with mean 0 and variance 1."""
    values = np.array([each - each[0] for each in parameters.values()])
    return (values - values.mean(axis=1, keepdims=True)) / values.std(axis=1, keepdims=True)


def shifts(values: Floats, weights: Floats, variances: Floats) -> list[Shift]:
    """Return each parameter's shift, given its variance by chance with endless samples."""
    means = values @ weights
    offsets = values - means[:, None]
    sampling = np.sum((weights * offsets - values / weights.size) ** 2, axis=1)
    columns = means, np.sqrt(variances + sampling), np.sqrt(offsets**2 @ weights)
    return [Shift(*map(float, row)) for row in zip(*columns, strict=True)]


def chance_variances(
    values: Floats, weights: Floats, changes: Iterable[tuple[Detector, Term]]
) -> Floats:
    """Return the variance of each shift, when some detectors are weighted anew."""
    coefficients = (values - (values @ weights)[:, None]) * weights
    noise, fitted = np.zeros(len(values)), np.zeros(values.shape[::-1])
    heard, assumed = np.zeros((2, len(values)))
    for detector, term in changes:
        old = detector.as_run.weigh
        pulls = np.array([term.weigh(u) - old(u) for u in detector.combined(coefficients)])
        noise += [_noise_along(pull, old) for pull in pulls]
        fitted += detector.overlaps(pulls)
        heard += squared_magnitude(pulls) @ detector.noise_power
        assumed += squared_magnitude(pulls).sum(axis=1)
    # A PSD from few averages has dips, in which the noise pulls harder than the run assumed.
    excess = np.maximum(heard / np.maximum(assumed, np.finfo(float).tiny), 1)
    # The difference is known no better than the variance that is taken from the samples.
    known = noise * np.sqrt(2 / effective(weights))
    return np.maximum(noise - fitted.var(axis=0), known) * excess


def _noise_along(vector: Complexes, weigh: Callable[[Complexes], Complexes]) -> float:
    """Return the variance of a vector's overlap with noise whose covariance a weighting inverts."""
    operator = LinearOperator((vector.size,) * 2, weigh, dtype=complex)
    solved, _ = cg(operator, vector, rtol=0.01, maxiter=_MOST_STEPS)
    return float(np.vdot(vector, solved).real)
