"""Measure the time and memory of a job."""

import time
import tracemalloc
from collections.abc import Callable, Hashable, Mapping

Job = Callable[[], object]


def best_times(jobs: Mapping[Hashable, Job], repeats: int) -> dict[Hashable, float]:
    """Time the jobs in turn, so that a slow spell of the machine hits all alike."""
    best = dict.fromkeys(jobs, float("inf"))
    for _ in range(repeats):
        for name, job in jobs.items():
            start = time.process_time()
            job()
            best[name] = min(best[name], time.process_time() - start)
    return best


def peak_bytes(job: Job) -> int:
    """Return the most memory that a job holds at once."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
