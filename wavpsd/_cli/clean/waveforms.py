"""Draw a segment's glitches with their 90% bands, and the rise of its PSD."""

import numpy as np
from matplotlib.axes import Axes
from scipy import fft

from wavpsd._core.arrays import Floats
from wavpsd._core.spectrum import Spectrum

from .export import Export

_MOST_GLITCHES = 2
_DRAWS, _BATCH_SAMPLES = 200, 2**23
_REACH, _MOST_REACH = 20, 1.0  # on each side of a glitch: in inverse bandwidths, and in seconds


def shown_glitches(export: Export) -> np.ndarray:
    """Return the rows of the glitches to draw: the likely ones that are nearest to the merger."""
    rows, time = export.result.glitches, export.analysis.trigger_time
    rows = rows[rows["subtracted"] | (rows["probability"] > 0.5)]
    distances = np.abs(np.clip(time, rows["start"], rows["end"]) - time)
    return np.sort(rows[np.argsort(distances)[:_MOST_GLITCHES]], order="time")


def draw_segment(panels: list[Axes], export: Export) -> None:
    """Draw each of the `shown_glitches` in a panel, and the PSD's rise in the last."""
    analysis, raised = export.analysis, export.result.spectrum
    assert export.block.spectrum is not None
    plain = export.block.spectrum.for_segment(analysis.window)
    for ax, row in zip(panels[:-1], shown_glitches(export), strict=True):
        _draw_glitch(ax, export, row, plain)
    ax, factor = panels[-1], raised.values / plain.values
    ax.loglog(raised.frequencies[1:], factor[1:], color="#0072B2")
    ax.set(xlim=analysis.band, ylim=(0.7, max(3, 1.5 * factor.max())), xlabel="Frequency (Hz)")
    ax.set_title("The PSD over the stationary one")


def _draw_glitch(ax: Axes, export: Export, row: np.void, psd: Spectrum) -> None:
    analysis, result, rate = export.analysis, export.result, psd.sample_rate
    window, (low, high) = analysis.window, analysis.band
    # Noise from far above the glitch would hide it.
    high = min(high, max(min(1.5 * row["high"], 6 * row["frequency"]), 3 * low))
    gain = ((psd.frequencies >= low) & (psd.frequencies <= high)) / np.sqrt(psd.values * rate / 2)
    times = analysis.start - row["time"] + np.arange(window.size) / rate
    near = np.abs(times) < min(_REACH / (high - low), _MOST_REACH)

    def whitened(samples: Floats) -> Floats:
        return fft.irfft(fft.rfft(samples * window) * gain, window.size)[..., near]

    first = round((analysis.start - result.strain.t0.value) * rate)
    raw = (export.block.cleaned + export.block.model)[first : first + window.size]
    count = int(np.clip(_BATCH_SAMPLES // window.size, 1, _DRAWS))
    draws = [whitened(result.draws(count, seed)) for seed in range(-(-_DRAWS // count))]
    lower, median, upper = np.quantile(np.vstack(draws), [0.05, 0.5, 0.95], axis=0)
    ax.plot(
        times[near],
        whitened(raw),
        color="0.6",
        linewidth=0.8,
        label=f"strain, {low:g} to {high:.0f} Hz",
    )
    ax.fill_between(times[near], lower, upper, color="#56B4E9", linewidth=0, label="glitch, 90%")
    ax.plot(times[near], median, color="#0072B2", linewidth=0.8)
    ax.set(xlabel=f"Seconds from {row['time']:.3f}", ylabel="Whitened")
    bottom, top = ax.get_ylim()
    ax.set(xlim=times[near][[0, -1]], ylim=(bottom, top + (top - bottom) / 4))
    ax.legend(loc="upper center", ncols=2, fontsize=8, frameon=False)
    fate = "subtracted" if row["subtracted"] else f"left in, probability {row['probability']:.2f}"
    ax.set_title(f"SNR {row['snr']:.0f}: {fate}")
