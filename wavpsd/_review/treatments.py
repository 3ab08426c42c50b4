"""Reweight the samples to each other treatment of the noise, and measure how far they move."""

from collections.abc import Callable, Iterator, Mapping
from typing import Literal, NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import ndtr, softmax

from wavpsd._core.arrays import Floats

from . import chance
from .likelihood import DetectorLikelihood

Kind = Literal["psd-at-segment", "glitches", "psd-draws", "low-band"]
Samples = Mapping[str, Floats]  # by parameter
#: Fewer effective samples do not give a 90% interval.
LEAST_EFFECTIVE = 100
_PSD_DRAWS = 30


class Shift(NamedTuple):
    """What a treatment does to one parameter, in standard deviations of the run's posterior."""

    shift: float  # of the mean
    chance: float  # the standard deviation of that shift, in stationary Gaussian noise
    width: float  # the new standard deviation

    @property
    def p_value(self) -> float:
        """The probability of so large a shift by chance."""
        return float(2 * ndtr(-abs(self.shift) / max(self.chance, 1e-6)))


class Treatment(NamedTuple):
    """What one treatment of the noise does to the posterior.

    If too few samples stay effective, the weights are tempered: `reach` is then the power of the
    likelihood ratio that leaves enough, and the shifts are those of going only so far.
    """

    kind: Kind
    title: str
    effective: float  # the number of samples that the whole treatment leaves effective
    reach: float  # 1 if those are enough
    shifts: dict[str, Shift]
    weights: Floats
    detector: str = ""  # whose low band is left out
    frequency: float = 0.0  # where that band ends

    @property
    def key(self) -> str:
        """A name that can be part of a file's."""
        return f"{self.kind}-{self.detector}" if self.detector else self.kind

    @property
    def needs_run(self) -> bool:
        """Whether only a new run can give this posterior."""
        return self.reach < 1

    @property
    def share(self) -> str:
        """The reach, in words."""
        return f"{self.reach:.0%}" if self.reach >= 0.01 else "under 1%"

    @property
    def is_tested(self) -> bool:
        """Whether the samples follow enough of the change to vouch for all of it."""
        # Under 2/3, the whole change leaves only a few samples. Leaving out a band always widens a
        # posterior, and in good noise the samples then follow about 0.4 of the change at the least.
        least = 1 / 3 if self.kind == "low-band" else 2 / 3
        return self.reach >= least and bool(np.isfinite(list(self.shifts.values())).all())


def enough(count: int) -> float:
    """Return how many of some samples must stay effective."""
    # Under 5%, the weights are so uneven that the effective number is itself not to be trusted.
    return max(LEAST_EFFECTIVE, 0.05 * count)


def treatments(
    detectors: list[DetectorLikelihood], parameters: Samples, error: Floats, low_band: float
) -> Iterator[Treatment]:
    """Yield each treatment, given each sample's log likelihood in the detectors less the run's."""
    changes = {each: each.at_segment() for each in detectors}
    yield reweighted("psd-at-segment", "With the PSD at the segment", parameters, changes, error)
    changes = {each: each.with_glitches for each in detectors}
    yield reweighted("glitches", "With the glitches marginalised", parameters, changes, error)
    yield _over_psd_draws(detectors, parameters)
    for each in detectors:
        lowest, highest = each.frequencies[[0, -1]]
        edge = float(low_band if lowest < low_band else 2 * lowest)
        if edge < highest:
            title = f"Without {each.name} under {edge:g} Hz"
            # A band is taken out of the run's likelihood, where the others replace all of it.
            changes, no_error = {each: each.from_frequency(edge)}, np.zeros_like(error)
            found = reweighted("low-band", title, parameters, changes, no_error)
            yield found._replace(detector=each.name, frequency=edge)


def reweighted(
    kind: Kind, title: str, parameters: Samples, changes: chance.Changes, error: Floats
) -> Treatment:
    """Reweight the samples to new likelihoods in some detectors."""
    by_chance = chance.of_leaving_out if kind == "low-band" else chance.of_reweighting

    def variances(values: Floats, weights: Floats, reach: float) -> Floats:
        bias = reach * values @ error / error.size
        return by_chance(values, weights[:, 0], reach, changes) + bias**2

    logs = error + sum(new.values - each.as_run.values for each, new in changes.items())
    return _pooled(kind, title, parameters, logs[:, None], variances)


def _over_psd_draws(detectors: list[DetectorLikelihood], parameters: Samples) -> Treatment:
    """Pool the posteriors of many draws of the PSDs, each with the same weight.

    The draws already rest on these data. Weighting them by their likelihood would count the data
    twice, and leave one or two that matter.
    """
    logs = []
    for seed, each in enumerate(detectors):
        spectra = each.spectrum_at_segment, *each.spectrum_at_segment.draws(_PSD_DRAWS, seed)
        psds = np.array([one.for_segment(each.segment.window).values[each.band] for one in spectra])
        logs.append(each.diagonal(psds[0] / psds[1:] - 1, each.analysed))

    def variances(values: Floats, weights: Floats, reach: float) -> Floats:
        return (values @ weights).var(axis=1, ddof=1) / _PSD_DRAWS

    title = "Over the PSD's uncertainty"
    return _pooled("psd-draws", title, parameters, np.sum(logs, axis=0), variances)


def _pooled(
    kind: Kind,
    title: str,
    parameters: Samples,
    logs: Floats,
    variances: Callable[[Floats, Floats, float], Floats],
) -> Treatment:
    """Measure the shifts of the mean of some posteriors, from log weights ``[sample, posterior]``.

    ``variances`` gives each shift's variance by chance with endless samples, from the standardised
    parameters, the weights and the reach.
    """
    values = np.array([each - each[0] for each in parameters.values()])
    values = (values - values.mean(axis=1, keepdims=True)) / values.std(axis=1, keepdims=True)
    reach = largest_power(logs)
    weights = softmax(reach * logs, axis=0)
    pooled = weights.mean(axis=1)
    means = values @ pooled
    offsets = values - means[:, None]
    sampling = np.sum((pooled * offsets - values / pooled.size) ** 2, axis=1)
    scatter = np.sqrt(variances(values, weights, reach) + sampling)
    shifts = map(Shift, means.tolist(), scatter.tolist(), np.sqrt(offsets**2 @ pooled).tolist())
    named = dict(zip(parameters, shifts, strict=True))
    return Treatment(kind, title, _effective(logs), reach, named, pooled)


def largest_power(logs: Floats) -> float:
    """Return the largest power, up to 1, of some weights that leaves enough effective samples."""
    needed = enough(len(logs))
    if not np.isfinite(logs).all():
        return 0.0
    if _effective(logs) >= needed:
        return 1.0
    return float(optimize.brentq(lambda power: _effective(power * logs) - needed, 0, 1))


def _effective(logs: Floats) -> float:
    """Return Kish's effective number of samples, as the median over columns of log weights."""
    from bilby.core.utils import kish_log_effective_sample_size

    return float(np.median([np.exp(kish_log_effective_sample_size(each)) for each in logs.T]))
