"""The five ways to a posterior."""

import functools
import subprocess
import tempfile
from collections.abc import Callable

import bilby
import numpy as np

import bilby_wavpsd
import wavpsd
from benchmarks.common import environments
from benchmarks.common.runs import ROOT, Arrays, Run
from benchmarks.rivals import cases, problem, sampler
from benchmarks.rivals.cases import Injection

LABELS = {
    "untreated": "Untreated",
    "gpbilby": "gpbilby",
    "antiglitch": "bilby-antiglitch",
    "marginalised": "Our likelihood",
    "cleaned": "Our cleaned frame",
}
_RIVALS = {"gpbilby": "gpbilby==0.0.1", "antiglitch": "bilby-antiglitch==0.1.0a1"}
#: One sampler for all. gpbilby imports bilby_pipe without requiring it.
_SHARED = ("bilby==2.8.3", "bilby_pipe==1.8.0", "emcee==3.1.6")


def posterior(run: Run, case: cases.Case, draw: int, method: str) -> Arrays:
    """Return one method's samples for one of a case's injections, and the true values."""
    random = np.random.Generator(run.random(case.name).bit_generator.jumped(draw))
    injection = cases.inject(case, random)
    seed = int(run.random(case.name, "sampler").integers(1, 2**31))
    if method in _RIVALS:
        found = _rival(run, method, injection, seed)
    else:
        set_up = functools.partial(_SET_UPS[method], injection)
        found = sampler.sample(set_up, injection.truth, seed)
    return found | {"truth": np.array([injection.truth[name] for name in problem.SCORED])}


def _rival(run: Run, method: str, injection: Injection, seed: int) -> Arrays:
    python = environments.python(run.folder.parent, _RIVALS[method], *_SHARED)
    with tempfile.TemporaryDirectory() as folder:
        inputs, output = f"{folder}/inputs.npz", f"{folder}/samples.npz"
        np.savez(
            inputs,
            segment=cases.segment_of(injection.strain),
            psd=injection.psd,
            farthest=injection.farthest,
            glitch_time=injection.glitch_time,
            seed=seed,
            **injection.truth,
        )
        command = python, "-E", "-W", "ignore", "-m", "benchmarks.rivals.theirs"
        subprocess.run([*command, method, inputs, output], cwd=ROOT, check=True)
        with np.load(output) as file:
            return dict(file)


def _ordinary(segment: np.ndarray, psd: np.ndarray, farthest: float) -> problem.Setup:
    priors = problem.priors(farthest)
    likelihood = bilby.gw.GravitationalWaveTransient(
        [problem.detector(segment, psd)],
        problem.generator(),
        priors=priors,
        phase_marginalization=True,
    )
    return likelihood.log_likelihood_ratio, priors


def _untreated(injection: Injection) -> problem.Setup:
    return _ordinary(cases.segment_of(injection.strain), injection.psd, injection.farthest)


def _marginalised(injection: Injection) -> problem.Setup:
    priors = problem.priors(injection.farthest)
    likelihood = bilby_wavpsd.GlitchMarginalizedLikelihood(
        [problem.detector(cases.segment_of(injection.strain))],
        problem.generator(),
        {"H1": wavpsd.NoiseModel(injection.strain)},
        priors=priors,
        phase_marginalization=True,
    )
    return likelihood.log_likelihood_ratio, priors


def _cleaned(injection: Injection) -> problem.Setup:
    priors = problem.priors(injection.farthest)
    mass, time = ((priors[n].minimum, priors[n].maximum) for n in ("chirp_mass", "geocent_time"))
    window = problem.detector(cases.segment_of(injection.strain)).strain_data.time_domain_window()
    models = {"H1": wavpsd.NoiseModel(injection.strain)}
    clean = wavpsd.clean_segment(models, problem.START, window, chirp_mass=mass, time=time)["H1"]
    return _ordinary(cases.segment_of(clean.strain), clean.spectrum.values, injection.farthest)


_SET_UPS: dict[str, Callable[[Injection], problem.Setup]] = {
    "untreated": _untreated,
    "marginalised": _marginalised,
    "cleaned": _cleaned,
}
