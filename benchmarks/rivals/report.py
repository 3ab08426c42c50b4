"""Coverage, width and cost, by method and kind of glitch."""

import itertools
import logging
from collections.abc import Callable

import numpy as np

from benchmarks.common.runs import Arrays, Run, Table
from benchmarks.rivals import cases, methods, sampler
from benchmarks.rivals.problem import SCORED

DRAWS = 3  # injections on each glitch
REFERENCE = "marginalised"
_KINDS = {
    "all": (cases.BLIP, cases.SCATTERING),
    "blips": (cases.BLIP,),
    "scattering": (cases.SCATTERING,),
}

#: For each case and method, the posterior of each injection.
Results = dict[cases.Case, dict[str, list[Arrays]]]


def measure(run: Run) -> Results:
    """Return every posterior. All the methods finish one injection before the next begins."""
    logging.getLogger("bilby").setLevel(logging.ERROR)
    chosen, draws = (cases.CASES[:5], 1) if run.small else (cases.CASES, DRAWS)
    items = {
        f"{case.name}-{draw}-{method}": (case, draw, method)
        for draw, case, method in itertools.product(range(draws), chosen, methods.LABELS)
    }
    found = run.results("posterior", lambda item: methods.posterior(run, *item), items)
    results: Results = {case: {method: [] for method in methods.LABELS} for case in chosen}
    for (case, _, method), posterior in zip(items.values(), found, strict=True):
        results[case][method].append(posterior)
    return results


def intervals(posterior: Arrays) -> np.ndarray:
    """Return the ends of the central 90% intervals, as [end, parameter]."""
    return np.quantile([posterior[name] for name in SCORED], [0.05, 0.95], axis=1)


def coverage(posterior: Arrays) -> float:
    """Return the fraction of the intervals that hold the truth."""
    low, high = intervals(posterior)
    return np.mean((low <= posterior["truth"]) & (posterior["truth"] <= high))


def log_width(posterior: Arrays) -> float:
    """Return the mean logarithm of the intervals' lengths."""
    return np.log(np.ptp(intervals(posterior), axis=0)).mean()


def log_seconds(posterior: Arrays) -> float:
    """Return the logarithm of the CPU time."""
    return np.log(posterior["seconds"])


def table(results: Results) -> Table:
    """Give each method's coverage, and its width and CPU time over those of our likelihood.

    The ratios are geometric means. The intervals beside one glitch are correlated, so each
    standard error is taken over glitches.
    """
    rows = [["", *methods.LABELS.values()]]
    for label, kinds in _KINDS.items():
        found = (_mean(100 * _by_glitch(results, kinds, m, coverage)) for m in methods.LABELS)
        rows.append([f"Coverage, {label}", *(f"{mean:.0f}±{error:.0f}%" for mean, error in found)])
    for title, score, digits in (("Width", log_width, 2), ("CPU", log_seconds, 1)):
        for label, kinds in _KINDS.items():
            rows.append([f"{title}, {label}"])
            reference = _by_glitch(results, kinds, REFERENCE, score)
            for method in methods.LABELS:
                log, error = _mean(_by_glitch(results, kinds, method, score) - reference)
                cell = f"{np.exp(log):.{digits}f}±{np.exp(log) * error:.{digits}f}"
                rows[-1].append("1" if method == REFERENCE else cell)
    return rows


def _by_glitch(
    results: Results, kinds: tuple[str, ...], method: str, score: Callable[[Arrays], float]
) -> np.ndarray:
    """Return a method's mean score beside each glitch of some kinds."""
    chosen = (found[method] for case, found in results.items() if case.kind in kinds)
    return np.mean([[score(each) for each in posteriors] for posteriors in chosen], axis=1)


def _mean(values: np.ndarray) -> tuple[float, float]:
    """Return a mean and its standard error."""
    return values.mean(), values.std(ddof=1) / np.sqrt(values.size)


def scores(run: Run) -> Table:
    return table(measure(run))


def each(run: Run) -> Table:
    """List every posterior: its medians less the truth, in standard deviations, and its cost."""
    rows = [["Glitch", "Kind", "Draw", "Method", *SCORED, "Width", "CPU seconds", "Converged"]]
    for case, found in measure(run).items():
        for (draw, ours), method in itertools.product(enumerate(found[REFERENCE]), found):
            posterior = found[method][draw]
            samples = np.array([posterior[name] for name in SCORED])
            offsets = (np.median(samples, axis=1) - posterior["truth"]) / samples.std(axis=1)
            rows.append(
                [
                    *(case.name, case.kind, str(draw), methods.LABELS[method]),
                    *(f"{offset:+.1f}" for offset in offsets),
                    f"{np.exp(log_width(posterior) - log_width(ours)):.2f}",
                    f"{posterior['seconds']:.1f}",
                    "Yes" if posterior["effective"] >= sampler.ENOUGH else "No",
                ]
            )
    return rows
