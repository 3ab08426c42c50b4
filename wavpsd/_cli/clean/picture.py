"""Draw what ``wavpsd clean`` removed, and its signals and loudest glitches before and after."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wavpsd._cli.drawing import plain_log_ticks
from wavpsd._core.bands import nominal_rate
from wavpsd._review import q_scan
from wavpsd._transforms.whitening import whiten_windowed

from .report import CleanReport, CloseUp
from .segment import SegmentFit

_DRAWS = 200  # of the glitches' waveform, for its 90% band


def draw(report: CleanReport) -> Figure:
    """Return a figure with a row for each signal, the timeline, each glitch, and any segment."""
    count = len(report.signal_close_ups) + 1 + len(report.glitch_close_ups) + bool(report.fit)
    figure = Figure(figsize=(11, 0.4 + 2.4 * count), layout="constrained")
    rows, rate = iter(figure.subfigures(count, squeeze=False).flat), report.job.grid.sample_rate

    def next_row(size: int) -> list[Axes]:
        return list(next(rows).subplots(1, size, squeeze=False).flat)

    for each in report.signal_close_ups:
        _draw_q_scans(next_row(2), each, rate)
    _draw_timeline(next_row(1)[0], report)
    for each in report.glitch_close_ups.values():
        _draw_q_scans(next_row(2), each, rate)
    if fit := report.fit:
        glitches, time = fit.cleaned.glitches, fit.trigger_time
        likely = glitches[glitches["subtracted"] | (glitches["probability"] > 0.5)]
        distances = np.abs(np.clip(time, likely["start"], likely["end"]) - time)
        nearest = np.sort(likely[np.argsort(distances)[:2]], order="time")  # two fit in the row
        *panels, last = next_row(nearest.size + 1)
        for ax, row in zip(panels, nearest, strict=True):
            _draw_waveform(ax, fit, row)
        _draw_psd_ratio(last, fit)
    return figure


def _draw_timeline(ax: Axes, report: CleanReport) -> None:
    """Show each subtracted transient's time and SNR, with the signals and the segment."""
    recording, removed = report.job.recording, report.transients
    (start, end), snrs = recording.span, [each.snr for each in removed]
    top = 2 * max([20, *snrs])
    ax.plot([each.time - start for each in removed], snrs, "o", color="C0", ms=4, label="removed")
    if times := [time - start for time in report.signal_times]:
        ax.vlines(times, 4, top, "C3", label="protected")
    if times := [merger.time - start for merger in report.mergers]:
        ax.vlines(times, 4, top, "C2", "dashed", label="may be a merger")
    if report.fit:
        ax.axvspan(*np.subtract(report.fit.span, start), color="0.9", label="segment cleaned")
    if ax.collections:
        ax.legend()
    ax.set(xlim=(0, end - start), ylim=(4, top), yscale="log")
    ax.set(xlabel=f"Seconds from {start:.14g}", ylabel="SNR")
    plain_log_ticks(ax.yaxis)
    name = recording.channel or recording.detector or "Strain"
    ax.set_title(f"{name}: {len(removed) or 'nothing'} removed", parse_math=False)


def _draw_q_scans(panels: list[Axes], close_up: CloseUp, rate: float) -> None:
    """Show a signal or a glitch before and after the subtraction."""
    title, quality, band = "Protected signal", 10.0, (min(10, rate / 20), 1000.0)
    if glitch := close_up.glitch:
        title, high = f"SNR {glitch.snr:.0f}", max(4 * glitch.high, rate / 16)
        band = min(band[0], high / 8, glitch.frequency / 2), high
        # Longer tiles suit a narrow band.
        quality = min(8 * glitch.high / max(glitch.high - glitch.low, 1e-9), 20)
    # Padding keeps one end from wrapping round to the other, and makes room for the longest tiles.
    padding = round(4 * nominal_rate(rate))
    band = q_scan.resolved_band(band, quality, padding / rate, rate)
    titles = f"{title} at {close_up.time:.3f}, before", "After"
    for ax, white, text in zip(panels, (close_up.before, close_up.after), titles, strict=True):
        mesh = q_scan.draw(ax, np.pad(white, (0, padding)), rate, 0, close_up.span, quality, band)
        mesh.set_rasterized(True)
        ax.set_title(text)
    ax.figure.colorbar(mesh, ax=ax, label="Normalised energy", extend="max")


def _draw_waveform(ax: Axes, fit: SegmentFit, glitch: np.void) -> None:
    """Show the whitened strain round a row of the glitches' table, and the glitch's 90% band."""
    rate, (low, high) = fit.recording.sample_rate, fit.band
    window = fit.segment.window(rate)
    psd = fit.model.stationary.for_segment(window).values
    # Noise from far above the glitch would hide it.
    high = min(high, max(min(1.5 * glitch["high"], 6 * glitch["frequency"]), 3 * low))
    times = fit.span[0] - glitch["time"] + np.arange(window.size) / rate
    near = np.abs(times) < min(20 / (high - low), 1)  # 20 inverse bandwidths, or 1 s at most

    def whitened(samples: np.ndarray) -> np.ndarray:
        return whiten_windowed(samples * window, psd, rate, (low, high))[..., near]

    first = round((fit.span[0] - fit.recording.span[0]) * rate)
    strain = whitened(fit.recording.samples[first : first + window.size])
    count = int(np.clip(2**23 // window.size, 1, _DRAWS))  # at a time, to bound the memory
    draws = [whitened(fit.cleaned.draws(count, seed)) for seed in range(-(-_DRAWS // count))]
    lower, median, upper = np.quantile(np.vstack(draws), [0.05, 0.5, 0.95], axis=0)
    ax.plot(times[near], strain, color="0.6", lw=0.8, label=f"strain, {low:g} to {high:.0f} Hz")
    ax.fill_between(times[near], lower, upper, color="C5", lw=0, label="glitch, 90%")
    ax.plot(times[near], median, color="C0", lw=0.8)
    ax.set(xlabel=f"Seconds from {glitch['time']:.3f}", ylabel="Whitened", xmargin=0, ymargin=0.2)
    ax.legend(loc="upper center", ncols=2, fontsize=8, frameon=False)
    left_in = f"left in, probability {glitch['probability']:.2f}"
    ax.set_title(f"SNR {glitch['snr']:.0f}: {'subtracted' if glitch['subtracted'] else left_in}")


def _draw_psd_ratio(ax: Axes, fit: SegmentFit) -> None:
    raised = fit.cleaned.spectrum
    plain = fit.model.stationary.for_segment(fit.segment.window(raised.sample_rate))
    ratio = raised.values / plain.values
    ax.loglog(raised.frequencies[1:], ratio[1:])
    ax.set(xlim=fit.band, ylim=(0.7, max(3, 1.5 * ratio.max())), xlabel="Frequency (Hz)")
    ax.set_title("The PSD over the stationary one")
    plain_log_ticks(ax.xaxis, ax.yaxis)
