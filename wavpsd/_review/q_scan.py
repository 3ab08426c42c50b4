"""Draw a Q-scan of whitened strain, with a box round each glitch candidate."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke

from wavpsd._core.arrays import Floats, Span
from wavpsd._glitches.records import Transient

_LOUDEST = 25  # normalised energy at the top of the colour scale, as on LIGO's summary pages


def resolved_band(band: Span, quality: float, duration: float, rate: float) -> Span:
    """Return the part of a band that tiles of some Q can show."""
    highest = 0.98 * rate / 2 / (1 + np.sqrt(11) / quality)
    return max(band[0], 1.3 * quality / duration), min(band[1], highest)


def draw(
    axes: Axes, white: Floats, rate: float, lead: float, span: Span, quality: float, band: Span
) -> QuadMesh:
    """Draw a span of a whitened series, which starts ``lead`` seconds before it."""
    from gwpy.timeseries import TimeSeries

    duration = span[1] - span[0]
    scan = TimeSeries(white, sample_rate=rate, t0=-lead).q_transform(
        outseg=(0, duration),
        qrange=(quality, quality),
        frange=band,
        tres=duration / 600,
        fres=160,
        logf=True,
        whiten=False,
        norm=False,
    )
    # GWpy would divide each row by its own median, which hides an arch that lasts.
    energy = scan.value.T / np.median(scan.value)
    mesh = axes.pcolormesh(scan.times.value, scan.frequencies.value, energy, vmin=0, vmax=_LOUDEST)
    axes.set(yscale="log", xlim=(0, duration), ylim=band)
    axes.set(xlabel=f"Time from {span[0]:.2f} (s)", ylabel="Frequency (Hz)")
    axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set(major_formatter=ticker.ScalarFormatter(), minor_formatter=ticker.NullFormatter())
    return mesh


def mark(
    axes: Axes, transient: Transient, label: str, is_likely: bool, span: Span, band: Span
) -> None:
    """Draw a candidate's box, with its label at a corner that is inside the picture."""
    start, end = np.clip([transient.start, transient.end], *span) - span[0]
    low, high = np.clip([transient.low, transient.high], *band)
    colour = "#ff5a36" if is_likely else "white"
    axes.add_patch(Rectangle((start, low), end - start, high - low, fill=False, color=colour))
    is_late = start > 0.85 * (span[1] - span[0])
    axes.text(
        end if is_late else start,
        high,
        label,
        color="white",
        size=9,
        ha="right" if is_late else "left",
        va="top" if high > 0.7 * band[1] else "bottom",
        path_effects=[withStroke(linewidth=2, foreground="black")],
    )
