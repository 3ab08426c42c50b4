"""The CPU time of one call of GlitchMarginalizedLikelihood, over that of Bilby's likelihood."""

import logging

import bilby
import numpy as np
from gwpy.timeseries import TimeSeries

import bilby_wavpsd
import wavpsd
from benchmarks.common import corpus_data, timing
from benchmarks.common.runs import Run, Table
from benchmarks.posteriors import pp_posterior
from wavpsd import testing

DETECTORS = ("H1", "L1")
CHIRP_MASSES = {4: (20, 60), 64: (2.5, 4)}  # by the segment's duration
END, SECONDS, EVENT = 72, 96, 56  # of the segment, of the strain, and GW191109 in it
_CALLS = {4: 100, 64: 10}


def blip() -> tuple[dict[str, TimeSeries], dict, float]:
    """Return simulated strain with a glitch in H1, a signal to protect, and the band's top."""
    noise = {
        name: testing.noise(testing.detector, SECONDS, n, 2048) for n, name in enumerate(DETECTORS)
    }
    noise["H1"] += testing.burst(testing.detector, SECONDS, END - 2.5, 50, 100, 0.005, 2048)
    strains = {name: TimeSeries(x, sample_rate=2048, t0=0) for name, x in noise.items()}
    return strains, {"mass1": 35, "mass2": 35, "time": END - 2}, 896


def scattering() -> tuple[dict[str, TimeSeries], dict, float]:
    """Return the same for GW191109, which has scattered light throughout, in both detectors."""
    found = {s.name[-2:]: s for s in corpus_data.stretches() if s.name.startswith("GW191109")}
    start = END - 2 - EVENT
    strains = {
        n: TimeSeries(found[n].samples, sample_rate=found[n].rate, t0=start) for n in DETECTORS
    }
    return strains, {"mass1": 80, "mass2": 60, "time": END - 2}, 400


def times(strains: dict, models: dict, highest: float, duration: int, run: Run) -> dict:
    """Return each likelihood's seconds for one call, at the same points of a wide prior."""
    detectors, rate = (
        bilby.gw.detector.InterferometerList(DETECTORS),
        strains["H1"].sample_rate.value,
    )
    start = max(END - duration, strains["H1"].t0.value)
    for detector in detectors:
        detector.strain_data.roll_off, detector.maximum_frequency = 0.4, highest
        segment = strains[detector.name].crop(start, start + duration)
        detector.set_strain_data_from_gwpy_timeseries(segment)
    source = pp_posterior.generator(duration, rate, approximant="IMRPhenomXPHM")
    priors = bilby.gw.prior.BBHPriorDict()
    del priors["mass_1"], priors["mass_2"]
    priors["chirp_mass"] = bilby.prior.Uniform(*CHIRP_MASSES[duration])
    priors["geocent_time"] = END - 2.0
    bilby.core.utils.random.seed(run.seed)
    points = [priors.sample() for _ in range(2 if run.small else _CALLS[duration])]
    likelihoods = {
        "theirs": bilby.gw.GravitationalWaveTransient(detectors, source),
        "ours": bilby_wavpsd.GlitchMarginalizedLikelihood(detectors, source, models),
    }
    jobs = {
        name: lambda each=each: np.array([each.log_likelihood_ratio(point) for point in points])
        for name, each in likelihoods.items()
    }
    best = timing.best_times(jobs, 1 if run.small else 7)
    return {name: seconds / len(points) for name, seconds in best.items()}


def report(run: Run) -> Table:
    logging.getLogger("bilby").setLevel(logging.ERROR)
    rows = [["Data", *(f"{duration} s" for duration in CHIRP_MASSES)]]
    for label, case in {"One short glitch": blip, "GW191109's scattered light": scattering}.items():
        strains, trigger, highest = case()
        models = {name: wavpsd.NoiseModel(each, protect=trigger) for name, each in strains.items()}
        found = [times(strains, models, highest, duration, run) for duration in CHIRP_MASSES]
        cells = [f"{t['ours'] / t['theirs']:.2f} (of {1e3 * t['theirs']:.1f} ms)" for t in found]
        rows.append([f"{label}, to {highest} Hz", *cells])
    return rows
