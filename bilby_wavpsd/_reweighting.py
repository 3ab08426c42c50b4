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

    likelihood, priors = job.get_likelihood_and_priors_for_reweighting()
    likelihood = likelihood or job.likelihood
    old_noise, noise = first.log_noise_evidence, likelihood.noise_log_likelihood()
    levelled = copy.copy(likelihood)
    levelled._noise_offset = (0 if first.use_ratio else old_noise) - noise
    is_nested = job.reweight_nested_samples and job.sampler in ("dynesty", "nessai")
    source = _with_own_samples(first, is_nested)
    before = _effective(source.nested_samples["weights"]) if is_nested else len(source.posterior)
    # The samples hold the old likelihood's values. Bilby's pool would hang on a ROQ likelihood.
    result, weights, *_ = bilby.core.result.reweight(
        source,
        label=job.label,
        new_likelihood=levelled,
        new_prior=priors,
        old_prior=None if priors is None else first.priors,
        conversion_function=job.parameter_generation,
        npool=job.request_cpus,
        verbose_output=True,
        use_nested_samples=is_nested,
    )
    if not result.use_ratio:
        result.posterior["log_likelihood"] += noise - old_noise
    result.log_bayes_factor = result.log_evidence - old_noise
    result.log_noise_evidence, result.log_evidence = noise, result.log_bayes_factor + noise
    record = {"version": wavpsd.__version__} | (result.meta_data.get("wavpsd") or {})
    record["reweighting"] = _efficiency(before, _effective(weights)) | {"first_result": str(kept)}
    result.meta_data |= {"likelihood": likelihood.meta_data, "wavpsd": record}
    return result


def _with_own_samples(result: Any, is_nested: bool) -> Any:
    """Copy a result, with the columns that a likelihood and a prior need, and no others."""
    own, priors = copy.copy(result), result.priors
    own.meta_data, own.priors = dict(result.meta_data), copy.copy(priors)
    if is_nested:
        fixed = {
            key: priors[key].peak
            for key in priors
            if isinstance(priors[key], bilby.core.prior.DeltaFunction)
        }
        sampled = {
            key: result.nested_samples[key].to_numpy() for key in result.search_parameter_keys
        }
        own.nested_samples = result.nested_samples.assign(
            log_prior=priors.ln_prob(sampled, axis=0), **fixed
        )
    else:
        kept = [*priors, "log_prior", "log_likelihood"]
        own.posterior = result.posterior[[key for key in kept if key in result.posterior]].copy()
    return own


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
