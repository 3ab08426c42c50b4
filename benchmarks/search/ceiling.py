"""The most that any PSD could gain: the simulated campaign with the true PSD."""

from dataclasses import replace

import numpy as np

from benchmarks.common.runs import Run, Table
from benchmarks.search import campaign_jobs
from benchmarks.search.campaign_results import TABLED_RATES, WAVELET, WELCH, Results
from benchmarks.search.campaign_search import TRUE

_STRETCHES = 20
KNOWN = "The true PSD"
ARMS = {WELCH: ("welch", False), WAVELET: ("wavelet", False), KNOWN: (TRUE, False)}


def jobs_of(run: Run) -> list[campaign_jobs.Job]:
    """Return some of the simulated stretches. PyCBC has no `psdvar` for a PSD from a file."""
    return [
        replace(job, name=f"ceiling-{job.name}", settings=replace(job.settings, psdvar=False))
        for job in campaign_jobs.plan(run)["simulated"][:_STRETCHES]
    ]


def report(run: Run) -> Table:
    jobs = jobs_of(run)
    campaign_jobs.search_all(run, "ceiling", jobs, [search for search, _ in ARMS.values()])
    results = Results.of(run, jobs, ARMS)
    print(f"{results.injections} injections, and {results.seconds:.0f} s of background")
    rows = [["Arm", "Over", *(f"1 per {1 / rate:.0f} s" for rate in TABLED_RATES)]]
    for baseline in WELCH, WAVELET:
        pairs = np.transpose(results.gain(KNOWN, baseline, TABLED_RATES))
        rows.append([KNOWN, baseline, *(f"{gain:+.1f} ± {error:.1f}%" for gain, error in pairs)])
    return rows
