"""Reweight a bilby_pipe run to our likelihood, with the weights and the evidences right.

bilby_pipe's own step assumes that both likelihoods agree on the noise alone, and here the
exponential of their difference can overflow. It also keeps the first run's Bayes factor and record,
and overwrites its result.
"""

import copy
import logging
from pathlib import Path
from typing import Any

import bilby
import numpy as np
from bilby.core.prior import DeltaFunction

import wavpsd

_LOGGER = logging.getLogger("bilby_pipe")
# With fewer effective samples, the end of a 90% interval is uncertain by a tenth of a deviation.
_FEWEST = 450
# With a smaller share of the first run's, the weights' variance is too large to be known well.
_LEAST_SHARE = 0.1


def reweighted(job: Any) -> Any:
    """Return the reweighted result of an analysis job that has sampled, and keep the first."""
    first = job.result
    if "reweighting" in (first.meta_data.get("wavpsd") or {}):
        _LOGGER.info("This result has been reweighted already")
        return first
    kept = Path(job.result_directory, f"{job.label}_first_run.{job.result_format}")
    first.save_to_file(
        str(kept), overwrite=True, outdir=str(kept.parent), extension=job.result_format
    )
    _LOGGER.info("Kept the result before reweighting in %s", kept)

    likelihood, given = job.get_likelihood_and_priors_for_reweighting()
    likelihood = likelihood or job.likelihood
    old_noise, noise = first.log_noise_evidence, likelihood.noise_log_likelihood()
    levelled = copy.copy(likelihood)
    levelled._noise_offset = (0 if first.use_ratio else old_noise) - noise
    source = copy.copy(first)
    source.meta_data, source.priors = dict(first.meta_data), first.priors.copy()
    # What was marginalised stays fixed, or its delta function would enter the evidence.
    source.priors.update({k: v for k, v in (given or {}).items() if v != job.priors.get(k)})
    samples = _weighted_samples(first, job)
    source.nested_samples = _with_priors(samples, first, source.priors)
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
    before = _effective(samples["weights"])
    if not result.use_ratio:
        result.posterior["log_likelihood"] += noise - old_noise
    result.log_bayes_factor = result.log_evidence - old_noise
    result.log_noise_evidence, result.log_evidence = noise, result.log_bayes_factor + noise
    record = {"version": wavpsd.__version__} | (result.meta_data.get("wavpsd") or {})
    record["reweighting"] = _efficiency(before, _effective(weights)) | {"first_result": str(kept)}
    result.meta_data |= {"likelihood": likelihood.meta_data, "wavpsd": record}
    return result


def _weighted_samples(result: Any, job: Any) -> Any:
    """Return the samples to reweight, with their likelihoods, weights and fixed parameters."""
    columns = [*result.search_parameter_keys, "log_likelihood"]
    if job.reweight_nested_samples and job.sampler in ("dynesty", "nessai"):
        samples = result.nested_samples[[*columns, "weights"]]
    else:
        samples = result.posterior[columns].assign(weights=1 / len(result.posterior))
    priors = result.priors.items()
    return samples.assign(**{k: v.peak for k, v in priors if isinstance(v, DeltaFunction)})


def _with_priors(samples: Any, result: Any, priors: Any) -> Any:
    """Weight some samples for other priors, which Bilby cannot do for weighted ones."""
    values = {key: samples[key].to_numpy() for key in result.search_parameter_keys}
    old, new = (each.ln_prob(values, axis=0) for each in (result.priors, priors))
    samples = samples.assign(log_prior=new, weights=samples["weights"] * np.exp(new - old))
    return samples[np.isfinite(new)].reset_index(drop=True)


def _effective(weights: Any) -> float:
    """Return Kish's effective number of samples."""
    scaled = np.asarray(weights) / np.max(weights)
    return float(scaled.sum() ** 2 / np.sum(scaled**2))


def _efficiency(before: float, after: float) -> dict[str, float]:
    said = f"Reweighting left {after:.0f} effective samples of {before:.0f} ({after / before:.0%})"
    if after < _LEAST_SHARE * before:
        _LOGGER.warning(
            "%s. The two likelihoods disagree, so the posterior may be incomplete; "
            "sample with the glitch-marginalised likelihood itself",
            said,
        )
    elif after < _FEWEST:
        _LOGGER.warning("%s, which is too few for a 90%% interval; draw more samples", said)
    else:
        _LOGGER.info("%s", said)
    return {"effective_samples": after, "effective_samples_before": float(before)}
