"""Accuracy on known spectra and on held-out detector data."""

import functools
from collections.abc import Callable

import numpy as np
from scipy import signal

import wavpsd
from benchmarks.common.runs import Run
from benchmarks.psd import contenders
from benchmarks.psd.contenders import RATE
from wavpsd import testing
from wavpsd.testing import open_data

Table = list[list[str]]
# Seconds, draws and glitches.
CASES = {"32 s": (32, 16, 0), "128 s": (128, 6, 0), "512 s": (512, 3, 0)}
CASES["128 s, 12 glitches"] = (128, 6, 12)
FIRST_SEED = 1000  # well clear of the tests' seeds
COVERAGE_SEED = 5000  # and of those on which the band's constants were chosen


def best_quality(
    rivals: list[contenders.Contender], strains: list[np.ndarray], curve: Callable
) -> np.ndarray:
    """Return the mean SNR loss and SNR variance of whichever rival loses least."""
    scores = [
        [testing.filter_quality(psd.frequencies, psd.values, curve) for psd in map(rival, strains)]
        for rival in rivals
    ]
    return min(np.mean(scores, axis=1), key=lambda score: score[0])


@functools.cache
def simulated(curve_name: str, case: str) -> dict[str, np.ndarray]:
    """Return each contender's mean SNR loss and SNR variance."""
    curve = testing.remembering(testing.CURVES[curve_name])
    seconds, draws, glitches = CASES[case]
    strains = [
        testing.noise(curve, seconds, seed) + testing.glitches(curve, seconds, glitches, seed)
        for seed in range(FIRST_SEED, FIRST_SEED + draws)
    ]
    everyone = contenders.with_best_welch(seconds)
    return {name: best_quality(rivals, strains, curve) for name, rivals in everyone.items()}


def _simulated_table(column: int, scale: float, digits: int) -> Table:
    names = list(simulated("lines", "32 s"))
    return [["Curve", "Data", *names]] + [
        [curve, case, *(f"{scale * row[column]:.{digits}f}" for row in scores.values())]
        for curve in testing.CURVES
        for case in CASES
        for scores in [simulated(curve, case)]
    ]


def snr_loss(run: Run) -> Table:
    """Per cent of an inspiral's SNR that is lost. The manual shows one curve and one length."""
    header, *rows = table = _simulated_table(0, 100, 3)
    run.write_table("every-loss", table)
    rows = [row for row in rows if row[0] == "lines" or row[1] == "32 s"]
    shown = [header, *(row for row in rows if row[1] != "128 s")]
    hidden = [header.index(name) for name in ("Welch median, best length", "Welch mean")]
    return np.delete(shown, hidden, axis=1).tolist()


def snr_variance() -> Table:
    """The range of the normalised SNR's variance over the curves."""
    table = [["Estimator", *CASES]]
    for name in simulated("lines", "32 s"):
        values = [[simulated(c, case)[name][1] for c in testing.CURVES] for case in CASES]
        table.append([name, *(f"{min(row):.3f} to {max(row):.3f}" for row in values)])
    return table


def _segment_estimators() -> dict[str, list[Callable]]:
    """Return the ways in which each contender gives the expected periodogram under a window."""

    def spread(contender: contenders.Contender) -> Callable:
        return lambda strain, window: contender(strain).for_segment(window).values

    def matched(average: str, seconds: int) -> Callable:
        def estimate(strain: np.ndarray, window: np.ndarray) -> np.ndarray:
            own = signal.get_window(("tukey", 0.8 / seconds), seconds * RATE)
            spectrum = contenders.welch(strain, average, seconds, own)
            return spectrum.on_grid(RATE / window.size).values

        return estimate

    ways = {name: list(map(spread, row)) for name, row in contenders.with_best_welch(32).items()}
    for average in ("median", "mean"):
        ways[f"Welch {average}"] = [matched(average, 4)]
        ways[f"Welch {average}, best length"] += [matched(average, n) for n in (1, 2, 4)]
    return ways


def held_out() -> Table:
    """Excess and power of 4 s of real data, whitened with the PSD of the other 28 s."""
    groups = {
        "LIGO, quiet (5 files)": open_data.QUIET,
        "L1, GW170817 glitch": [open_data.L1_GW170817],
        "Virgo, not stationary": ["V-V1_GWOSC_4KHZ_R1-1187008867-32.hdf5"],
    }
    table = [["Estimator", *groups]]
    for name, ways in _segment_estimators().items():
        table.append([name])
        for files in groups.values():
            scores = [[testing.held_out(way, open_data.strain(f)) for f in files] for way in ways]
            least, power = min(np.mean(scores, axis=1), key=lambda score: score[0])
            table[-1].append(f"{least:.4f} ({power:.3f})")
    return table


def coverage() -> Table:
    """How often the true spectrum lies in wavelet-adaptive's 68% and 90% bands."""
    durations = {32: 200, 128: 120, 512: 96}
    table = [["Curve", *(f"{seconds} s" for seconds in durations)]]
    for name, curve in testing.CURVES.items():
        curve, row = testing.remembering(curve), [name]
        for seconds, draws in durations.items():
            shares = []
            for seed in range(COVERAGE_SEED, COVERAGE_SEED + draws):
                spectrum = wavpsd.estimate(testing.noise(curve, seconds, seed), RATE)
                shares.append([testing.coverage(spectrum, curve, p) for p in (0.68, 0.9)])
            row.append(", ".join(f"{share:.0%}" for share in np.mean(shares, axis=0)))
        table.append(row)
    return table
