"""Review the P-P grid's posteriors of precessing mergers, beside real glitches and far from any."""

import itertools
import logging

import bilby
import numpy as np
from scipy import stats

from benchmarks.common import corpus_data
from benchmarks.common.runs import Arrays, Run, Table
from benchmarks.posteriors import glitches, pp_posterior
from benchmarks.posteriors.glitches import FAMILY, Glitch, grid
from benchmarks.posteriors.pp_posterior import DURATION, MERGER, PARAMETERS, START
from wavpsd._api.inner_product import Segment
from wavpsd._review.assessment import assess
from wavpsd._review.run import DetectorData, FinishedRun, protected, representative

FULL_COUNTS, SMALL_COUNT = {"quiet": 150, "glitch": 120}, 2
_SAMPLES, _DISTANCES = 2000, 256
_NEGLIGIBLE = 20  # of the log likelihood, under its peak
_CLEAR = 5.0  # seconds from a quiet merger to any glitch
_SCORED = "scored"  # names random numbers other than those on which the rules were developed


def sampled(detector, farthest: float, random: np.random.Generator) -> tuple:
    """Return the grid's marginals, samples of its posterior, and their signals over the band."""
    passes = []

    def products(detector, rows=slice(None), step=1):
        passes.append((rows, *grid().products(detector, rows, step)))
        return passes[-1][1][None], passes[-1][2][None, :, None], np.zeros(1)

    marginals = grid().posterior(detector, farthest, products)
    rows, overlaps, norms = passes[-1]
    distances = farthest * np.linspace(1 / pp_posterior.FARTHEST_OVER_NEAREST, 1, _DISTANCES)
    amplitudes = pp_posterior._REFERENCE_DISTANCE / distances
    best = np.clip(overlaps / norms[:, None], amplitudes[-1], amplitudes[0])
    peaks = best * overlaps - best**2 * norms[:, None] / 2
    templates, times = np.nonzero(peaks > peaks.max() - _NEGLIGIBLE)
    logs = pp_posterior.log_likelihood_ratio(
        overlaps[templates, times][:, None], norms[templates][:, None], distances
    )
    weights = (np.exp(logs - logs.max()) * distances**2).ravel()
    drawn = random.choice(weights.size, _SAMPLES, p=weights / weights.sum())
    cells, far = np.divmod(drawn, _DISTANCES)
    templates, times = rows[templates[cells]], times[cells]
    signals = np.conj(grid()._conjugates[templates] * grid()._shifts.T[times])
    signals = signals * (float(grid()._scale) * amplitudes[far])[:, None]
    band = detector.frequency_mask
    weighted = detector.frequency_domain_strain[band] / detector.power_spectral_density_array[band]
    matched = 4 / DURATION * signals.conj() @ weighted
    signals *= np.exp(1j * random.vonmises(np.angle(matched), np.abs(matched)))[:, None]
    masses, spins = np.divmod(templates, grid().spins.size)
    columns = grid().masses[masses], grid().spins[spins], distances[far], grid().times[times]
    samples = dict(zip(PARAMETERS, columns, strict=True))
    return marginals, samples | {"log_likelihood": logs.ravel()[drawn]}, signals


def injected(place: Glitch, random: np.random.Generator) -> tuple[FinishedRun, bool]:
    """Return the run of an injection, and whether its truth is outside the 99.9% region."""
    strain, _, truth, farthest = glitches.inject(place, random)
    detector, rate = pp_posterior.interferometer(strain), place.stretch.rate
    window = detector.strain_data.time_domain_window()
    density = corpus_data.off_source_welch(
        strain.value, rate, round(START - strain.t0.value), window
    )
    detector.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
        frequency_array=detector.frequency_array, psd_array=density
    )
    marginals, samples, signals = sampled(detector, farthest, random)
    levels = np.array([marginals[name].level(truth[name]) for name in PARAMETERS])
    outside = np.any(2 * np.abs(levels - 0.5) > 0.999)
    segment = Segment(
        detector.frequency_domain_strain, detector.frequency_mask, START, float(rate), window
    )
    observed, rows = (
        DetectorData(segment, density, strain),
        representative(samples["log_likelihood"]),
    )
    whole = np.zeros((len(signals), density.size), complex)
    whole[:, detector.frequency_mask] = signals
    likeliest = FAMILY.complete({name: samples[name][rows[0]] for name in PARAMETERS})
    varying = {name: samples[name] for name in PARAMETERS if np.ptp(samples[name]) > 0}
    if not varying:  # a loud glitch can put the whole posterior in one cell
        cell = np.diff(grid().masses[:2])
        varying = {"chirp_mass": samples["chirp_mass"] + cell * random.uniform(-0.5, 0.5, _SAMPLES)}
    band = detector.frequency_mask
    residuals = detector.frequency_domain_strain[band] - signals / 2
    recorded = 4 / DURATION * (signals.conj() * residuals).real @ (1 / density[band])
    analysis = FinishedRun(
        place.stretch.name,
        {"H1": observed},
        varying,
        [{"H1": whole}],
        {"H1": {"protect": protected("H1", observed, whole[rows], likeliest)}},
        recorded,
    )
    return analysis, bool(outside)


def analyse(place: Glitch, random: np.random.Generator) -> Arrays:
    """Tell whether an injection's posterior is biased, and what its review says."""
    analysis, outside = injected(place, random)
    _, _, _, evidence, verdict, _ = assess(analysis)
    return {
        "outside": np.array(outside),
        "conclusion": np.array(verdict.conclusion),
        "verdict": np.array(f"{place.stretch.name} {place.time:.1f} {verdict.text}"),
        "residual": np.array(bool(evidence.failed)),
        "ratios": np.array(
            [[s.shift / s.chance for s in evidence.treatments[k].shifts.values()] for k in (0, -1)]
        ),
    }


def places(run: Run) -> dict[str, list[Glitch]]:
    """Return the glitches, and times that are far from any, in a random order."""
    found: dict[str, list[Glitch]] = {"quiet": [], "glitch": []}
    for stretch in corpus_data.stretches():
        found["glitch"] += (own := glitches.glitches_of(stretch))
        # Only a stretch's loudest glitches are listed, and none near its ends.
        if stretch.seconds >= 40 and len(own) < glitches._MOST_EACH:
            times = np.add(stretch.segment_starts(DURATION)[1:-1], MERGER - START)
            clear = [t for t in times if all(abs(t - each.time) > _CLEAR for each in own)]
            found["quiet"] += [Glitch(stretch, time, 0) for time in clear]
    return {
        kind: [own[index] for index in run.random(_SCORED, kind).permutation(len(own))]
        for kind, own in found.items()
    }


def _shares(conclusions: np.ndarray) -> list[str]:
    if not conclusions.size:
        return ["none", "", ""]
    count, size = int(np.sum(conclusions == "concern")), conclusions.size
    low, high = stats.binomtest(count, size).proportion_ci(0.9)
    untold = str(np.sum(conclusions == "could-not-tell"))
    return [f"{count} of {size}, {count / size:.0%}", f"{low:.0%} to {high:.0%}", untold]


def report(run: Run) -> Table:
    logging.getLogger("bilby").setLevel(logging.ERROR)
    results = {}
    for kind, own in places(run).items():
        count = SMALL_COUNT if run.small else FULL_COUNTS[kind]
        turns = enumerate(itertools.islice(itertools.cycle(own), count))
        items = {str(n): (place, run.random(_SCORED, kind, n)) for n, place in turns}
        results[kind] = run.results(kind, lambda item: analyse(*item), items)
    found, outside = (
        np.array([one[key] for one in results["glitch"]]) for key in ("conclusion", "outside")
    )
    quiet = results["quiet"]
    ratios = np.hstack([one["ratios"] for one in quiet])
    print("Shift over chance, rms, for the PSD and the low band:", np.sqrt(np.mean(ratios**2, 1)))
    print("And the largest:", np.abs(ratios).max(axis=1))
    print("Failed residuals in quiet noise:", sum(one["residual"] for one in quiet))
    return [
        ["Signals", "A concern", "90% interval", "Could not tell"],
        ["Beside a glitch, with the truth outside the 99.9% region", *_shares(found[outside])],
        ["Beside a glitch, with the truth inside it", *_shares(found[~outside])],
        ["In quiet real noise", *_shares(np.array([one["conclusion"] for one in quiet]))],
    ]
