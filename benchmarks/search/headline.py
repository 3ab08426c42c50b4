"""The picture at the top of the README: the PSD, and what it does for searches and posteriors."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import wavpsd
from benchmarks.common import corpus_data
from benchmarks.common.runs import OURS, THIRD, WELCH, Run
from benchmarks.corpus import report
from benchmarks.search import campaign_results
from benchmarks.search.campaign_results import TABLED_RATES, WAVELET, Results

_SHOWN = "GW170104-L1"


def draw(campaign: dict[str, Results], scores: Run) -> Figure:
    """Draw from the campaign's results and the corpus's scores."""
    figure = Figure(figsize=(10.4, 6.2), layout="constrained")
    top, bottom = figure.subfigures(2, 1, height_ratios=(1, 1.3))
    _draw_spectra(top.subplots())
    left, right = bottom.subplots(1, 2, width_ratios=(1, 1.25))
    _draw_gains(left, campaign, scores)
    curves = {0: ("Median Welch", WELCH), 1: ("wavpsd", OURS), 3: ("wavpsd at the segment", THIRD)}
    report.draw_large_errors(right, report.large_errors(scores)[0], curves)
    right.set_title("Error bars in real noise")
    return figure


def _draw_spectra(axes: Axes) -> None:
    (stretch,) = (one for one in corpus_data.stretches() if one.name == _SHOWN)
    ours = wavpsd.estimate(stretch.samples, stretch.rate)
    welch = corpus_data.welch(stretch.samples, stretch.rate, ours.frequencies)
    axes.loglog(ours.frequencies, np.sqrt(welch), c="0.62", lw=0.9, label="Median Welch")
    axes.loglog(ours.frequencies, np.sqrt(ours.values), c=OURS, lw=1.3, label="wavpsd")
    axes.set(xlim=(20, 480), ylim=(4e-24, 3e-22), xlabel="Frequency (Hz)")
    ticks = [20, 30, 50, 100, 200, 400]
    axes.set_xticks(ticks, map(str, ticks))
    axes.xaxis.set_minor_formatter("")
    axes.set_ylabel(r"Strain noise ($1/\sqrt{\mathrm{Hz}}$)")
    axes.set_title(f"The spectrum of {stretch.seconds} s of LIGO Livingston (data: GWOSC)")
    axes.legend(loc="upper left", bbox_to_anchor=(0.4, 1), handler_map=None)


def _draw_gains(axes: Axes, campaign: dict[str, Results], scores: Run) -> None:
    bars = {"Matched filter, real noise": np.array(report.volume_gains(scores))[:, -1]}
    for noise, label in (("real", "real noise"), ("simulated", "512 s simulated")):
        for rate in TABLED_RATES[:2]:
            gain = campaign[noise].gain(WAVELET, campaign_results.WELCH, [rate])
            bars[f"pycbc_inspiral, {label},\na false alarm in {1 / rate:.0f} s"] = np.ravel(gain)
    gains, errors = np.transpose(list(bars.values()))
    drawn = axes.barh(list(bars), gains, 0.55, xerr=errors, color=OURS, capsize=3)
    axes.bar_label(drawn, [f"{gain:+.1f}%" for gain in gains], padding=4)
    axes.axvline(0, color="black", lw=0.8)
    axes.invert_yaxis()
    axes.tick_params(axis="y", labelsize=9.5)
    axes.margins(x=0.32)
    axes.set(title="Sensitive volume", xlabel="Gain over median Welch (%)")
