"""The review's pictures. Each is a figure of its own, so that a narrow page can stack them."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wavpsd._api.inner_product import samples_of
from wavpsd._core.arrays import Complexes, Floats, squared_magnitude
from wavpsd._transforms.continuation import Spoiled
from wavpsd._transforms.whitening import Whitener

from . import q_scan
from .analysis import MAIN_PARAMETERS
from .detector import Detector
from .glitches import Weighed

#: For the run, and then each treatment: Okabe and Ito's colours, which the colour-blind tell apart.
COLOURS = ("#8a8a8a", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_UNITS = {"chirp_mass": "solar masses, detector frame", "luminosity_distance": "Mpc"}
_UNITS |= dict.fromkeys(("theta_jn", "ra", "dec"), "rad")
_TRACK_SHARES, _TRACK_POINTS = (0.002, 0.99), 40
_BINS = 30
_DRAWS = 100  # of the glitches


class _Untapered:
    """A detector's strain and best fit, with the strain round the segment in place of a taper."""

    def __init__(self, detector: Detector, best: int) -> None:
        self.detector, self.rate, held = detector, detector.own.sample_rate, detector.around
        first = samples_of(detector.model, detector.own).start
        self.times = np.arange(held.start - first, held.stop - first) / self.rate
        self.data, self.fit = detector.model._strain.samples[held], detector.in_strain(best)
        self.track = track(detector.frequencies, detector.duration, detector.signal(best))

    def whitened(self, top: float, *waves: Floats) -> list[Floats]:
        """Whiten the data and some waveforms up to a frequency, in standard deviations."""
        # The filter's edge lies inside its band, and should not hide the bottom of the run's.
        band = 0.8 * self.detector.frequencies[0], top
        whitener = Whitener(self.detector.model.stationary, self.rate, band)
        found = whitener(self.data), *(whitener(wave, Spoiled(0, 0)) for wave in waves)
        return [each * whitener.to_unit_variance(each.size) for each in found]


def of_detector(detector: Detector, best: int, candidates: Sequence[Weighed]) -> list[Figure]:
    """Draw the Q-scans, and the whitened strain round the signal and the loudest glitch."""
    view = _Untapered(detector, best)
    times, frequencies = view.track
    top = min(1.5 * frequencies.max(initial=0) or np.inf, detector.frequencies[-1])
    peak = view.times[np.abs(view.whitened(top, view.fit)[1]).argmax()]
    lead = np.clip(peak - times.min(initial=peak), 0.3, 0.6)
    windows = [(peak - lead, peak + lead / 3, top)]
    probable = [each.transient for each in candidates if each.counts]
    for glitch in sorted(probable, key=lambda each: -each.snr)[:1]:
        middle, half = glitch.time - detector.span[0], np.clip(glitch.end - glitch.start, 0.2, 1)
        if not (windows[0][0] < middle < windows[0][1] and glitch.frequency < top):
            top = min(max(top, 1.5 * glitch.high), detector.frequencies[-1])
            windows.append((middle - half, middle + half, top))
    probabilities = np.array([each.probability for each in candidates])
    draws = detector.model._findings.hypotheses.draws(probabilities, _DRAWS, 0)
    # A candidate with a probability under 5% would not reach the band.
    glitches = [each[detector.around].copy() for each in draws] if any(probabilities > 0.05) else []
    return _q_scans(view, candidates) + [_strain(view, glitches, *each) for each in windows]


def track(frequencies: Floats, duration: float, signal: Complexes) -> tuple[Floats, Floats]:
    """Return the times, from the segment's start, at which a signal passes some frequencies."""
    energy = np.cumsum(squared_magnitude(signal))
    low, high = np.interp(np.multiply(_TRACK_SHARES, energy[-1]), energy, frequencies)
    edges = np.unique(np.searchsorted(frequencies, np.geomspace(low, high, _TRACK_POINTS)))
    # The group delay, from the turn of the phase between neighbouring bins.
    turns = np.add.reduceat(np.append(signal[:-1] * signal[1:].conj(), 0), edges)[:-1]
    times = np.angle(turns) / (2 * np.pi) % 1 * duration
    return times, (frequencies[edges[:-1]] + frequencies[edges[1:]]) / 2


def _q_scans(view: _Untapered, candidates: Sequence[Weighed]) -> list[Figure]:
    """Draw the segment before and after the best fit is subtracted, at the same Q."""
    detector, rate, (times, frequencies) = view.detector, view.rate, view.track
    # A tile follows a chirp best if it lasts about the root of the number of cycles.
    cycles = np.abs(np.diff(times)) @ frequencies[1:]
    quality = float(np.clip(3 * np.sqrt(cycles), 6, 64))
    low, high = band = q_scan.resolved_band(
        tuple(detector.frequencies[[0, -1]]), quality, detector.duration, rate
    )
    figures = []
    data, fit = view.whitened(rate / 2, view.fit)
    taper = np.flatnonzero(detector.own.window == 1)[:1] / rate
    for white, title in ((data, "data"), (data - fit, "less the best fit")):
        axes = _axes(5.4, 3.1)
        mesh = q_scan.draw(axes, white, rate, -view.times[0], detector.span, quality, band)
        axes.plot(times, frequencies, color="white", lw=0.9, ls=(0, (3, 2)))
        axes.vlines([*taper, *(detector.duration - taper)], low, high, "white", ":", lw=0.8)
        for each in candidates:
            q_scan.mark(
                axes, each.transient, f"{each.probability:.0%}", each.counts, detector.span, band
            )
        axes.set(title=f"{detector.name}, {title}")
        axes.figure.colorbar(mesh, label="Normalised energy", pad=0.02)
        figures.append(_figure_of(axes))
    return figures


def _strain(
    view: _Untapered, glitches: Sequence[Floats], start: float, end: float, top: float
) -> Figure:
    """Draw the whitened data, the best fit, and the 90% band of some draws of the glitches."""
    shown = (view.times > start) & (view.times < end)
    data, fit, *draws = (each[shown] for each in view.whitened(top, view.fit, *glitches))
    axes, times = _axes(5.4, 3.1), view.times[shown]
    axes.plot(times, data, color=COLOURS[0], lw=0.9, label="Data")
    axes.plot(times, fit, color=COLOURS[1], lw=1.5, label="Best fit")
    if draws:
        low, high = np.quantile(draws, [0.05, 0.95], axis=0)
        axes.fill_between(times, low, high, color=COLOURS[2], alpha=0.5, label="Glitches, 90%")
    title = f"{view.detector.name}, whitened, under {top:.0f} Hz"
    axes.set(xlabel=_time_label(view.detector), ylabel="Standard deviations", title=title)
    axes.margins(x=0, y=0.15)
    axes.legend(loc="upper left", ncols=3, frameon=False, columnspacing=1, borderaxespad=0)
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
