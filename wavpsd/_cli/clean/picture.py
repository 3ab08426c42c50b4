"""Draw what ``wavpsd clean`` removed, and its signals and loudest glitches before and after."""

import numpy as np
from matplotlib import style, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from scipy import fft

from wavpsd._core.arrays import Floats

from .report import Report, View
from .waveforms import draw_segment, shown_glitches

_ROWS, _COLUMNS = 90, 500
_SIGNAL_BAND = 10.0, 1000.0  # Hz
_BRIGHTEST = 25  # times the noise's power


def save(report: Report, name: str, path: str) -> None:
    """Write the picture in the format that the extension names."""
    # GWpy and a user's matplotlibrc both change the defaults that the layout is made for.
    with style.context(["default", {"axes.titlelocation": "left", "axes.titlesize": 10}]):
        draw(report, name).savefig(path, dpi=100)


def draw(report: Report, name: str) -> Figure:
    """Return the figure: the protected signals, the whole strain's transients, the loudest.

    A segment's glitches and PSD come last.
    """
    rows = 1 + len(report.views) + bool(report.export)
    figure = Figure(figsize=(11, 0.4 + 2.4 * rows), layout="constrained")
    cells = figure.add_gridspec(rows, 2)
    signals = sum(view.transient is None for view in report.views)
    _draw_timeline(figure.add_subplot(cells[signals, :]), report, name)
    for index, view in enumerate(report.views):
        row = index + (index >= signals)
        panels = [figure.add_subplot(cells[row, column]) for column in range(2)]
        _draw_view(panels, view, report.grid.sample_rate)
    if report.export:
        last = cells[-1, :].subgridspec(1, 1 + len(shown_glitches(report.export)))
        panels = [figure.add_subplot(last[column]) for column in range(last.ncols)]
        draw_segment(panels, report.export)
        for axis in (panels[-1].xaxis, panels[-1].yaxis):
            _label_plainly(axis)
    return figure


def _draw_timeline(ax: Axes, report: Report, name: str) -> None:
    grid, removed = report.grid, report.transients
    times, snrs = [t.time - grid.start_time for t in removed], [t.snr for t in removed]
    ax.plot(times, snrs, "o", color="#0072B2", markersize=4, label="removed")
    for index, view in enumerate(view for view in report.views if view.transient is None):
        ax.axvline(
            view.time - grid.start_time, color="#009E73", label=None if index else "protected"
        )
    for candidate in report.candidates:
        label = "may be a merger" if candidate is report.candidates[0] else None
        ax.axvline(candidate.time - grid.start_time, color="#D55E00", linestyle="--", label=label)
    if report.export:
        start, end = np.subtract(report.export.analysis.span, grid.start_time)
        ax.axvspan(start, end, color="0.9", zorder=0, label="segment cleaned")
    if len(ax.lines) > 1:
        ax.legend(loc="upper right")
    ax.set(xlim=(0, grid.end_time - grid.start_time), ylim=(4, 2 * max([20, *snrs])), yscale="log")
    ax.set(xlabel=f"Seconds from {grid.start_time:.14g}", ylabel="SNR")
    _label_plainly(ax.yaxis)
    ax.set_title(f"{name or 'Strain'}: {len(removed) or 'nothing'} removed", parse_math=False)


def _draw_view(panels: list[Axes], view: View, rate: float) -> None:
    if transient := view.transient:
        high = min(max(4 * transient.high, rate / 16), 0.45 * rate)
        low = min(10, high / 8, max(transient.frequency / 2, 1))
        # Longer wavelets suit narrow-band transients.
        quality = min(max(8 * transient.high / max(transient.high - transient.low, 1e-9), 8), 20)
        titles = f"Before: SNR {transient.snr:.0f}", "After"
    else:
        high, quality = min(_SIGNAL_BAND[1], 0.45 * rate), 10
        low, titles = min(_SIGNAL_BAND[0], high / 8), ("Protected signal, before", "After")
    frequencies = np.geomspace(low, high, _ROWS)
    for ax, white, title in zip(panels, (view.before, view.after), titles, strict=True):
        power = _wavelet_power(white, frequencies / rate, quality)
        times = (
            view.start - view.time + np.arange(power.shape[1]) * white.size / power.shape[1] / rate
        )
        mesh = ax.pcolormesh(times, frequencies, power, vmin=0, vmax=_BRIGHTEST, rasterized=True)
        ax.set(yscale="log", xlabel=f"Seconds from {view.time:.3f}")
        ax.set_title(title)
        _label_plainly(ax.yaxis)
    panels[0].set_ylabel("Frequency (Hz)")
    panels[1].figure.colorbar(mesh, ax=panels[1], label="Power over the noise's", extend="max")


def _wavelet_power(white: Floats, frequencies: Floats, quality: float) -> Floats:
    """Return the power in Gaussian bands of one relative width, at most in each column."""
    size = fft.next_fast_len(2 * white.size)
    transform, grid = fft.rfft(white, size), fft.rfftfreq(size)
    stride = max(white.size // _COLUMNS, 1)
    rows = []
    for frequency in frequencies:
        gain = np.exp(-((quality * (grid / frequency - 1) / 2) ** 2))
        band = fft.ifft(transform * gain * np.sqrt(size / np.sum(gain**2)), size)
        power = np.abs(band[: white.size // stride * stride]) ** 2
        rows.append(power.reshape(-1, stride).max(axis=1))
    return np.array(rows)


def _label_plainly(axis: Axis) -> None:
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(ticker.NullFormatter())
