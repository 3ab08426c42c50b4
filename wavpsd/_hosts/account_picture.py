"""Draw each detector's segment as a Q-scan, with the fitted signal and the glitch candidates."""

from collections.abc import Mapping, Sequence

import numpy as np
from gwpy.timeseries import TimeSeries
from matplotlib import style, ticker
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke
from scipy import fft

from wavpsd._api.model import NoiseModel
from wavpsd._core.arrays import Floats, Span
from wavpsd._review.pictures import track
from wavpsd._transforms.continuation import Spoiled
from wavpsd._transforms.whitening import Whitener

_LOUDEST = 25  # normalised energy at the top of the colour scale, as on LIGO's summary pages
_COLUMNS, _ROWS = 800, 160
_AROUND = 4  # seconds of strain on each side of the segment, in the place of a taper
_HIGHEST = 1024.0  # Hz


def save(
    models: Mapping[str, NoiseModel],
    probabilities: Mapping[str, Sequence[float]],
    bands: Mapping[str, Span],
    path: str,
) -> None:
    """Write one row for each detector: its data, and its data less the fitted signal."""
    # GWpy and Bilby both change the defaults that the layout is made for.
    with style.context(["default", {"axes.titlelocation": "left", "axes.titlesize": 10}]):
        figure = Figure((12, 0.6 + 2.9 * len(models)), layout="constrained")
        cells = figure.add_gridspec(len(models), 2)
        for row, (name, model) in enumerate(models.items()):
            panels = [figure.add_subplot(cells[row, column], axes_class=Axes) for column in (0, 1)]
            mesh = _draw(panels, name, model, probabilities[name], bands[name])
        figure.colorbar(mesh, ax=figure.axes, label="Normalised energy", pad=0.01, extend="max")
        figure.suptitle(
            "Dashed: the fitted signal. Boxes: what may be a glitch, with its number and its "
            "probability given that signal.",
            size=10,
        )
        figure.savefig(path, dpi=100)


def _draw(
    panels: Sequence[Axes], name: str, model: NoiseModel, chances: Sequence[float], band: Span
) -> QuadMesh:
    strain, account = model._strain, model._findings
    (start, end), rate = account.span, strain.sample_rate
    first, stop = (round((time - strain.start_time) * rate) for time in account.span)
    begin, finish = next(run for run in strain.good if run[0] <= first < run[1])
    margin = round(_AROUND * rate)
    held = slice(max(begin, first - margin), min(finish, stop + margin))
    # A longer segment holds a slower chirp, which longer tiles follow better.
    quality = float(np.clip(2.5 * (end - start), 10, 64))
    low = max(0.8 * band[0], 1.3 * quality / (end - start))
    high = min(band[1], _HIGHEST, 0.98 * rate / 2 / (1 + np.sqrt(11) / quality))
    whitener = Whitener(model.stationary, rate, (0.8 * low, min(1.3 * high, rate / 2)))
    data, fit = whitener(strain.samples[held]), whitener(account.waveform[held], Spoiled(0, 0))
    snr = np.linalg.norm([each["snr"] for each in account.signals])
    titles = f"{name}: whitened data", f"{name}: less the fitted signal, of SNR {snr:.1f}"
    for axes, white, title in zip(panels, (data, data - fit), titles, strict=True):
        series = TimeSeries(white, sample_rate=rate, t0=(held.start - first) / rate)
        scan = series.q_transform(
            outseg=(0, end - start),
            qrange=(quality, quality),
            frange=(low, high),
            tres=(end - start) / _COLUMNS,
            fres=_ROWS,
            logf=True,
            whiten=False,
            norm=False,
        )
        # GWpy would divide each row by its own median, which hides an arch that lasts.
        energy = scan.value.T / np.median(scan.value)
        mesh = axes.pcolormesh(
            scan.times.value, scan.frequencies.value, energy, vmin=0, vmax=_LOUDEST
        )
        _draw_track(axes, fit[first - held.start : stop - held.start], rate)
        _draw_candidates(axes, model, chances, (low, high))
        axes.set(yscale="log", xlim=(0, end - start), ylim=(low, high), title=title)
        axes.set(xlabel=f"Time from {start:.2f} (s)", ylabel="Frequency (Hz)")
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set(
            major_formatter=ticker.ScalarFormatter(), minor_formatter=ticker.NullFormatter()
        )
    return mesh


def _draw_track(axes: Axes, white: Floats, rate: float) -> None:
    if white.any():
        frequencies = fft.rfftfreq(white.size, 1 / rate)
        path = track(frequencies[1:], white.size / rate, fft.rfft(white)[1:])
        axes.plot(*path, color="white", lw=0.9, ls=(0, (3, 2)))


def _draw_candidates(axes: Axes, model: NoiseModel, chances: Sequence[float], band: Span) -> None:
    origin, last = model._findings.span
    candidates = model._findings.hypotheses.candidates
    for index, (candidate, chance) in enumerate(zip(candidates, chances, strict=True)):
        own, colour = candidate.transient, "#ff5a36" if chance > 0.5 else "white"
        start, end = np.clip([own.start, own.end], origin, last) - origin
        low, high = np.clip([own.low, own.high], *band)
        if low == high:
            continue
        axes.add_patch(Rectangle((start, low), end - start, high - low, fill=False, color=colour))
        is_late = start > 0.85 * (last - origin)
        axes.text(
            end if is_late else start,
            high,
            f"{index}: {chance:.0%}",
            color="white",
            size=9,
            ha="right" if is_late else "left",
            va="top" if high > 0.7 * band[1] else "bottom",
            path_effects=[withStroke(linewidth=2, foreground="black")],
        )
