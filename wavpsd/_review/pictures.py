"""The review's pictures. Each is a figure of its own, so that a narrow page can stack them."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wavpsd._api.inner_product import samples_of
from wavpsd._core.arrays import Complexes, Floats, squared_magnitude
from wavpsd._transforms.continuation import BadEnds
from wavpsd._transforms.whitening import Whitener

from . import q_scan
from .candidates import PosteriorCandidate
from .likelihood import DetectorLikelihood
from .run import MAIN_PARAMETERS

#: Okabe and Ito's colours, which the colour-blind tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")


class DetectorPictures:
    """A detector's strain and best fit, with the strain round the segment in place of a taper."""

    def __init__(
        self, detector: DetectorLikelihood, best: int, candidates: Sequence[PosteriorCandidate]
    ) -> None:
        self._detector, self._candidates, segment = detector, candidates, detector.segment
        padded, first = detector.padded, samples_of(detector.model, segment).start
        self._times = (np.arange(padded.start, padded.stop) - first) / segment.sample_rate
        self._data, self._fit = detector.model._strain.samples[padded], detector.waveform(best)
        self._track = track(detector.frequencies, segment.duration, detector.signal(best))

    def q_scans(self) -> list[Figure]:
        """Draw the segment before and after the best fit is subtracted, at the same Q."""
        segment, (times, frequencies) = self._detector.segment, self._track
        rate, duration, span = segment.sample_rate, segment.duration, segment.span
        # A tile follows a chirp best if it lasts about the root of the number of cycles.
        quality = float(np.clip(3 * np.sqrt(np.abs(np.diff(times)) @ frequencies[1:]), 6, 64))
        wanted = tuple(self._detector.frequencies[[0, -1]])
        band = q_scan.resolved_band(wanted, quality, duration, rate)
        taper = np.flatnonzero(segment.window == 1)[:1] / rate
        (data, fit), figures = self._whitened(rate / 2), []
        for white, title in ((data, "data"), (data - fit, "less the best fit")):
            figure, axes = _figure()
            mesh = q_scan.draw(axes, white, rate, -self._times[0], span, quality, band)
            axes.plot(times, frequencies, color="white", lw=0.9, ls=(0, (3, 2)))
            axes.vlines([*taper, *(duration - taper)], *band, "white", ":", lw=0.8)
            for x in self._candidates:
                q_scan.mark(axes, x.transient, f"{x.probability:.0%}", x.is_present, span, band)
            axes.set(title=f"{self._detector.name}, {title}")
            figure.colorbar(mesh, label="Normalised energy", pad=0.02)
            figures.append(figure)
        return figures

    def time_series(self) -> list[Figure]:
        """Draw the whitened strain round the merger, and the loudest glitch if it is apart."""
        detector, (times, frequencies) = self._detector, self._track
        top = min(1.5 * frequencies.max(initial=0) or np.inf, detector.frequencies[-1])
        peak = self._times[np.abs(self._whitened(top)[1]).argmax()]
        lead = np.clip(peak - times.min(initial=peak), 0.3, 0.6)
        draws, chances = [], np.array([each.probability for each in self._candidates])
        if any(chances > 0.05):  # a less likely candidate would not reach the 90% band
            glitches = detector.model._findings.hypotheses.draws(chances, 100, 0)
            draws = [each[detector.padded].copy() for each in glitches]
        figures = [self._strain(draws, peak - lead, peak + lead / 3, top)]
        if present := [each.transient for each in self._candidates if each.is_present]:
            glitch = max(present, key=lambda each: each.snr)
            middle = glitch.time - detector.segment.start
            if not (peak - lead < middle < peak + lead / 3 and glitch.frequency < top):
                top = min(max(top, 1.5 * glitch.high), detector.frequencies[-1])
                half = np.clip(glitch.end - glitch.start, 0.2, 1)
                figures.append(self._strain(draws, middle - half, middle + half, top))
        return figures

    def _strain(self, glitches: Sequence[Floats], start: float, end: float, top: float) -> Figure:
        """Draw the whitened data, the best fit, and the 90% band of some draws of the glitches."""
        shown = (self._times > start) & (self._times < end)
        data, fit, *draws = (each[shown] for each in self._whitened(top, *glitches))
        (figure, axes), times = _figure(), self._times[shown]
        axes.plot(times, data, color="#8a8a8a", lw=0.9, label="Data")
        axes.plot(times, fit, color=COLOURS[0], lw=1.5, label="Best fit")
        if draws:
            low, high = np.quantile(draws, [0.05, 0.95], axis=0)
            axes.fill_between(times, low, high, color=COLOURS[1], alpha=0.5, label="Glitches, 90%")
        axes.set_title(f"{self._detector.name}, whitened, under {top:.0f} Hz")
        axes.set_xlabel(f"Time from {self._detector.segment.start:.2f} (s)")
        axes.set_ylabel("Standard deviations")
        axes.margins(x=0, y=0.15)
        axes.legend(loc="upper left", ncols=3, frameon=False, columnspacing=1, borderaxespad=0)
        return figure

    def _whitened(self, top: float, *others: Floats) -> list[Floats]:
        """Whiten the data, the best fit and other waveforms up to a frequency, to unit variance."""
        # The filter's edge lies inside its band, and should not hide the bottom of the run's.
        detector, band = self._detector, (0.8 * self._detector.frequencies[0], top)
        whitener = Whitener(detector.model.stationary, detector.segment.sample_rate, band)
        found = whitener(self._data), *(whitener(x, BadEnds(0, 0)) for x in (self._fit, *others))
        return [each * whitener.to_unit_variance(each.size) for each in found]


def track(frequencies: Floats, duration: float, signal: Complexes) -> tuple[Floats, Floats]:
    """Return the times from the segment's start, and the frequencies, of a signal's track."""
    energy = np.cumsum(squared_magnitude(signal))
    low, high = np.interp(np.multiply((0.002, 0.99), energy[-1]), energy, frequencies)
    edges = np.unique(np.searchsorted(frequencies, np.geomspace(low, high, 40)))
    # The group delay, from the turn of the phase between neighbouring bins.
    turns = np.add.reduceat(np.append(signal[:-1] * signal[1:].conj(), 0), edges)[:-1]
    times = np.angle(turns) / (2 * np.pi) % 1 * duration
    return times, (frequencies[edges[:-1]] + frequencies[edges[1:]]) / 2


def posterior(name: str, values: Floats, curves: Sequence[tuple[str, Floats]]) -> Figure:
    """Draw one parameter's histogram as it was run, and with each colour's weights."""
    units = {"chirp_mass": "solar masses, detector frame", "luminosity_distance": "Mpc"}
    units |= dict.fromkeys(("theta_jn", "ra", "dec"), "rad")
    if name == "geocent_time":
        origin = round(float(np.median(values)), 2)
        values, units[name] = 1000 * (values - origin), f"ms from {origin:.2f}"
    label = MAIN_PARAMETERS[name].capitalize() + (f" ({units[name]})" if name in units else "")
    edges = np.histogram_bin_edges(values, 30, tuple(np.quantile(values, [0.001, 0.999])))
    figure, axes = _figure(3.6, 2.2)
    axes.stairs(np.histogram(values, edges)[0] / values.size, edges, fill=True, color="#d4d4d4")
    for colour, weights in curves:
        axes.stairs(np.histogram(values, edges, weights=weights)[0], edges, color=colour, lw=1.3)
    axes.set(xlabel=label, yticks=[])
    axes.spines["left"].set_visible(False)
    return figure


def _figure(width: float = 5.4, height: float = 3.1) -> tuple[Figure, Axes]:
    figure = Figure((width, height), layout="constrained")
    axes = figure.add_subplot(axes_class=Axes)  # GWpy replaces Matplotlib's default axes
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes
