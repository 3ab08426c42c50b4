"""Test a spectrum, band by band, on data that it was not estimated from.

If the spectrum is right, the real and imaginary parts of every whitened Fourier coefficient are
normal, and the power has a mean of 1.
"""

import functools
import itertools
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import fft, stats

from wavpsd._api.estimate import read_request
from wavpsd._api.stationary import estimate_checked, run_selection
from wavpsd._core.arrays import Complexes, Floats, Integers, Span, merge_spans, squared_magnitude
from wavpsd._core.catalogue import DEFAULT_METHOD
from wavpsd._core.options import convert
from wavpsd._core.plotting import axes_or_new
from wavpsd._core.spectrum import Spectrum
from wavpsd._input.series import detector_of
from wavpsd._input.spectra import as_spectrum
from wavpsd._input.strain import MIN_SAMPLES, Strain, check_strain, require_samples
from wavpsd._transforms.whitening import Whitener, usable_stretches

from ._bands import Occupancy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_BINS = 8
#: Frequencies, whitened Fourier coefficients of unit expected power, and the PSD there.
_Whitened = tuple[Floats, Complexes, Floats]


class BandTest(NamedTuple):
    """The whitened data in one band.

    Attributes
    ----------
    low, high : float
        The band's edges, in Hz.
    power : float
        Mean whitened power. Above 1, the spectrum is too low.
    power_error : float
        The standard deviation of ``power`` if the spectrum is right.
    anderson_darling : float
        The statistic A^2 of the whitened Fourier coefficients against the standard normal law.
    p_value : float
        The chance of an A^2 this large if the spectrum is right. It is never below 1e-4.
    """

    low: float
    high: float
    power: float
    power_error: float
    anderson_darling: float
    p_value: float


@dataclass(frozen=True)
class HeldOutTest:
    """How well a spectrum describes data that it has not seen. Printing it gives a table.

    Attributes
    ----------
    bands : tuple of BandTest
        The result in each band.
    power, power_error : float
        Mean whitened power over all the bands, ideally 1, and its standard error.
    excess, excess_error : float
        The Whittle log likelihood lost in each frequency bin, ideally 0, and its standard error.
        Of several spectra tested on the same data and bands, the one with the lowest is best.
    snr_variance, snr_variance_error : float
        Variance of an inspiral's normalised matched-filter SNR, ideally 1, and its standard error.
        Above 1, SNRs are inflated by its square root.
    """

    bands: tuple[BandTest, ...]
    power: float
    power_error: float
    excess: float
    excess_error: float
    snr_variance: float
    snr_variance_error: float

    def __str__(self) -> str:
        rows = [f"{'band (Hz)':17}{'whitened power':>16}{'A^2':>10}{'p':>9}"]
        rows += [
            f"{f'{band.low:g}-{band.high:g}':17}{band.power:7.3f} +- {band.power_error:.3f}"
            f"{band.anderson_darling:10.2f}{band.p_value:9.4f}"
            for band in self.bands
        ]
        rows += [
            f"{'all':17}{self.power:7.3f} +- {self.power_error:.3f}",
            f"{'excess':17}{self.excess:7.3f} +- {self.excess_error:.3f}",
            f"{'SNR variance':17}{self.snr_variance:7.3f} +- {self.snr_variance_error:.3f}",
        ]
        return "\n".join(rows)

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the whitened power by band, and return the axes. Keywords go to ``errorbar``."""
        ax = axes_or_new(ax)
        low, high, power, error, *_ = np.transpose(self.bands)
        centre = np.where(low > 0, np.sqrt(low * high), high / 2)
        style.setdefault("fmt", "o")
        ax.errorbar(centre, power, error, [centre - low, high - centre], **style)
        ax.axhline(1, color="grey", linewidth=0.8)
        ax.set(xscale="log", xlabel="Frequency (Hz)", ylabel="Held-out whitened power")
        return ax


def held_out(
    strain: Any,
    sample_rate: float | None = None,
    *,
    spectrum: Any,
    bands: Sequence[float] | None = None,
    gaps: str = "refuse",
    exclude: Iterable[Span] = (),
) -> HeldOutTest:
    """Test a spectrum on a strain that was not used to estimate it.

    Parameters
    ----------
    strain, sample_rate, gaps, exclude
        The held-out data, as for `wavpsd.estimate`. Exclude any loud transient.
    spectrum : Spectrum, or any PSD that `wavpsd.whiten` takes
        The spectrum to test. No window is applied, so it need not come from ``for_segment``.
    bands : sequence of float, optional
        The edges of the bands, in Hz. By default they are octaves from 20 Hz (from 1/200 of the
        rate, if that is under 256 Hz) to three quarters of the Nyquist frequency, less the
        strain's stop bands, which are never tested. The lowest edge is also where the inspiral
        starts.

    Returns
    -------
    HeldOutTest
    """
    checked = check_strain(strain, sample_rate, gaps=gaps, exclude=exclude)
    converted = as_spectrum(spectrum, checked, detector_of(strain))
    pieces = usable_stretches(checked)
    lacking = () if converted is spectrum else converted.stop_bands
    occupancy, edges = _bands(checked, pieces, bands, lacking)
    return _summary(_whitened(checked, pieces, converted), occupancy, edges, pieces)


def cross_validate(
    strain: Any,
    sample_rate: float | None = None,
    method: str = DEFAULT_METHOD,
    *,
    folds: int = 4,
    bands: Sequence[float] | None = None,
    exclude: Iterable[Span] = (),
    **options: Any,
) -> HeldOutTest:
    """Hold out each part of a strain in turn, estimate from the rest, and pool the tests.

    Each estimate has less data than the whole, so the result is somewhat pessimistic.

    Parameters
    ----------
    strain, sample_rate, method, exclude, **options
        As for `wavpsd.estimate`.
    folds : int
        The number of parts, each with an equal share of the good data.
    bands : sequence of float, optional
        As for `held_out`.

    Returns
    -------
    HeldOutTest
    """
    folds = convert("folds", folds, int)
    if folds < 2:
        raise ValueError(f"folds must be at least 2, not {folds}")
    checked, name, selection = read_request(strain, sample_rate, method, exclude, options)
    if selection.common.at is not None:
        raise ValueError(
            "cross_validate tests a stationary spectrum, so it takes no option at; "
            "give held_out the strain of that span instead"
        )
    parts, whitened = _equal_folds(checked, folds), []
    pieces = np.concatenate(parts)
    occupancy, edges = _bands(checked, pieces, bands)
    for part in parts:
        spectrum = run_selection(checked.without(part[0, 0], part[-1, 1]), name, selection)
        whitened += _whitened(checked, part, spectrum)
    return _summary(whitened, occupancy, edges, pieces)


def excess(power: Floats) -> float:
    """Return the Whittle log likelihood lost in each bin, from periodogram / PSD in some bins.

    It is 0 for the true spectrum, and positive for one that is too low or too high.
    """
    return float(np.mean(power - np.log(power)) - 1 - np.euler_gamma)


def _equal_folds(strain: Strain, count: int) -> list[Integers]:
    """Cut the good data into folds of equal length, in order of time."""
    good = usable_stretches(strain)
    totals = np.cumsum(np.diff(good))
    require_samples(int(totals[-1]), 2 * MIN_SAMPLES * count, strain.sample_rate, f"{count} folds")
    shares = np.arange(count + 1) * totals[-1] // count
    holder = np.searchsorted(totals, shares)
    cuts = good[holder, 1] - (totals[holder] - shares)
    return [usable_stretches(strain.within(part)) for part in itertools.pairwise(cuts)]


def _whitened(strain: Strain, pieces: Integers, spectrum: Spectrum) -> list[_Whitened]:
    """Put each piece through the whitening filter, and keep the bins that it passes in full."""
    whitener, parts = Whitener(spectrum, strain.sample_rate), []
    for start, stop in pieces:
        count = stop - start
        coefficients = fft.rfft(whitener(strain.samples[start:stop]), norm="ortho")
        # The bins at 0 Hz and at Nyquist follow another law.
        bins, passed = np.arange(1, (count + 1) // 2), whitener.passed(count)
        bins = bins[passed[bins] > 0.999 * passed.max()]  # The rest slope to a stop band.
        density = whitener.amplitude(count)[bins] ** 2
        parts.append((bins * (strain.sample_rate / count), coefficients[bins], density))
    return parts


def _bands(
    strain: Strain, pieces: Integers, bands: Sequence[float] | None, lacking: Iterable[Span] = ()
) -> tuple[Occupancy, Floats]:
    """Test what the strain occupies, whatever the spectrum, less what a published one lacks."""
    try:
        emptied = estimate_checked(strain).stop_bands
    except ValueError:  # A strain that is too short to estimate from can still test a spectrum.
        emptied = ()
    occupancy = Occupancy(strain.sample_rate, merge_spans([*emptied, *lacking]))
    if bands is not None:
        return occupancy, occupancy.checked_edges(bands)
    step = strain.sample_rate / np.diff(pieces).sum()
    narrowest = (_FEWEST_BINS + len(pieces)) * step  # each piece's grid may miss a bin
    return occupancy, occupancy.octaves(occupancy.default_band(), narrowest)


def _summary(
    whitened: list[_Whitened], occupancy: Occupancy, edges: Floats, pieces: Integers
) -> HeldOutTest:
    frequencies, coefficients, density = map(np.concatenate, zip(*whitened, strict=True))
    tested = occupancy.holds_noise(frequencies)
    duration, tests = np.diff(pieces).sum() / occupancy.sample_rate, []
    for low, high in itertools.pairwise(edges.tolist()):
        inside = coefficients[tested & (frequencies >= low) & (frequencies < high)]
        _require_bins(inside.size, occupancy.width(low, high) * duration - len(pieces), low, high)
        tests.append(_band_test(low, high, inside))

    tested &= (frequencies >= edges[0]) & (frequencies < edges[-1])
    power = squared_magnitude(coefficients[tested])
    # By Parseval's theorem, the filter's mean square output is this weighted mean of the power.
    weights = frequencies[tested] ** (-7 / 3) * (density.min() / density[tested])
    weights /= weights.sum()
    return HeldOutTest(
        bands=tuple(tests),
        power=float(power.mean()),
        power_error=power.size**-0.5,
        excess=excess(power),
        excess_error=((np.pi**2 / 6 - 1) / power.size) ** 0.5,
        snr_variance=float(weights @ power),
        snr_variance_error=float(np.linalg.norm(weights)),
    )


def _require_bins(found: int, expected: float, low: float, high: float) -> None:
    """Refuse a band that is too narrow, and tell of one that the spectrum does not describe."""
    if found < expected / 2:
        problem = (
            f"the strain has noise from {low:g} to {high:g} Hz, but the spectrum has a stop band "
            f"over {1 - found / expected:.0%} of that; was it made from strain with another filter?"
        )
        if found < _FEWEST_BINS:
            raise ValueError(f"{problem} Give bands that both occupy")
        warnings.warn(problem, stacklevel=4)
    if found < _FEWEST_BINS:
        raise ValueError(
            f"the strain is too short for the band {low:g} to {high:g} Hz: it has "
            f"{found} frequency bins there, and a test needs {_FEWEST_BINS}"
        )


def _band_test(low: float, high: float, coefficients: Complexes) -> BandTest:
    normal = np.sqrt(2) * np.concatenate([coefficients.real, coefficients.imag])
    statistic, null = float(_anderson_darling(normal, draws=1).statistic), _null_statistics()
    p_value = (int(np.count_nonzero(null >= statistic)) + 1) / (null.size + 1)
    power = float(np.mean(normal**2))
    return BandTest(low, high, power, coefficients.size**-0.5, statistic, p_value)


def _anderson_darling(values: Floats, draws: int) -> Any:
    # scipy.stats.anderson would fit the variance, and so pass a spectrum of the wrong level.
    known, rng = {"loc": 0, "scale": 1}, np.random.default_rng(0)
    return stats.goodness_of_fit(
        stats.norm, values, known_params=known, statistic="ad", n_mc_samples=draws, rng=rng
    )


@functools.cache
def _null_statistics() -> Floats:
    """Draw A^2 once: against a fully specified law, it hardly depends on the sample's size."""
    return _anderson_darling(np.linspace(-1, 1, 64), draws=9999).null_distribution
