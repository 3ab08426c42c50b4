"""Draw a comparison: the methods' spectra and scores above, and the noise against time below."""

import dataclasses
import math
import textwrap
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from scipy import ndimage

from wavpsd._cli.drawing import plain_log_ticks
from wavpsd._core.arrays import Floats
from wavpsd._core.spectrum import Spectrum
from wavpsd.diagnostics._level import whitened_power
from wavpsd.diagnostics._ranking import CONFIDENCE, Score, margin

from .comparison import Comparison
from .table import band_names, verdicts


def draw(result: Comparison) -> Figure:
    """Return the figure."""
    figure = Figure(figsize=(13, 13), layout="constrained")
    # The lower rows' long labels would push the other columns apart if they shared a grid.
    upper, lower = figure.subfigures(2, squeeze=False, height_ratios=[2.1, 1.8]).flat
    (asds, zoom), (ratios, bands) = upper.subplots(2, 2, width_ratios=[3, 2])
    (whitened, ranks), (levels, key) = lower.subplots(2, 2, width_ratios=[2.3, 1])
    for ax in (asds, zoom, ratios, bands, ranks, levels):
        ax.grid(alpha=0.25)
    for ax in (asds, ratios, bands):
        ax.set(xscale="log", xlim=result.edges[[0, -1]], xlabel="Frequency (Hz)")
        plain_log_ticks(ax.xaxis)
    _draw_asds(asds, zoom, result)
    _draw_ratios(ratios, result)
    _draw_bands(bands, result)
    _draw_ranks(ranks, result)
    _draw_whitened(whitened, result)
    key.set_axis_off()
    levels.set_visible(bool(result.levels))
    if result.levels:
        _draw_levels(levels, result)
        key.legend(*levels.get_legend_handles_labels(), loc="center left", frameon=False)
    legend = upper.legend(handles=asds.lines, loc="outside upper center", ncols=6, frameon=False)
    for line in legend.get_lines():
        line.set_linewidth(3)
    heading = [result.title, *(textwrap.fill(line, 145) for line in verdicts(result))]
    figure.suptitle("\n".join(heading), fontsize=11, parse_math=False)
    return figure


def _look(result: Comparison, score: Score) -> dict[str, Any]:
    """Give a method a colour that does not depend on its rank, and put the better ones on top."""
    index = result.scores.index(score)
    colour = ("0.55", "0.78")[index - len(result.scores)] if score.is_welch else f"C{index}"
    order = (2 if score.is_welch else 2.4) - result.ranking.index(score) / 100
    return {"color": colour, "label": score.label, "zorder": order}


def _asd(spectrum: Spectrum, low: float, high: float) -> tuple[Floats, Floats]:
    inside = (spectrum.frequencies >= low) & (spectrum.frequencies <= high)
    return spectrum.frequencies[inside], np.sqrt(spectrum.values[inside])


def _draw_asds(whole: Axes, zoom: Axes, result: Comparison) -> None:
    """Show the whole band, and the bins round the lines that stand highest in Welch's median."""
    band, welch = result.edges[[0, -1]], result.scores[-2].spectrum
    bins = 48  # of Welch's grid, on each side of those lines
    frequencies, asd = _asd(welch, *band)
    floor = ndimage.median_filter(asd, 4 * bins + 1, mode="nearest")
    height = np.maximum(np.log(asd / floor), 0)
    centre = frequencies[np.argmax(ndimage.gaussian_filter1d(height**2, bins / 2))]
    low, high = np.clip(centre + np.array([-bins, bins]) * welch.delta_f, *band)
    for score in result.scores:
        step, look = score.spectrum.delta_f, _look(result, score)
        whole.semilogy(*_asd(score.expected, *band), linewidth=0.9, **look)
        zoom.semilogy(*_asd(score.spectrum, low - step, high + step), linewidth=1, **look)
    for ax in (whole, zoom):
        # Importing GWpy replaces these with ones that print fractional exponents.
        ax.yaxis.set_major_formatter(ticker.LogFormatterSciNotation())
        ax.yaxis.set_minor_formatter(ticker.LogFormatterSciNotation(labelOnlyBase=False))
    whole.set_ylabel(r"ASD ($1/\sqrt{\mathrm{Hz}}$)")
    whole.set_title(f"Spectra of a tapered {result.segment.duration:g} s segment")
    zoom.set(xlim=(low, high), xlabel="Frequency (Hz)")
    zoom.set_title("The strongest lines, at each method's own resolution")


def _draw_ratios(ax: Axes, result: Comparison) -> None:
    (low, high), welch = result.edges[[0, -1]], result.scores[-2]
    frequencies, reference = _asd(welch.expected, low, high)
    cuts = np.searchsorted(frequencies, np.geomspace(low, high, 80, endpoint=False))  # 80 bands
    cuts = np.unique(np.minimum(cuts, frequencies.size - 1))
    for score in result.scores:
        power = np.add.reduceat(_asd(score.expected, low, high)[1] ** 2, cuts)
        ratio = np.sqrt(power / np.add.reduceat(reference**2, cuts))
        ax.stairs(ratio, [*frequencies[cuts], high], baseline=None, lw=1.2, **_look(result, score))
    _ratio_axis(ax, "ASD ratio", f"Ratio to {welch.label}, averaged in narrow bands")


def _draw_bands(ax: Axes, result: Comparison) -> None:
    low, high = result.edges[:-1], result.edges[1:]
    for share, score in zip(np.linspace(0.2, 0.8, len(result.scores)), result.scores, strict=True):
        places, power = low * (high / low) ** share, score.band_power
        ax.errorbar(places, power.mean(0), margin(power), fmt="o", ms=4, **_look(result, score))
    ax.axhline(1, color="black", linewidth=0.8)
    ax.set_xticks(result.edges, [f"{edge:.4g}" for edge in result.edges])
    ax.minorticks_off()
    title = f"Held-out whitening by band (ideally 1; {CONFIDENCE:.0%} intervals)"
    _ratio_axis(ax, "Whitened power", title)


def _draw_ranks(ax: Axes, result: Comparison) -> None:
    ranking, rows = result.ranking, range(len(result.ranking))
    for row, score in enumerate(ranking):
        lag = score.excess - ranking[0].excess
        ax.errorbar(lag.mean(), row, xerr=margin(lag), fmt="o", capsize=3, **_look(result, score))
    ax.axvline(0, color="black", linewidth=0.8)
    if ax.get_xlim()[1] > 0.2:
        ax.set_xscale("asinh", linear_width=0.02)
        ax.xaxis.set_major_locator(ticker.FixedLocator([0, 0.03, 0.1, 0.3, 1, 10, 100, 1000]))
        ax.autoscale(axis="x")
    ax.minorticks_off()
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set_yticks(rows, [textwrap.fill(score.label, 20) for score in ranking])
    ax.set(ylim=(len(ranking) - 0.5, -0.5), xlabel="Log likelihood behind the best, per bin")
    ax.secondary_yaxis("right").set_yticks(rows, [f"{score.seconds:.2g} s" for score in ranking])
    ax.set_title("Held-out ranking and run time")


def _draw_whitened(ax: Axes, result: Comparison) -> None:
    """Show the whitened power in time and frequency, and mark the transients."""
    (start, end), band = result.span, (result.edges[0], result.edges[-1])
    power = whitened_power(result.trial.strain, result.stationary, result.trial.window.size, band)
    # Each of 1024 columns keeps its loudest bin, so that no glitch vanishes from a long strain.
    pool = math.ceil(power.times.size / 1024)
    cuts = np.arange(0, power.times.size, pool)
    times = power.times[cuts] + power.delta_t * (pool - 1) / 2
    power = dataclasses.replace(power, times=times, values=np.fmax.reduceat(power.values, cuts))
    norm = LogNorm(1.5 + math.log(pool), 30)  # from about the loudest bin that noise gives
    power.plot(ax, relative=False, epoch=start, colorbar=False, norm=norm)
    bar = ax.inset_axes((1.01, 0, 0.02, 1))
    ax.figure.colorbar(ax.collections[0], cax=bar, label="Power / usual power", extend="max")
    # Bars along the top edge hide nothing, and their outline keeps the briefest visible.
    for each in result.transients:
        ax.axvspan(each.start - start, each.end - start, 0.96, 1, color="red", linewidth=1.5)
    ax.set(xlim=(0, end - start), ylim=band)
    plain_log_ticks(ax.yaxis, bar.yaxis)
    count = len(result.transients)
    found = f"{count} transient{'s' * (count > 1)} marked in red" if count else "no transient found"
    ax.set_title(f"Whitened strain: {found}")


def _draw_levels(ax: Axes, result: Comparison) -> None:
    """Show each band's level, the spans that are not stationary, and the span of ``--at``."""
    (start, end), names, asked = result.span, band_names(result), result.asked
    # Every other step is that between two spans. It is NaN, and so left open, in a gap.
    edges = np.ravel([level.span for level in result.levels]) - start
    ratios = np.repeat([level.ratios for level in result.levels], 2, axis=0)[:-1]
    ratios[1::2][np.diff(edges)[1::2] > 0] = np.nan
    for band, colour in enumerate(colormaps["plasma"](np.linspace(0, 0.9, len(names)))):
        look: dict[str, Any] = {"color": colour, "zorder": 3 - band / 100}
        ax.stairs(ratios[:, band], edges, baseline=None, lw=1.5, label=f"{names[band]} Hz", **look)
        if asked:
            ax.plot(np.mean(asked.span) - start, asked.ratios[band], "o", mec="black", **look)
    for index, level in enumerate(result.unsteady):
        label = "" if index else "Stationary PSD not to be trusted"
        ax.axvspan(*np.subtract(level.span, start), color="0.9", linewidth=0, label=label)
    if asked:
        times = np.subtract(asked.span, start)
        ax.axvspan(*times, color="gold", alpha=0.3, linewidth=0, label="The span of --at")
    ax.update_datalim([(0, 0.8), (0, 1.3)])  # Steady noise should look steady.
    ax.autoscale_view()
    ax.set(xlim=(0, end - start), xlabel=f"Time from {start:.15g} (s)" if start else "Time (s)")
    _ratio_axis(ax, "PSD ratio", "Noise level over the stationary PSD")


def _ratio_axis(ax: Axes, label: str, title: str) -> None:
    """Label a panel of ratios. If some are far from 1, make the scale logarithmic away from it."""
    bottom, top = ax.get_ylim()
    if top > 3 or bottom < 0.3:
        scale = (lambda x: np.arcsinh((x - 1) / 0.15)), (lambda y: 1 + 0.15 * np.sinh(y))
        ax.set_yscale("function", functions=scale)
        ax.set_ylim(max(bottom, -0.1), max(top, 1.3) * 1.15)
        near = [0.9, 1, 1.1, 1.25, 1.5, 2] if top < 10 else [1, 1.3]
        decades = 10 ** np.arange(1, math.log10(top), 1 + math.log10(top) // 6)
        ax.yaxis.set_major_locator(ticker.FixedLocator([0, 0.5, 0.8, *near, 3, *decades]))
        ax.yaxis.set_major_formatter("{x:g}")
    ax.set(ylabel=label, title=title)
