"""How far chance alone would move a posterior, in stationary Gaussian noise.

Both functions return the variance of the shift in each parameter's mean. They take the samples as
``[parameter, sample]``, and weights that are the ratio of the likelihoods to the power ``reach``.
"""

from collections.abc import Mapping

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import softmax

from wavpsd._core.arrays import Complexes, Floats, squared_magnitude

from .likelihood import DetectorLikelihood, LogLikelihood

#: The new likelihood of each detector that a treatment changes.
Changes = Mapping[DetectorLikelihood, LogLikelihood]

_BATCHES, _BATCH = 16, 25  # 400 replicas give a standard deviation to 4%
_TINY = np.finfo(float).tiny


def of_reweighting(values: Floats, weights: Floats, reach: float, changes: Changes) -> Floats:
    """Return the variances when the same data are weighted anew.

    For a Gaussian posterior, a change of weighting from W to W' moves a parameter's mean by v* r.
    Here r is the residual, v = (W' - W) u, and u is the parameter's covariance with the signal
    under the new posterior. If the noise is as the run assumed, r has the covariance 1 / W, less
    the posterior's covariance of the signal.
    """
    noise, fitted = np.zeros(len(values)), np.zeros(values.shape[::-1])
    heard, assumed = np.zeros((2, len(values)))
    for detector, new in changes.items():
        old = detector.as_run.weigh
        pulls = np.array([new.weigh(u) - old(u) for u in _covariances(values, weights, detector)])
        operator = LinearOperator((pulls.shape[1],) * 2, old, dtype=complex)
        noise += [np.vdot(v, cg(operator, v, rtol=0.01, maxiter=40)[0]).real for v in pulls]
        fitted += detector.overlaps(pulls)
        heard += squared_magnitude(pulls) @ detector.noise_power
        assumed += squared_magnitude(pulls).sum(axis=1)
    # A PSD from few averages has dips, in which the noise pulls harder than the run assumed.
    excess = np.maximum(heard / np.maximum(assumed, _TINY), 1)
    # The difference is known no better than the variance that is taken from the samples.
    known = noise * np.sqrt(2 * weights @ weights)
    return reach**2 * np.maximum(noise - fitted.var(axis=0), known) * excess


def of_leaving_out(values: Floats, weights: Floats, reach: float, changes: Changes) -> Floats:
    """Return the variances when some of one detector's data are left out, by simulating those.

    The formula above would give the difference of two posteriors' variances, which can be near 0
    if they are not Gaussian. Instead, the data that are kept predict the others: a signal from the
    new posterior, in fresh noise. Each such replica is put in place of the real data, and the
    posterior is found again.

    If the reach is under 1, the new posterior has still fitted a share F of the band's residual.
    The replica's noise is then less by F, and so is the variance of its signal about the mean.
    The latter is taken to first order, which overstates chance if the band holds most of the SNR.
    """
    ((detector, new),), random = changes.items(), np.random.default_rng(0)

    def dropped(rows: Complexes) -> Complexes:
        return np.array([detector.as_run.weigh(row) - new.weigh(row) for row in rows])

    # A run that marginalised the glitches took the noise to be louder where its weights are less.
    along = _covariances(values, weights, detector)
    pulls = dropped(along)
    louder = abs(np.vdot(along, pulls)) / max(squared_magnitude(pulls).sum(), _TINY)
    amplitudes = np.sqrt(louder * detector.noise_power)
    centre = detector.reference + detector.combined(weights[None])[0]
    means = []
    for _ in range(_BATCHES):
        drawn = random.choice(weights.size, _BATCH, p=weights)
        offsets = np.array([detector.signal(sample) - centre for sample in drawn])
        noise = amplitudes * random.normal(size=(_BATCH, 2 * amplitudes.size)).view(complex)
        residuals = offsets + noise
        if reach < 1:
            overlaps = detector.overlaps(dropped(noise + offsets / 2)).T
            residuals -= (1 - reach) * _covariances(overlaps, weights, detector)
        logs = detector.overlaps(dropped(centre + residuals - detector.analysed))
        means.append(values @ softmax(reach * logs, axis=0))
    return np.mean((np.hstack(means) - (values @ weights)[:, None]) ** 2, axis=1)


def _covariances(values: Floats, weights: Floats, detector: DetectorLikelihood) -> Complexes:
    """Return each row's covariance with the signal."""
    return detector.combined((values - (values @ weights)[:, None]) * weights)
