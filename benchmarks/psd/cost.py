"""Time and memory, as ratios within one run."""

import functools

import numpy as np
import pycbc.psd
from pycbc.types import TimeSeries

import wavpsd
from benchmarks.common.timing import Job, best_times, peak_bytes
from benchmarks.psd import contenders
from benchmarks.psd.accuracy import FIRST_SEED, Table
from benchmarks.psd.contenders import RATE
from wavpsd import testing

CURVE = testing.remembering(testing.detector)


def _jobs(strain: np.ndarray, rate: int) -> dict[str, Job]:
    series = TimeSeries(strain, delta_t=1 / rate, copy=False)
    jobs: dict[str, Job] = {
        name: functools.partial(wavpsd.estimate, strain, rate, name) for name in contenders.WAVELETS
    }
    jobs["Welch median"] = functools.partial(pycbc.psd.welch, series, 4 * rate, 2 * rate)
    return jobs


def speed() -> Table:
    """Time in units of PyCBC's median Welch, and peak memory in units of the input, on 512 s."""
    strain = testing.noise(CURVE, 512, FIRST_SEED)
    glitchy = strain + testing.glitches(CURVE, 512, 48, FIRST_SEED)
    jobs = _jobs(strain, RATE) | {
        "Welch mean": functools.partial(
            pycbc.psd.welch, TimeSeries(strain, 1 / RATE), 4 * RATE, 2 * RATE, avg_method="mean"
        ),
        "wavelet-adaptive, 48 glitches": functools.partial(wavpsd.estimate, glitchy, RATE),
        "memspectrum": functools.partial(contenders.maximum_entropy, strain),
    }
    times = best_times(jobs, repeats=5)
    return [["Estimator", "Time", "Peak memory"]] + [
        [
            name,
            f"{times[name] / times['Welch median']:.2f}",
            f"{peak_bytes(job) / strain.nbytes:.1f}",
        ]
        for name, job in jobs.items()
    ]


def growth() -> Table:
    """Time for each sample, in units of Welch's on the shortest data, and peak memory."""
    durations = (80, 320, 1280, 5120)
    whole = testing.noise(testing.detector, durations[-1], FIRST_SEED)
    glitches = testing.glitches(CURVE, durations[0], 8, FIRST_SEED)
    rows: dict[str, list[str]] = {}
    unit = None
    for seconds in durations:
        strain = whole[: seconds * RATE]
        jobs, glitchy = _jobs(strain, RATE), strain + np.resize(glitches, strain.size)
        jobs["wavelet-adaptive, a glitch every 10 s"] = functools.partial(
            wavpsd.estimate, glitchy, RATE
        )
        times = best_times(jobs, repeats=5 if seconds < 1000 else 2)
        unit = unit or times["Welch median"] / seconds
        for name, job in jobs.items():
            cell = f"{times[name] / seconds / unit:.2f} ({peak_bytes(job) / strain.nbytes:.1f})"
            rows.setdefault(name, [name]).append(cell)
    return [["Estimator", *(f"{seconds} s" for seconds in durations)], *rows.values()]
