"""The tables and pictures of the corpus's scores."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats
from tqdm import tqdm

import wavpsd
from benchmarks.common import corpus_data, runs
from benchmarks.common.corpus_data import Stretch
from benchmarks.common.runs import OURS, THIRD, WELCH, Arrays, Run
from benchmarks.corpus import corpus_scores
from benchmarks.corpus.corpus_scores import (
    FILTERS,
    LOUD,
    SEGMENT_PSDS,
    SIGMAS,
    TREATMENTS,
    WEIGHTINGS,
)

# Two quiet stretches, a blip and scattered light.
SMALL = ("GW170104-H1", "GW170104-L1", "GW190514_065416-H1", "GW191109_010717-L1")


def _stretches(run: Run, least_seconds: int = 0) -> list[Stretch]:
    return [s for s in corpus_data.stretches(least_seconds) if not run.small or s.name in SMALL]


def _scores(run: Run, score: Callable[[Stretch], Arrays], least_seconds: int = 0) -> list[Arrays]:
    return run.results(score.__name__, score, {s.name: s for s in _stretches(run, least_seconds)})


def _mean(run: Run, parts: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of all the stretches' rows, and its bootstrap error over stretches."""
    counts = runs.resamplings(len(parts), run.random("bootstrap"))
    sums, sizes = np.array([part.sum(axis=0) for part in parts]), [len(part) for part in parts]
    means = np.tensordot(counts / (counts @ sizes)[:, None], sums, 1)
    return sums.sum(axis=0) / sum(sizes), means.std(axis=0)


def _log_gains(scores: list[Arrays]) -> list[np.ndarray]:
    logs = [3 * np.log(one["norm"] / np.sqrt(one["variance"])) for one in scores]
    return [one - one[:, :1] for one in logs]


def volume_gains(run: Run) -> tuple[np.ndarray, np.ndarray]:
    """Return each filter's gain in volume over the first and its error, in per cent."""
    logs, errors = _mean(run, _log_gains(_scores(run, corpus_scores.held_out_filter, 90)))
    return 100 * np.expm1(logs), 100 * errors * np.exp(logs)


def large_errors(run: Run) -> tuple[np.ndarray, np.ndarray]:
    """Return the per cent of errors past SIGMAS and its error, as [PSD, weighting, size]."""
    scores = _scores(run, corpus_scores.parameter_errors, 48)
    return _mean(run, [100 * one["past"] for one in scores])


def draw_large_errors(axes: Axes, past: np.ndarray, curves: dict[int, tuple[str, str]]) -> None:
    """Draw the spin-like parameter's errors, given some of the PSDs' labels and colours."""
    for psd, (label, colour) in curves.items():
        shares = np.where(past[psd, -1] > 0, past[psd, -1] / 100, np.nan)
        axes.semilogy(SIGMAS, shares, c=colour, lw=2, label=label)
    axes.semilogy(SIGMAS, 2 * stats.norm.sf(SIGMAS), "k:", label="Gaussian noise")
    axes.set(xlim=(0, SIGMAS[-1]), ylim=(1e-6, 1), ylabel="Share of errors that are larger")
    axes.set_xlabel("Error of a spin-like parameter, in claimed sigma")
    axes.legend(loc="upper right", fontsize=10, handler_map=None)  # GWpy's would thicken the lines


def volume(run: Run) -> None:
    """The sensitive volume that a PSD from one half of a stretch gives in the other."""
    scores = _scores(run, corpus_scores.held_out_filter, 90)
    gains, errors = volume_gains(run)
    variances, _ = _mean(run, [one["variance"] for one in scores])
    rows = [[f"PSD ({len(scores)} stretches)", "Sensitive volume", "Variance of the SNR"]]
    for name, gain, error, variance in zip(FILTERS, gains, errors, variances, strict=True):
        change = f"{gain:+.1f} ± {error:.1f}%"
        rows.append([name, change if len(rows) > 1 else "", f"{variance:.3f}"])
    run.write_table("volume", rows)


def errors(run: Run) -> None:
    """Whether the error bars that a likelihood claims are true."""
    scores = _scores(run, corpus_scores.parameter_errors, 48)
    past, past_error = large_errors(run)
    doubled, _ = _mean(run, [100 * (one["variance"] > 2) for one in scores])
    precision, _ = _mean(run, [one["precision"] for one in scores])
    three, five = np.searchsorted(SIGMAS, [3, 5])
    segments = sum(len(one["variance"]) for one in scores)
    rows = [[f"PSD ({segments} segments)", "Parameter", "Past 3 sigma", "Past 5 sigma"]]
    rows[0] += ["Variance over 2", "Claimed precision"]
    for kind, weighting in enumerate(WEIGHTINGS):
        for psd, name in enumerate(SEGMENT_PSDS):
            shares, spread = past[psd, kind], past_error[psd, kind]
            cells = [f"{shares[three]:.2f} ± {spread[three]:.2f}%"]
            cells += [f"{shares[five]:.4f} ± {spread[five]:.4f}%", f"{doubled[psd, kind]:.1f}%"]
            rows.append([name, weighting, *cells, f"{precision[psd, kind]:.3f}"])
    run.write_table("every-error", rows)
    shown = [rows[0], *rows[-len(SEGMENT_PSDS) :]]  # the spin, which is the harder test
    run.write_table("errors", np.delete(shown, [1, 4], axis=1).tolist())

    figure = Figure(figsize=(8, 3.8), layout="constrained")
    labels = [name.replace("`", "") for name in SEGMENT_PSDS]
    curves = zip(labels, (WELCH, OURS, "#4d9f70", THIRD), strict=True)
    draw_large_errors(figure.subplots(), past, dict(enumerate(curves)))
    run.write_picture("corpus-errors.png", figure)


def glitches(run: Run) -> None:
    """What subtraction leaves of each loud glitch, and of a signal beside it."""
    scores = [one for one in _scores(run, corpus_scores.glitch_removal) if one["loudest"].size]
    loudest = np.concatenate([one["loudest"] for one in scores])
    rows = [["", f"Stretches with a tile over SNR {LOUD}", "Loudest tile"]]
    for name, snrs in zip(TREATMENTS, loudest.T, strict=False):
        rows.append([name, f"{np.sum(snrs >= LOUD)}", f"{snrs.max():.1f}"])
    run.write_table("glitches", rows)

    sigmas = np.concatenate([one["errors"] for one in scores])
    wrong, error = _mean(run, [100 * (one["errors"] > 3) for one in scores])
    rows = [[f"{len(sigmas)} signals", "Median error, in sigma", "Past 3 sigma"]]
    for index, name in enumerate(TREATMENTS):
        median = np.median(sigmas[:, index])
        rows.append([name, f"{median:.1f}", f"{wrong[index]:.0f} ± {error[index]:.0f}%"])
    run.write_table("beside", rows)


def speed(run: Run) -> None:
    """Each method's time over that of PyCBC's median Welch."""
    stretches = _stretches(run)
    seconds = np.array(
        [corpus_scores.timings(s, 3) for s in tqdm(stretches, "speed", mininterval=2)]
    )
    ratios, total = seconds / seconds[:, :1], seconds.sum(axis=0)
    rows = [[f"Method ({len(stretches)} stretches)", "In all", "Median stretch", "Worst stretch"]]
    for index, name in enumerate(wavpsd.methods(), 1):
        figures = total[index] / total[0], np.median(ratios[:, index]), ratios[:, index].max()
        rows.append([f"`{name}`", *(f"{figure:.2f}" for figure in figures)])
    run.write_table("speed", rows)
