"""A P-P test of Bilby's posteriors with each PSD."""

import functools
import logging

import numpy as np
from bilby.gw.detector import PowerSpectralDensity
from gwpy.timeseries import TimeSeries
from matplotlib.figure import Figure
from scipy import fft, stats

import bilby_wavpsd
import wavpsd
from benchmarks.common import corpus_data, simulated_noise
from benchmarks.common.corpus_data import Stretch
from benchmarks.common.runs import Arrays, Run, Table
from benchmarks.posteriors import pp_posterior
from benchmarks.posteriors.pp_posterior import DURATION, PARAMETERS, START
from wavpsd import testing

FULL_COUNT, SMALL_COUNT = 800, 24
FAINTEST_SNR = 12  # of the prior's middle template, at the greatest distance
ARMS = ("Median Welch", "`wavelet-adaptive`", "`wavelet-adaptive` at the segment", "True PSD")
NOISES = ("Real", "Gaussian")
LABELS = ("Chirp mass", "Spin", "Distance", "Time")
_SIGNAL_SECONDS = 8

grid = functools.cache(pp_posterior.Grid)


def analyse(stretch: Stretch, start: int, random: np.random.Generator, gaussian: bool) -> Arrays:
    """Return one injection's credible levels and posterior widths, as [arm, parameter]."""
    rate, frequencies = stretch.rate, fft.rfftfreq(DURATION * stretch.rate, 1 / stretch.rate)
    curve = simulated_noise.spectrum_of(stretch)
    farthest = grid().distance_at(FAINTEST_SNR, curve(frequencies))
    truth, seed = pp_posterior.draw(farthest, random), random.integers(2**32)
    samples = (
        testing.noise(curve, stretch.seconds, seed, rate) if gaussian else stretch.samples.copy()
    )
    stop = (start + DURATION) * rate
    signal = pp_posterior.signal(truth, rate, _SIGNAL_SECONDS)[-stop:]
    samples[stop - signal.size : stop] += signal

    strain = TimeSeries(samples, sample_rate=rate, t0=START - start)
    detector = pp_posterior.interferometer(strain)
    window = detector.strain_data.time_domain_window()

    def set_values(values: np.ndarray) -> None:
        detector.power_spectral_density = PowerSpectralDensity(
            frequency_array=frequencies, psd_array=values
        )

    setters = [
        lambda: set_values(corpus_data.off_source_welch(samples, rate, start, window)),
        lambda: bilby_wavpsd.set_psd(detector, strain),
        lambda: bilby_wavpsd.set_psd(detector, strain, at="segment"),
    ]
    if gaussian:
        true = wavpsd.Spectrum(stretch.frequencies, curve(stretch.frequencies))
        setters.append(lambda: set_values(true.for_segment(window).values))
    levels, widths = [], []
    for set_psd in setters:
        set_psd()
        posterior = grid().posterior(detector, farthest)
        levels.append([posterior[name].level(truth[name]) for name in PARAMETERS])
        widths.append([posterior[name].width() for name in PARAMETERS])
    return {"levels": np.array(levels), "widths": np.array(widths)}


def measure(run: Run) -> dict[str, Arrays]:
    """Return each noise's results, as [injection, arm, parameter]. No segment is used twice."""
    segments = [(s, t) for s in corpus_data.stretches(48) for t in s.segment_starts(DURATION)]
    order = run.random("segments").permutation(len(segments))
    chosen = [segments[index] for index in order[: SMALL_COUNT if run.small else FULL_COUNT]]
    items = {f"{stretch.name}-{start}": (stretch, start) for stretch, start in chosen}
    results = {}
    for noise in NOISES:

        def work(item: tuple[Stretch, int], noise: str = noise) -> Arrays:
            return analyse(*item, run.random(item[0].name, item[1]), noise == "Gaussian")

        found = run.results(noise, work, items)
        results[noise] = {key: np.array([one[key] for one in found]) for key in found[0]}
    return results


def calibration(results: dict[str, Arrays]) -> Table:
    """Return the p-values of the credible levels' uniformity, and how often intervals miss."""
    rows = [["Noise", "PSD", *LABELS, "Outside 90%", "Outside 99.9%"]]
    for noise, result in results.items():
        for arm, levels in zip(ARMS, result["levels"].swapaxes(0, 1), strict=False):
            rows.append([noise, arm, *uniformity(levels)])
    return rows


def uniformity(levels: np.ndarray) -> list[str]:
    """Return one row of `calibration`, from credible levels laid out [injection, parameter]."""
    p_values = [f"{stats.kstest(column, 'uniform').pvalue:.2g}" for column in levels.T]
    distances = 2 * np.abs(levels - 0.5)
    missed = np.mean(distances > 0.9, axis=1)
    outside = f"{100 * missed.mean():.1f} ± {100 * stats.sem(missed):.1f}%"
    return [*p_values, outside, f"{np.any(distances > 0.999, axis=1).sum()} of {len(levels)}"]


def widths(results: dict[str, Arrays]) -> Table:
    """Return the geometric mean of each 90% interval's width over that with Welch."""
    rows = [["Noise", "PSD", *LABELS]]
    for noise, result in results.items():
        ratios = np.log(result["widths"] / result["widths"][:, :1]).swapaxes(0, 1)
        for arm, logs in zip(ARMS[1:], ratios[1:], strict=False):
            cells = [f"{np.exp(column.mean()):.3f} ± {stats.sem(column):.3f}" for column in logs.T]
            rows.append([noise, arm, *cells])
    return rows


def picture(results: dict[str, Arrays]) -> Figure:
    """Draw the P-P plots less their diagonal, on which the arms could not be told apart."""
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    panels = figure.subplots(len(results), 3, sharex=True, sharey=True)
    x = np.linspace(0, 1, 401)
    for row, (noise, result) in zip(panels, results.items(), strict=True):
        count = len(result["levels"])
        for axes, arm, levels in zip(row, ARMS, result["levels"].swapaxes(0, 1), strict=False):
            for sigma in (1, 2, 3):
                reach = sigma * np.sqrt(x * (1 - x) / count)
                axes.fill_between(x, -reach, reach, color="black", alpha=0.06, lw=0)
            for label, column in zip(LABELS, levels.T, strict=True):
                axes.plot(x, np.mean(column <= x[:, None], axis=1) - x, lw=1.2, label=label)
            axes.set_title(arm.replace("`", ""))
        row[0].set_ylabel(f"{noise} noise\nshare below, less the level")
    for axes in panels[-1]:
        axes.set(xlabel="Credible level", xlim=(0, 1))
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def report(run: Run) -> None:
    logging.getLogger("bilby").setLevel(logging.ERROR)
    results = measure(run)
    run.write_table("calibration", calibration(results))
    run.write_table("widths", widths(results))
    run.write_picture("pp.png", picture(results))
