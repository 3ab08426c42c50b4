"""The review's pictures. Each is a figure of its own, so that a narrow page can stack them."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import NullFormatter, ScalarFormatter

from wavpsd._core.arrays import Complexes, Floats, squared_magnitude

from .analysis import MAIN_PARAMETERS
from .detector import Detector

#: For the run, and then each treatment: Okabe and Ito's colours, which the colour-blind tell apart.
COLOURS = ("#8a8a8a", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_UNITS = {"chirp_mass": "solar masses, detector frame", "luminosity_distance": "Mpc"}
_UNITS |= dict.fromkeys(("theta_jn", "ra", "dec"), "rad")
_LOUDEST = 25  # normalised energy at the top of the colour scale, as on LIGO's summary pages
_COLUMNS, _ROWS = 600, 160
_TRACK_SHARES, _TRACK_POINTS = (0.002, 0.99), 40
_BINS = 30


def track(detector: Detector, signal: Complexes) -> tuple[Floats, Floats]:
    """Return the times, from the segment's start, at which a signal passes some frequencies."""
    frequencies, energy = detector.frequencies, np.cumsum(squared_magnitude(signal))
    low, high = np.interp(np.multiply(_TRACK_SHARES, energy[-1]), energy, frequencies)
    edges = np.unique(np.searchsorted(frequencies, np.geomspace(low, high, _TRACK_POINTS)))
    # The group delay, from the turn of the phase between neighbouring bins.
    turns = np.add.reduceat(np.append(signal[:-1] * signal[1:].conj(), 0), edges)[:-1]
    times = np.angle(turns) / (2 * np.pi) % 1 * detector.duration
    return times, (frequencies[edges[:-1]] + frequencies[edges[1:]]) / 2


def q_scans(detector: Detector, best: int) -> list[Figure]:
    """Draw the segment before and after the best fit is subtracted, at the same Q."""
    from gwpy.timeseries import TimeSeries

    signal, rate = detector.signal(best), detector.own.sample_rate
    times, frequencies = track(detector, signal)
    # A tile follows a chirp best if it lasts about the root of the number of cycles.
    cycles = np.abs(np.diff(times)) @ frequencies[1:]
    quality = float(np.clip(3 * np.sqrt(cycles), 6, 64))
    low = max(detector.frequencies[0], 1.3 * quality / detector.duration)
    high = min(detector.frequencies[-1], 0.98 * rate / 2 / (1 + np.sqrt(11) / quality))
    figures = []
    data = detector.whitened(detector.own)
    for white, title in ((data, "data"), (data - signal, "less the best fit")):
        scan = TimeSeries(detector.in_time(white), sample_rate=rate).q_transform(
            qrange=(quality, quality),
            frange=(low, high),
            tres=detector.duration / _COLUMNS,
            fres=_ROWS,
            logf=True,
            whiten=False,
        )
        axes = _axes(5.4, 3.1)
        mesh = axes.pcolormesh(
            scan.times.value, scan.frequencies.value, scan.value.T, vmin=0, vmax=_LOUDEST
        )
        axes.plot(times, frequencies, color="white", lw=0.9, ls=(0, (3, 2)))
        for glitch in detector.glitches:
            corner = glitch.start - detector.span[0], max(glitch.low, low)
            size = glitch.end - glitch.start, glitch.high - corner[1]
            axes.add_patch(Rectangle(corner, *size, fill=False, color="#ff5a36", lw=1.3))
        axes.set(yscale="log", ylabel="Frequency (Hz)", title=f"{detector.name}, {title}")
        axes.set_yticks(2 ** np.arange(2, 14))
        axes.yaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
        axes.set(xlim=(0, detector.duration), ylim=(low, high), xlabel=_time_label(detector))
        axes.tick_params(which="minor", left=False)
        axes.figure.colorbar(mesh, label="Normalised energy", pad=0.02)
        figures.append(_figure_of(axes))
    return figures


def whitened_strain(detector: Detector, best: int) -> Figure:
    """Draw the whitened data and the best fit, in the band and the times that hold the signal."""
    signal = detector.signal(best)
    times, frequencies = track(detector, signal)
    top = frequencies[-1] if frequencies.size else detector.frequencies[-1]
    passed = np.interp(detector.frequencies, [top, 1.5 * top], [1, 0])
    data, fit = (
        detector.in_time(white * passed) / np.sqrt(np.mean(passed**2))
        for white in (detector.whitened(detector.own), signal)
    )
    clock = np.arange(fit.size) / detector.own.sample_rate
    peak = clock[np.abs(fit).argmax()]
    lead = np.clip(peak - times.min(initial=peak), 0.3, 0.6)
    shown = (clock > peak - lead) & (clock < peak + lead / 3)
    axes = _axes(5.4, 3.1)
    axes.plot(clock[shown], data[shown], color=COLOURS[0], lw=0.9, label="Data")
    axes.plot(clock[shown], fit[shown], color=COLOURS[1], lw=1.5, label="Best fit")
    title = f"{detector.name}, whitened, under {min(1.25 * top, detector.frequencies[-1]):.0f} Hz"
    axes.set(xlabel=_time_label(detector), ylabel="Standard deviations", title=title)
    axes.margins(x=0, y=0.15)
    axes.legend(loc="upper left", ncols=2, frameon=False)
    return _figure_of(axes)


def posterior(name: str, values: Floats, curves: Sequence[tuple[str, Floats]]) -> Figure:
    """Draw one parameter as it was run, and with each colour's weights."""
    label = MAIN_PARAMETERS[name].capitalize()
    if name == "geocent_time":
        origin = round(float(np.median(values)), 2)
        values, label = 1000 * (values - origin), f"{label} (ms from {origin:.2f})"
    elif name in _UNITS:
        label += f" ({_UNITS[name]})"
    low, high = np.quantile(values, [0.001, 0.999])
    edges = np.linspace(low, high, _BINS + 1)
    axes = _axes(3.6, 2.2)
    axes.stairs(np.histogram(values, edges)[0] / values.size, edges, fill=True, color="#d4d4d4")
    for colour, weights in curves:
        axes.stairs(np.histogram(values, edges, weights=weights)[0], edges, color=colour, lw=1.3)
    axes.set(xlabel=label, yticks=[])
    axes.spines["left"].set_visible(False)
    return _figure_of(axes)


def _axes(width: float, height: float) -> Axes:
    # GWpy replaces Matplotlib's default axes with its own.
    axes: Axes = Figure((width, height), layout="constrained").add_subplot(axes_class=Axes)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _figure_of(axes: Axes) -> Figure:
    assert isinstance(axes.figure, Figure)
    return axes.figure


def _time_label(detector: Detector) -> str:
    return f"Time from {detector.span[0]:.2f} (s)"
