"""The panels that run against time: the whitened strain, and the level of the noise."""

import dataclasses
import itertools
import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from wavpsd.diagnostics._level import whitened_power

from .axes import plain_log_ticks, ratio_axis
from .report import Report

_TIME_PIXELS = 1024


def draw_whitened(ax: Axes, report: Report) -> None:
    """Show the power in time and frequency, and mark the transients."""
    trial, transients = report.trial, report.transients
    band = trial.edges[0], trial.edges[-1]
    picture = whitened_power(trial.strain, report.stationary, trial.window.size, band)
    # Each pixel keeps its loudest bin, so that no glitch vanishes from a long strain.
    pool = math.ceil(picture.times.size / _TIME_PIXELS)
    cuts = np.arange(0, picture.times.size, pool)
    picture = dataclasses.replace(
        picture,
        times=picture.times[cuts] + picture.delta_t * (pool - 1) / 2,
        values=np.fmax.reduceat(picture.values, cuts),
    )
    start, end = report.span
    faintest = 1.5 + math.log(pool)
    picture.plot(ax, relative=False, epoch=start, colorbar=False, norm=LogNorm(faintest, 30))
    bar = ax.inset_axes((1.01, 0, 0.02, 1))
    ax.figure.colorbar(ax.collections[0], cax=bar, label="Power / usual power", extend="max")
    plain_log_ticks(bar.yaxis)
    # Bars along the top edge hide nothing, and their outline keeps the briefest visible.
    for each in transients:
        ax.axvspan(each.start - start, each.end - start, 0.96, 1, color="red", linewidth=1.5)
    ax.set(xlim=(0, end - start), ylim=band)
    plain_log_ticks(ax.yaxis)
    found = f"{len(transients)} transient{'s' * (len(transients) > 1)} marked in red"
    ax.set_title(f"Whitened strain: {found if transients else 'no transient found'}")


def draw_levels(ax: Axes, legend_ax: Axes, report: Report) -> None:
    """Show each band's level, the spans that are not stationary, and the span asked for."""
    start, end = report.span
    bands = list(itertools.pairwise(report.trial.edges))
    colours = colormaps["plasma"](np.linspace(0, 0.9, len(bands)))
    # A NaN after each span that the next does not adjoin leaves a gap open.
    times, ratios = [], []
    for level, after in zip(report.levels, [*report.levels[1:], None], strict=True):
        is_last = after is None or after.span[0] > level.span[1]
        times += [*level.span] + [np.nan] * is_last
        ratios += [level.ratios] * (2 + is_last)
    for (low, high), ratio, colour in zip(bands, np.transpose(ratios), colours, strict=True):
        label, order = f"{low:.4g}-{high:.4g} Hz", 2 + 1 / (1 + low)
        ax.plot(np.subtract(times, start), ratio, color=colour, label=label, zorder=order)
    unsteady = [level.span for level in report.levels if not level.trusted]
    for number, (since, until) in enumerate(np.subtract(unsteady, start)):
        label = "" if number else "Stationary PSD not to be trusted"
        ax.axvspan(since, until, color="0.9", linewidth=0, label=label)
    ax.update_datalim([(0, 0.8), (0, 1.3)])  # Steady noise should look steady.
    ax.autoscale_view()
    if asked := report.asked:
        since, until = np.subtract(asked.span, start)
        ax.axvspan(since, until, color="gold", alpha=0.3, linewidth=0, label="The span of --at")
        for ratio, colour in zip(asked.ratios[::-1], colours[::-1], strict=True):
            ax.plot((since + until) / 2, ratio, "o", color=colour, mec="black", zorder=4)
    ratio_axis(ax, "PSD ratio")
    ax.set(xlim=(0, end - start), xlabel=f"Time from {start:.15g} (s)" if start else "Time (s)")
    ax.set_title("Noise level over the stationary PSD")
    ax.grid(alpha=0.25)
    legend_ax.legend(*ax.get_legend_handles_labels(), loc="center left", frameon=False)
