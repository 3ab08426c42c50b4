"""What bilby_pipe's analysis job does for wavpsd: it reweights, and weighs each glitch.

bilby_pipe's own reweighting assumes that both likelihoods agree on the noise alone, and here the
exponential of their difference can overflow. It also keeps the first run's Bayes factor and record,
and overwrites its result.
"""

import copy
from pathlib import Path
from typing import Any

import bilby
import numpy as np
from bilby.core.prior import DeltaFunction
from bilby.core.utils import kish_log_effective_sample_size

import wavpsd
from wavpsd._hosts import accounts
from wavpsd._hosts.bilby_pipe_segment import LOGGER
from wavpsd._hosts.patches import Patch, extend

from ._settings import PlannedJob, is_marginalized, reweighting_of

_MOST_SAMPLES = 2000  # for which the probabilities are worked out; their error is then about 0.01
# With fewer effective samples, the end of a 90% interval is uncertain by a tenth of a deviation.
_FEWEST = 450
# With a smaller share of the first run's, the weights' variance is too large to be known well.
_LEAST_SHARE = 0.1


def register() -> None:
    """Extend the analysis job. Further calls change nothing."""
    extend(PATCH)


class _Analysis(PlannedJob):
    """bilby_pipe's ``DataAnalysisInput``, which completes the results of our likelihood."""

    def run_sampler(self, *args: Any, **kwargs: Any) -> Any:
        returned = super().run_sampler(*args, **kwargs)
        if self.wavpsd_plan.samples and self.reweighting_configuration is None:
            _save_with_probabilities(self, self.result)
        return returned

    def reweight_result(self, *args: Any, **kwargs: Any) -> Any:
        if is_marginalized(reweighting_of(self).get("likelihood_type", self.likelihood_type)):
            return _save_with_probabilities(self, _reweighted(self))
        return super().reweight_result(*args, **kwargs)


PATCH = Patch(
    "bilby_pipe.data_analysis",
    "DataAnalysisInput",
    _Analysis,
    methods={
        "__init__": "args likelihood_type extra_likelihood_kwargs reweight_nested_samples",
        "run_sampler": "result result_directory result_format",
        "reweight_result": "parameter_generation request_cpus",
        "get_likelihood_and_priors_for_reweighting": "reweighting_configuration",
    },
)


def _save_with_probabilities(job: Any, result: Any) -> None:
    """Log each glitch candidate's posterior probability, and save the result with it."""
    records, posterior = result.meta_data["likelihood"]["wavpsd"], result.posterior
    counts = {name: len(records[name]["candidates"]["snr"]) for name in job.detectors}
    columns = {n: [f"{n}_glitch_{i}_probability" for i in range(counts[n])] for n in counts}
    if all(column in posterior for each in columns.values() for column in each):
        found = {name: posterior[each].mean() for name, each in columns.items()}
    else:  # Only a generation function adds those columns.
        rows = np.unique(np.linspace(0, len(posterior) - 1, _MOST_SAMPLES).astype(int))
        found = job.likelihood.glitch_probabilities(posterior.iloc[rows])
    for name, chances in found.items():
        records[name]["candidates"]["posterior_probability"] = chances.tolist()
        accounts.log(LOGGER, name, records[name])
    result.save_to_file(extension=job.result_format, overwrite=True, outdir=job.result_directory)


def _reweighted(job: Any) -> Any:
    """Return the reweighted result of a job that has sampled, and keep the first in a file."""
    first = job.result
    if "reweighting" in (first.meta_data.get("wavpsd") or {}):
        LOGGER.info("This result has been reweighted already")
        return first
    kept = str(Path(job.result_directory, f"{job.label}_first_run.{job.result_format}"))
    first.save_to_file(kept, True, outdir=job.result_directory, extension=job.result_format)
    LOGGER.info("Kept the result before reweighting in %s", kept)

    likelihood, given = job.get_likelihood_and_priors_for_reweighting()
    likelihood = likelihood or job.likelihood
    old_noise, noise = first.log_noise_evidence, likelihood.noise_log_likelihood()
    levelled = copy.copy(likelihood)
    levelled._noise_offset = (0 if first.use_ratio else old_noise) - noise
    source = copy.copy(first)
    source.meta_data, source.priors = dict(first.meta_data), first.priors.copy()
    # What was marginalised stays fixed, or its delta function would enter the evidence.
    source.priors.update({k: v for k, v in (given or {}).items() if v != job.priors.get(k)})
    source.nested_samples, before = _weighted_samples(job, source.priors)
    # The samples hold the old likelihood's values. Bilby's pool would hang on a ROQ likelihood.
    result, weights, *_ = bilby.core.result.reweight(
        source,
        label=job.label,
        new_likelihood=levelled,
        conversion_function=job.parameter_generation,
        npool=job.request_cpus,
        verbose_output=True,
        use_nested_samples=True,
    )
    result.posterior = result.posterior.drop(columns="weights")
    result.nested_samples = first._nested_samples
    if not result.use_ratio:
        result.posterior["log_likelihood"] += noise - old_noise
    result.log_bayes_factor = result.log_evidence - old_noise
    result.log_noise_evidence, result.log_evidence = noise, result.log_bayes_factor + noise
    record = {"version": wavpsd.__version__} | (result.meta_data.get("wavpsd") or {})
    record["reweighting"] = _efficiency(before, weights) | {"first_result": kept}
    result.meta_data |= {"likelihood": likelihood.meta_data, "wavpsd": record}
    return result


def _weighted_samples(job: Any, priors: Any) -> tuple[Any, Any]:
    """Return the job's samples with weights for other priors, and the weights that they had.

    Bilby cannot change the priors of weighted samples.
    """
    result = job.result
    columns = [*result.search_parameter_keys, "log_likelihood"]
    if job.reweight_nested_samples and job.sampler in ("dynesty", "nessai"):
        samples = result.nested_samples[[*columns, "weights"]]
    else:
        samples = result.posterior[columns].assign(weights=1 / len(result.posterior))
    fixed = {
        key: each.peak for key, each in result.priors.items() if isinstance(each, DeltaFunction)
    }
    values = {key: samples[key].to_numpy() for key in result.search_parameter_keys}
    old, new = (each.ln_prob(values, axis=0) for each in (result.priors, priors))
    changed = samples.assign(**fixed, log_prior=new, weights=samples["weights"] * np.exp(new - old))
    return changed[np.isfinite(new)].reset_index(drop=True), samples["weights"]


def _efficiency(*weights: Any) -> dict[str, float]:
    """Log and return the effective numbers of samples, given the weights before and after."""
    before, after = (np.exp(kish_log_effective_sample_size(np.log(w[w > 0]))) for w in weights)
    said = f"Reweighting left {after:.0f} effective samples of {before:.0f} ({after / before:.0%})"
    if after < _LEAST_SHARE * before:
        LOGGER.warning(
            "%s. The two likelihoods disagree, so the posterior may be incomplete; "
            "sample with the glitch-marginalised likelihood itself",
            said,
        )
    elif after < _FEWEST:
        LOGGER.warning("%s, which is too few for a 90%% interval; draw more samples", said)
    else:
        LOGGER.info("%s", said)
    return {"effective_samples": float(after), "effective_samples_before": float(before)}
