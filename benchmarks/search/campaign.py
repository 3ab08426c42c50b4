"""An injection campaign through stock pycbc_inspiral."""

import numpy as np

from benchmarks.common.runs import Run, Table
from benchmarks.search import campaign_jobs, campaign_pictures
from benchmarks.search.campaign_results import ARMS, COMPARISONS, TABLED_RATES, USUAL_RATE, Results
from benchmarks.search.campaign_search import SEARCHES

_LOUD_SNR = 12


def amounts(results: dict[str, Results]) -> Table:
    """Return how much was searched."""
    rows = [["Noise", "Stretches", "Background (s)", "Injections"]]
    for noise, result in results.items():
        figures = result.stretches, result.seconds, result.injections
        rows.append([noise.capitalize(), *(f"{figure:.0f}" for figure in figures)])
    return rows


def _headers(results: dict[str, Results]) -> list[str]:
    return [f"{noise.capitalize()}, 1 per {1 / r:.0f} s" for noise in results for r in TABLED_RATES]


def gains(results: dict[str, Results]) -> Table:
    """Return each arm's sensitive volume over a baseline's."""
    rows = [["Arm", "Over", *_headers(results)]]
    for arm, baseline in COMPARISONS:
        pairs = np.hstack([one.gain(arm, baseline, TABLED_RATES) for one in results.values()])
        rows.append([arm, baseline, *(f"{gain:+.1f} ± {error:.1f}%" for gain, error in pairs.T)])
    return rows


def thresholds(results: dict[str, Results]) -> Table:
    """Return each arm's thresholds, the loud signals it misses, and the injections' effect."""
    rows = [["Arm", *_headers(results), "Loud signals missed", "PSD raised by"]]
    for arm in ARMS:
        levels, missed, raised = [], [], []
        for result in results.values():
            own, outcomes = result.thresholds(arm, TABLED_RATES), result.outcomes[arm]
            loud = np.concatenate([one.recovered[one.snr > _LOUD_SNR] for one in outcomes])
            levels += [f"{level:.2f}" for level in own]
            missed += list(loud < own[TABLED_RATES.index(USUAL_RATE)])
            raised += [one.inflation - 1 for one in outcomes]
        rows.append([arm, *levels, f"{sum(missed)} of {len(missed)}", f"{np.median(raised):.1%}"])
    return rows


def report(run: Run) -> None:
    results = {}
    for noise, jobs in campaign_jobs.plan(run).items():
        campaign_jobs.search_all(run, noise, jobs, SEARCHES)
        results[noise] = Results.of(run, jobs)
    for table in (amounts, gains, thresholds):
        run.write_table(table.__name__, table(results))
    run.write_picture("campaign.png", campaign_pictures.against_rate(results))
