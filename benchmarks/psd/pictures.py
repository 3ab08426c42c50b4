"""A real spectrum, and each estimator's loss of SNR."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.common.runs import Run
from benchmarks.psd import accuracy, contenders
from wavpsd import testing
from wavpsd.testing import open_data


def draw(run: Run) -> None:
    """Write both pictures."""
    run.write_picture("gw170817.png", _real_spectrum(), dpi=90)
    run.write_picture("snr-loss.png", _losses(), dpi=90)


def _real_spectrum() -> Figure:
    strain = open_data.strain(open_data.L1_GW170817)
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    axes = figure.subplots()
    styles = {"Welch mean": ("#e8a33d", 0.7), "Welch median": ("0.65", 0.6)}
    for name, (colour, width) in (styles | {"wavelet-adaptive": ("#0b4f9e", 1.3)}).items():
        spectrum = contenders.ALL[name](strain)
        axes.loglog(spectrum.frequencies, spectrum.values**0.5, c=colour, lw=width, label=name)
    axes.set(xlim=(15, 1700), ylim=(3e-24, 3e-20), xlabel="Frequency (Hz)")
    axes.set_ylabel(r"ASD ($1/\sqrt{\mathrm{Hz}}$)")
    axes.set_title("32 s of LIGO Livingston, with the glitch over GW170817 (data: GWOSC)")
    axes.legend(loc="upper center", ncols=3)
    return figure


def _losses() -> Figure:
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    panels = figure.subplots(2, 3, sharex=True, sharey=True).ravel()
    for axes, curve in zip(panels, testing.CURVES, strict=True):
        for name in accuracy.simulated(curve, "32 s"):
            loss = 100 * np.array([accuracy.simulated(curve, c)[name][0] for c in accuracy.CASES])
            style = "-" if name in contenders.WAVELETS else ":"
            (line,) = axes.semilogy(loss[:3], style, marker="o", label=name)
            axes.semilogy(3, loss[3], "o", color=line.get_color())
        axes.set_xticks(range(4), ["32 s", "128 s", "512 s", "128 s,\nglitches"])
        axes.set_title(curve)
        axes.grid(alpha=0.3)
    figure.supylabel("SNR lost (%)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure
