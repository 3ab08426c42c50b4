"""The paper's measures of a spectrum, on the data that it was estimated from."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal, stats

from wavpsd._api.whiten import is_method, spectrum_for
from wavpsd._core.arrays import Floats, Span
from wavpsd._core.bands import checked_band
from wavpsd._core.plotting import axes_or_new
from wavpsd._core.spectrum import Spectrum
from wavpsd._input.series import detector_of
from wavpsd._input.splice import splice
from wavpsd._input.strain import check_strain

from ._bands import Occupancy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PAPER_WINDOW = ("tukey", 0.08)
#: The law of the logarithm of an exponential variable, moved to a mean of zero.
_GUMBEL = stats.gumbel_l(loc=np.euler_gamma)


def quality_factor(spectrum: Spectrum | ArrayLike) -> float:
    """Return the paper's Q: the squared mean of a PSD over its variance, across all bins.

    It mostly measures the few largest bins, so a higher Q does not show a better PSD.

    Parameters
    ----------
    spectrum : Spectrum or array_like
        A spectrum, or its values. A flat one has an infinite Q.
    """
    values = np.asarray(spectrum.values if isinstance(spectrum, Spectrum) else spectrum, float)
    if values.ndim != 1 or not (values.any() and np.isfinite(values).all() and values.min() >= 0):
        raise ValueError("a PSD must be one-dimensional, finite, not negative and not all zeros")
    variance = float(np.var(values / values.mean()))
    return 1 / variance if variance > 0 else np.inf


@dataclass(frozen=True, eq=False)
class Residuals:
    """The fluctuation of a periodogram about a spectrum: eps = ln(periodogram / PSD) + gamma.

    About the true spectrum it follows a Gumbel law of mean 0 and variance pi^2/6 = 1.645.

    Attributes
    ----------
    frequencies, values : numpy.ndarray
        The periodogram's grid in Hz, and eps on it.
    """

    frequencies: Floats = field(repr=False)
    values: Floats = field(repr=False)

    @property
    def mean(self) -> float:
        """The mean of eps. Above 0, the spectrum is too low."""
        return float(self.values.mean())

    @property
    def variance(self) -> float:
        """Var[eps]. Below pi^2/6 the spectrum follows the noise; above, it misses structure."""
        return float(self.values.var())

    @property
    def gumbel_distance(self) -> float:
        """The Kolmogorov-Smirnov distance from the Gumbel law, ideally near 1 / sqrt(bins)."""
        return float(stats.ks_1samp(self.values, _GUMBEL.cdf, method="asymp").statistic)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the histogram of eps with the Gumbel density, and return the axes."""
        ax = axes_or_new(ax)
        bins = int(np.clip(np.sqrt(self.values.size), 10, 100))
        density, edges = np.histogram(self.values, bins, density=True)
        ax.stairs(
            density, edges, fill=True, alpha=0.6, label=f"Measured, Var = {self.variance:.3f}"
        )
        grid = np.linspace(edges[0], edges[-1], 500)
        ax.plot(grid, _GUMBEL.pdf(grid), "k", label=f"Gumbel, Var = {_GUMBEL.var():.3f}")
        ax.set(xlabel=r"$\epsilon$", ylabel="Probability density")
        ax.legend(loc="upper left")
        return ax


def residuals(
    strain: Any,
    sample_rate: float | None = None,
    *,
    spectrum: Any = None,
    band: tuple[float, float] | None = None,
    gaps: str = "refuse",
    exclude: Iterable[Span] = (),
) -> Residuals:
    """Compare a strain's periodogram, under the paper's Tukey window, with a spectrum.

    Parameters
    ----------
    strain, sample_rate, gaps, exclude
        As for `wavpsd.estimate`.
    spectrum : Spectrum or str, optional
        As for `wavpsd.whiten`.
    band : (float, float), optional
        The frequencies to keep, in Hz. By default all, as in the paper.

    Returns
    -------
    Residuals
    """
    checked = check_strain(strain, sample_rate, gaps=gaps, exclude=exclude)
    rate = checked.sample_rate
    low, high = (0, np.inf) if band is None else checked_band(band, rate)
    is_foreign = not (is_method(spectrum) or isinstance(spectrum, Spectrum))
    spectrum = spectrum_for(checked, spectrum, detector=detector_of(strain))
    frequencies, power = signal.periodogram(splice(checked).samples, rate, _PAPER_WINDOW)
    kept = (frequencies >= low) & (frequencies <= high) & (power > 0)
    if is_foreign:
        kept &= Occupancy.of(spectrum).holds_noise(frequencies)
    if np.count_nonzero(kept) < 2:
        raise ValueError(f"the strain is too short to resolve the band {low:g} to {high:g} Hz")
    density = np.interp(frequencies[kept], spectrum.frequencies, spectrum.values)
    return Residuals(frequencies[kept], np.log(power[kept] / density) + np.euler_gamma)
