"""Keep the weights and evidences right when bilby_pipe reweights to our likelihood.

Bilby assumes that both likelihoods agree on the noise alone. It takes the exponential of their
difference, which here can overflow, and it keeps the first run's Bayes factor and record.
"""

import copy
import functools
import sys
from collections.abc import Callable
from typing import Any

import bilby

from ._generation import is_marginalized, reweighting_of

_MARK = "_reweights_to_wavpsd"


def register() -> None:
    """Extend the analysis job. Further calls change nothing."""
    host = sys.modules["bilby_pipe.data_analysis"].DataAnalysisInput
    if not hasattr(host, _MARK):
        host.reweight_result = _by_ratios(host.reweight_result)
        setattr(host, _MARK, True)


def _by_ratios(reweight_result: Callable[[Any], None]) -> Callable[[Any], None]:
    @functools.wraps(reweight_result)
    def replacement(job: Any) -> None:
        if not is_marginalized(reweighting_of(job).get("likelihood_type")):
            return reweight_result(job)
        original = bilby.core.result.reweight
        bilby.core.result.reweight = functools.partial(_reweight, original)
        try:
            return reweight_result(job)
        finally:
            bilby.core.result.reweight = original

    return replacement


def _reweight(original: Callable[..., Any], result: Any, new_likelihood: Any, **rest: Any) -> Any:
    old_noise, noise = result.log_noise_evidence, new_likelihood.noise_log_likelihood()
    levelled = copy.copy(new_likelihood)
    levelled._noise_offset = (0 if result.use_ratio else old_noise) - noise
    # The samples hold the old likelihood's values. Bilby's pool would hang on a ROQ likelihood.
    result = original(result=result, new_likelihood=levelled, **rest | {"old_likelihood": None})
    if not result.use_ratio:
        result.posterior["log_likelihood"] += noise - old_noise
    result.log_bayes_factor = result.log_evidence - old_noise
    result.log_noise_evidence, result.log_evidence = noise, result.log_bayes_factor + noise
    result.meta_data["likelihood"] = new_likelihood.meta_data
    return result
