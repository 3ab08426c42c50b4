"""What bilby_pipe's analysis job does for wavpsd: it reweights, and weighs each glitch."""

import functools
import logging
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from wavpsd._hosts.adapter import accounts

from ._reweighting import reweighted
from ._settings import is_marginalized, planning, require

_MARK = "_reweights_to_wavpsd"
_LOGGER = logging.getLogger("bilby_pipe")
_MOST_SAMPLES = 2000  # for which the probabilities are worked out; their error is then about 0.01


def register() -> None:
    """Extend the analysis job. Further calls change nothing."""
    host = sys.modules["bilby_pipe.data_analysis"].DataAnalysisInput
    if not hasattr(host, _MARK):
        require(host, "run_sampler", "reweight_result", "get_likelihood_and_priors_for_reweighting")
        require(host, "result_directory", "parameter_generation")
        host.__init__ = planning(host.__init__)
        host.run_sampler = _sampling(host.run_sampler)
        host.reweight_result = _reweighting(host.reweight_result)
        setattr(host, _MARK, True)


def _sampling(run_sampler: Callable[[Any], None]) -> Callable[[Any], None]:
    @functools.wraps(run_sampler)
    def replacement(job: Any) -> None:
        run_sampler(job)
        if is_marginalized(job.likelihood_type) and job.reweighting_configuration is None:
            _finish(job, job.result)

    return replacement


def _reweighting(reweight_result: Callable[[Any], None]) -> Callable[[Any], None]:
    @functools.wraps(reweight_result)
    def replacement(job: Any) -> None:
        later = {key.replace("_", "-"): v for key, v in job.reweighting_configuration.items()}
        if is_marginalized(later.get("likelihood-type", job.likelihood_type)):
            _finish(job, reweighted(job))
        else:
            reweight_result(job)

    return replacement


def _finish(job: Any, result: Any) -> None:
    """Log each candidate's posterior probability, and save the result with it."""
    records, posterior = result.meta_data["likelihood"]["wavpsd"], result.posterior
    columns = {
        name: [
            f"{name}_glitch_{n}_probability" for n in range(len(records[name]["candidates"]["snr"]))
        ]
        for name in job.detectors
    }
    if all(column in posterior for each in columns.values() for column in each):
        found = {name: posterior[each].mean().to_numpy() for name, each in columns.items()}
    else:
        found = _worked_out(job, posterior)
    for name, chances in found.items():
        for sentence in accounts.posterior_sentences(name, records[name], chances.tolist()):
            _LOGGER.info("%s", sentence)
        records[name]["candidates"]["posterior_probability"] = chances.tolist()
    result.save_to_file(extension=job.result_format, overwrite=True, outdir=job.result_directory)


def _worked_out(job: Any, posterior: Any) -> Any:
    """Return the probabilities for samples that no generation function has given them."""
    rows = np.unique(np.linspace(0, len(posterior) - 1, _MOST_SAMPLES).astype(int))
    return job.likelihood.glitch_probabilities(posterior.iloc[rows])
