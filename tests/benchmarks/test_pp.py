"""The grid against Bilby's own likelihood, and a small P-P test."""

import bilby
import numpy as np
import pytest
from gwpy.timeseries import TimeSeries
from scipy import special, stats

import bilby_wavpsd
import real_data
from benchmarks.common import corpus_data
from benchmarks.posteriors import glitches, pp, pp_posterior
from benchmarks.posteriors.pp_posterior import DURATION, PARAMETERS, START
from wavpsd import testing

pytestmark = pytest.mark.slow
RATE = 1024


@pytest.fixture(scope="module")
def event():
    """A detector that holds a signal, its parameters, and the prior's greatest distance."""
    farthest = pp.grid().distance_at(12, testing.bucket(np.arange(2049) / DURATION))
    truth = pp_posterior.draw(farthest, np.random.default_rng(0))
    samples = testing.noise(testing.bucket, 64, 0, RATE)
    samples[24 * RATE : 32 * RATE] += pp_posterior.signal(truth, RATE, 8)
    strain = TimeSeries(samples, sample_rate=RATE, t0=START + DURATION - 32)
    detector = pp_posterior.interferometer(strain)
    bilby_wavpsd.set_psd(detector, strain, at="segment")
    return detector, truth, farthest


def test_the_grids_likelihood_is_bilbys(event):
    detector, truth, _ = event
    grid, distance = pp.grid(), truth["luminosity_distance"]
    likelihood = bilby.gw.GravitationalWaveTransient(
        [detector],
        pp_posterior.generator(DURATION, RATE),
        phase_marginalization=True,
        priors=bilby.gw.prior.BBHPriorDict({"phase": bilby.prior.Uniform(0, 2 * np.pi)}),
    )
    overlaps, norms = grid.products(detector)
    ours = pp_posterior.log_likelihood_ratio(overlaps, norms[:, None], distance)
    assert ours.max() > 50
    ranked = np.argsort(-ours, axis=None)
    for index in ranked[[0, 10, 100, 1000, 10_000, 100_000, -1]]:
        mass, spin, time = np.unravel_index(
            index, (grid.masses.size, grid.spins.size, grid.times.size)
        )
        point = {"chirp_mass": grid.masses[mass], "chi_eff": grid.spins[spin], "phase": 0.0}
        point |= {"geocent_time": grid.times[time], "luminosity_distance": distance}
        theirs = likelihood.log_likelihood_ratio(pp_posterior.for_bilby(point))
        assert ours.flat[index] == pytest.approx(theirs, abs=0.02)


def test_the_posterior_skips_only_what_is_negligible(event):
    detector, truth, farthest = event
    grid = pp.grid()
    posterior = grid.posterior(detector, farthest)
    edges = posterior["luminosity_distance"].edges
    overlaps, norms = (product.astype(float) for product in grid.products(detector))
    marginals = dict.fromkeys(pp_posterior.RANGES, 0)
    for distance in (edges[:-2:2] + edges[2::2]) / 2:
        logs = pp_posterior.log_likelihood_ratio(overlaps, norms[:, None], distance)
        weights = distance**2 * np.exp(logs - 100).reshape(grid.masses.size, grid.spins.size, -1)
        for name, others in zip(marginals, [(1, 2), (0, 2), (0, 1)], strict=True):
            marginals[name] += weights.sum(axis=others)
    for name, mass in marginals.items():
        assert posterior[name].cumulative[1:] == pytest.approx(mass.cumsum() / mass.sum(), abs=2e-3)
    assert all(0.001 < posterior[name].level(truth[name]) < 0.999 for name in PARAMETERS)


def test_a_small_pp_test(small, table):
    real_data.corpus()
    run = small("posteriors", "--only", "pp")
    rows = table(run, "calibration")
    assert [row[0] for row in rows] == ["Real"] * 3 + ["Gaussian"] * 4
    assert all(row[-1].endswith(f"of {pp.SMALL_COUNT}") for row in rows)
    assert (run.folder / "images" / "pp.png").stat().st_size > 20_000

    results = pp.measure(run)
    for result in results.values():
        assert stats.kstest(result["levels"][:, 2], "uniform", axis=0).pvalue.min() > 1e-3
    # Beside the true PSD on the same noise, so few injections can still show 5% in level.
    levels, widths = results["Gaussian"]["levels"], results["Gaussian"]["widths"]
    for arm in (1, 2):
        assert np.median(np.abs(levels[:, arm] - levels[:, 3])) < 0.03
        assert np.mean(widths[:, arm] / widths[:, 3]) == pytest.approx(1, abs=0.015)


def test_the_grids_likelihood_is_ours_beside_a_real_glitch(monkeypatch):
    real_data.corpus()
    for name, cells in {"chirp_mass": 6, "chi_eff": 3}.items():
        monkeypatch.setitem(pp_posterior._CELLS, name, cells)
    grid = pp_posterior.Grid(glitches.FAMILY)
    monkeypatch.setattr(glitches, "grid", lambda: grid)
    monkeypatch.setattr(glitches, "LAGS", (0.5, 0.5))
    (stretch,) = (s for s in corpus_data.stretches() if s.name == "GW190514_065416-H1")
    glitch = glitches.glitches_of(stretch)[0]
    assert glitch.snr > 100
    strain, *_ = glitches.inject(glitch, np.random.default_rng(0))
    likelihood = glitches.marginalised(strain)
    overlaps, norms, log_odds = grid.modelled(likelihood)
    assert np.sqrt(overlaps**2 / norms).max() > 8
    logs = pp_posterior.log_likelihood_ratio(overlaps, norms, 1000.0)
    logs = special.logsumexp(logs + log_odds[:, None, None], axis=0)
    likelihood.phase_marginalization = True
    differences = []
    for index in np.argsort(-logs, axis=None)[[0, 10, 100]]:
        mass, spin, time = np.unravel_index(index, (6, 3, grid.times.size))
        point = {"chirp_mass": grid.masses[mass], "chi_eff": grid.spins[spin]}
        point |= {"geocent_time": grid.times[time], "luminosity_distance": 1000.0}
        own = likelihood.log_likelihood_ratio(glitches.FAMILY.complete(point))
        differences.append(logs.flat[index] - own)
    # The grid leaves the candidates far from the signal as they are, which adds a constant.
    assert np.ptp(differences) < 1e-3 * abs(logs.max())
