"""Show the stages of wavelet smoothing: details, thresholds, and the details' distributions."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import fft, stats

from wavpsd._api.estimate import read_request
from wavpsd._core.arrays import Floats, Span
from wavpsd._input.splice import splice
from wavpsd.estimators import smoothing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_FITTED = 2**16


class DetailLevel(NamedTuple):
    """One level of the wavelet transform of the log periodogram.

    Attributes
    ----------
    coefficients : numpy.ndarray
        The details, before thresholding, in order of frequency.
    thresholds : (float, float)
        The lower and upper threshold. Details between them are set to zero.
    shape, location, scale : float
        The maximum-likelihood generalised Gaussian, as parameters of ``scipy.stats.gennorm``.
        A shape of 2 is Gaussian, and 1 is Laplacian.
    """

    coefficients: Floats
    thresholds: tuple[float, float]
    shape: float
    location: float
    scale: float


@dataclass(frozen=True, eq=False)
class Decomposition:
    """The wavelet transform that ``wavelet-smoothing`` thresholds. Printing it gives a table.

    Attributes
    ----------
    frequencies : numpy.ndarray
        The periodogram's grid, in Hz.
    log_periodogram, smoothed : numpy.ndarray
        ln(periodogram) + gamma, and the same after thresholding, before any lines are restored.
    approximation : numpy.ndarray
        The coarsest coefficients, which are kept whole.
    levels : tuple of DetailLevel
        Finest first.
    options : mapping
        The options of the smoothing, with their defaults filled in.
    """

    frequencies: Floats = field(repr=False)
    log_periodogram: Floats = field(repr=False)
    smoothed: Floats = field(repr=False)
    approximation: Floats = field(repr=False)
    levels: tuple[DetailLevel, ...] = field(repr=False)
    options: Mapping[str, object]

    def __str__(self) -> str:
        rows = ["level    lower    upper    shape    scale"]
        for number, level in enumerate(self.levels, start=1):
            values = *level.thresholds, level.shape, level.scale
            rows.append(f"{number:5}" + "".join(f"{value:9.2f}" for value in values))
        return "\n".join(rows)

    def plot(self) -> "list[Axes]":
        """Draw the log periodogram, approximation, and details with thresholds; return the axes."""
        axes = _panels(len(self.levels) + 2)
        nyquist = self.frequencies[-1]
        curves = [("Log periodogram", self.log_periodogram), ("Approximation", self.approximation)]
        curves += [(f"Detail {j}", level.coefficients) for j, level in enumerate(self.levels, 1)]
        for ax, (label, values) in zip(axes, curves, strict=True):
            ax.plot(np.linspace(0, nyquist, values.size), values, linewidth=0.4)
            ax.set(xlim=(0, nyquist), xlabel="Frequency (Hz)", ylabel=label)
        axes[0].plot(self.frequencies, self.smoothed, "C1", linewidth=0.6, label="Smoothed")
        axes[0].legend(loc="upper right")
        for ax, level in zip(axes[2:], self.levels, strict=True):
            ax.hlines(level.thresholds, 0, nyquist, "C3", linewidth=1)
        return axes

    def plot_distributions(self) -> "list[Axes]":
        """Draw each level's histogram with its fit and thresholds, and return the axes."""
        axes = _panels(len(self.levels))
        for number, (ax, level) in enumerate(zip(axes, self.levels, strict=True), start=1):
            edges = level.location + level.scale * np.linspace(-4, 4, 61)
            counts = np.histogram(level.coefficients, edges)[0]
            density = counts / (level.coefficients.size * np.diff(edges))
            ax.stairs(density, edges, fill=True, alpha=0.6)
            grid = np.linspace(edges[0], edges[-1], 301)
            fit = stats.gennorm.pdf(grid, level.shape, level.location, level.scale)
            ax.plot(grid, fit, "k", label=f"Shape {level.shape:.2f}")
            ax.vlines(level.thresholds, 0, fit.max(), "C3", linewidth=1)
            ax.set(xlabel=f"Detail {number}", ylabel="Probability density")
            ax.legend(loc="upper right")
        return axes


def decompose(
    strain: Any, sample_rate: float | None = None, *, exclude: Iterable[Span] = (), **options: Any
) -> Decomposition:
    """Return the stages by which ``wavelet-smoothing`` smooths a strain's log periodogram.

    Parameters
    ----------
    strain, sample_rate, exclude, **options
        As for `wavpsd.estimate` with ``method="wavelet-smoothing"``.

    Returns
    -------
    Decomposition
    """
    checked, _, selection = read_request(strain, sample_rate, "wavelet-smoothing", exclude, options)
    with fft.set_workers(selection.common.workers):
        parts = smoothing.decompose(splice(checked).samples, checked.sample_rate, selection.options)
    levels = tuple(
        DetailLevel(details, (float(lower), float(upper)), *_generalised_gaussian(details))
        for details, (lower, upper) in zip(parts.details, parts.thresholds, strict=True)
    )
    return Decomposition(
        parts.frequencies,
        parts.log_periodogram,
        parts.smoothed_log,
        parts.approximation,
        levels,
        asdict(parts.options),
    )


def _generalised_gaussian(details: Floats) -> tuple[float, float, float]:
    sample = np.asarray(details[:: 1 + details.size // _MOST_FITTED], dtype=float)
    shape, location, scale = stats.gennorm.fit(sample, 2, loc=np.median(sample), scale=sample.std())
    return float(shape), float(location), float(scale)


def _panels(count: int) -> "list[Axes]":
    """Return the panels of a new figure, in two columns."""
    from matplotlib import pyplot

    rows = (count + 1) // 2
    figure = pyplot.figure(figsize=(9, 2.2 * rows), layout="constrained")
    return [figure.add_subplot(rows, 2, number + 1) for number in range(count)]
