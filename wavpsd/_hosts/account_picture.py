"""Draw each detector's segment as a Q-scan, with the fitted signal and the glitch candidates."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from scipy import fft

from wavpsd._api.model import NoiseModel
from wavpsd._core.arrays import Floats, Span
from wavpsd._review import q_scan
from wavpsd._review.pictures import track
from wavpsd._transforms.continuation import BadEnds
from wavpsd._transforms.whitening import Whitener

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
    wanted = 0.8 * band[0], min(band[1], _HIGHEST)
    low, high = band = q_scan.resolved_band(wanted, quality, end - start, rate)
    whitener = Whitener(model.stationary, rate, (0.8 * low, min(1.3 * high, rate / 2)))
    data, fit = whitener(strain.samples[held]), whitener(account.waveform[held], BadEnds(0, 0))
    snr = np.linalg.norm([each["snr"] for each in account.signals])
    titles = f"{name}: whitened data", f"{name}: less the fitted signal, of SNR {snr:.1f}"
    for axes, white, title in zip(panels, (data, data - fit), titles, strict=True):
        mesh = q_scan.draw(
            axes, white, rate, (first - held.start) / rate, (start, end), quality, band
        )
        _draw_track(axes, fit[first - held.start : stop - held.start], rate)
        for index, (each, chance) in enumerate(
            zip(account.hypotheses.candidates, chances, strict=True)
        ):
            q_scan.mark(
                axes, each.transient, f"{index}: {chance:.0%}", chance > 0.5, (start, end), band
            )
        axes.set(title=title)
    return mesh


def _draw_track(axes: Axes, white: Floats, rate: float) -> None:
    if white.any():
        frequencies = fft.rfftfreq(white.size, 1 / rate)
        path = track(frequencies[1:], white.size / rate, fft.rfft(white)[1:])
        axes.plot(*path, color="white", lw=0.9, ls=(0, (3, 2)))
