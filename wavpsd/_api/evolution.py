"""The evolutionary power spectrum: the squared coefficients of a uniform wavelet transform."""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from scipy import fft

from wavpsd._core.arrays import Flags, Floats, Span
from wavpsd._core.options import convert
from wavpsd._core.plotting import axes_or_new
from wavpsd._core.tapers import rise
from wavpsd._input.series import unit_of
from wavpsd._input.strain import Strain, check_strain, require_samples
from wavpsd._transforms.fourier import fast_even_length, tapered
from wavpsd._transforms.packets import delays, orthogonal_wavelet, packets_of
from wavpsd._transforms.wdm import band_power, meyer_window

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_BINS = 16


@dataclass(frozen=True, eq=False)
class EvolutionarySpectrum:
    """Power against time and frequency, whose mean over time is the one-sided PSD.

    Attributes
    ----------
    times : numpy.ndarray
        Centres of the time bins: GPS for a time series, seconds from the first sample for an array.
    frequencies : numpy.ndarray
        Centres of the bands, in Hz.
    values : numpy.ndarray
        The density in (input unit)^2 / Hz, laid out ``[time, frequency]``. It is NaN in and beside
        gaps, gates and excluded times.
    unit : astropy.units.Unit or None
        The unit of the values, if the strain was a GWpy series.
    """

    times: Floats = field(repr=False)
    frequencies: Floats = field(repr=False)
    values: Floats = field(repr=False)
    _: KW_ONLY
    unit: Any = None

    @property
    def delta_f(self) -> float:
        """The spacing of the bands, in Hz."""
        return float(self.frequencies[1] - self.frequencies[0])

    @property
    def delta_t(self) -> float:
        """The spacing of the time bins, in seconds."""
        return 1 / (2 * self.delta_f)

    def to_gwpy(self) -> Any:
        """Return a ``gwpy.spectrogram.Spectrogram``, whose times are the starts of the bins."""
        from gwpy.spectrogram import Spectrogram

        return Spectrogram(
            self.values,
            unit="1/Hz" if self.unit is None else self.unit,
            t0=self.times[0] - self.delta_t / 2,
            dt=self.delta_t,
            f0=self.frequencies[0],
            df=self.delta_f,
        )

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        relative: bool = True,
        epoch: float | None = None,
        colorbar: bool = True,
        **style: Any,
    ) -> "Axes":
        """Draw the spectrum, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, those of a new figure.
        relative : bool
            Divide each band by its median over time, which shows transients. If false, the colours
            are in PSD units.
        epoch : float, optional
            The time that is drawn at 0. By default, the whole second at or before the first bin.
        colorbar : bool
            Whether to draw one.
        **style
            For ``Axes.pcolormesh``, such as ``cmap``, ``vmin`` and ``vmax``.
        """
        ax = axes_or_new(ax)
        epoch = math.floor(self.times[0]) if epoch is None else epoch
        values = self.values
        defaults: dict[str, Any] = {"norm": "log", "rasterized": True, "shading": "nearest"}
        if relative:
            values = values / np.nanmedian(values, axis=0)
            if "norm" not in style:
                defaults |= {"vmin": 1, "vmax": 100}
        mesh = ax.pcolormesh(self.times - epoch, self.frequencies, values.T, **defaults | style)
        ax.set_yscale("log")
        ax.set_ylim(self.frequencies[1] - self.delta_f / 2, self.frequencies[-1])
        ax.set_xlabel(f"Time from {epoch:.15g} (s)" if epoch else "Time (s)")
        ax.set_ylabel("Frequency (Hz)")
        ax.grid(False)
        if colorbar:
            label = "Power / median of the band" if relative else "PSD (1/Hz)"
            ax.figure.colorbar(mesh, ax=ax, label=label)
        return ax


def evolutionary_spectrum(
    strain: Any,
    sample_rate: float | None = None,
    *,
    transform: Literal["wdm", "packets"] = "wdm",
    band_width: float | None = None,
    wavelet: str | None = None,
    gaps: str = "refuse",
    exclude: Iterable[Span] = (),
) -> EvolutionarySpectrum:
    """Return the power of a strain against time and frequency, in PSD units.

    A few time bins at each end are tapered, and are left out of the result. To see a weak signal,
    `whiten` the strain first, so that the lines do not fill their bands.

    Parameters
    ----------
    strain, sample_rate, gaps, exclude
        As for `estimate`.
    transform : {"wdm", "packets"}
        WDM, with the power of both quadratures, or wavelet packets.
    band_width : float, optional
        In Hz; a time bin lasts ``1 / (2 * band_width)``. It is rounded so that the bands, which for
        packets number a power of two, fill the spectrum. By default there are about as many bands
        as time bins: 8 Hz for 32 s at 4096 Hz.
    wavelet : str, optional
        For packets: an orthogonal PyWavelets wavelet, ``"sym20"`` by default.

    Returns
    -------
    EvolutionarySpectrum
    """
    transform = convert("transform", transform, Literal["wdm", "packets"])
    if wavelet is not None and transform == "wdm":
        raise ValueError("wavelet applies only with transform='packets'")
    checked = check_strain(strain, sample_rate, gaps=gaps, exclude=exclude)
    rate, longest = checked.sample_rate, int(np.diff(checked.good).max())
    if (band_width := convert("band_width", band_width, float | None)) is None:
        bands = 2 ** int(math.log2(max(2, min(math.sqrt(longest), longest / _FEWEST_BINS))))
    elif 0 < band_width <= rate / 4:
        bands = round(rate / 2 / band_width)
    else:
        raise ValueError(
            f"band_width must be above 0 and at most {rate / 4:g} Hz, not {band_width:g}"
        )
    if transform == "packets":
        bands = 2 ** round(math.log2(bands))
    step = rate / (2 * bands)
    require_samples(longest, _FEWEST_BINS * bands, rate, f"a band width of {step:g} Hz")

    # The first WDM bin is centred on the first sample and on 0 Hz; the first packet starts there.
    shift = 0.0 if transform == "wdm" else 0.5
    series, valid = _tapered(checked, bands, shift)
    if transform == "wdm":
        power = band_power(fft.rfft(series, norm="ortho"), meyer_window(valid.size))
    else:
        power = _packet_power(series, "sym20" if wavelet is None else wavelet, bands)
    power *= 2 / rate
    power[:, ~valid] = np.nan
    first, last = np.flatnonzero(valid)[[0, -1]]
    unit = unit_of(strain)
    return EvolutionarySpectrum(
        checked.start_time + (np.arange(first, last + 1) + shift) * bands / rate,
        (np.arange(len(power)) + shift) * step,
        power[:, first : last + 1].T,
        unit=None if unit is None else unit**2 / strain.sample_rate.unit,
    )


def _tapered(strain: Strain, bin_length: int, shift: float) -> tuple[Floats, Flags]:
    """Taper each stretch and pad to whole bins; also flag the bins that are clear of the tapers."""
    bins = fast_even_length(-(-strain.samples.size // bin_length))
    series, valid = np.zeros(bins * bin_length), np.zeros(bins, dtype=bool)
    for start, stop in strain.good:
        # Each taper is 1/64 of the stretch, but from 2 to 16 bins.
        taper_bins = np.clip((stop - start) // (64 * bin_length), 2, 16)
        first = math.ceil(start / bin_length - shift) + taper_bins + 1
        last = math.floor(stop / bin_length - shift) - taper_bins - 1
        if first <= last:
            series[start:stop] = tapered(strain.samples[start:stop], rise(taper_bins * bin_length))
            valid[first : last + 1] = True
    return series, valid


def _packet_power(series: Floats, name: str, bands: int) -> Floats:
    """Return the squared wavelet packets, each band moved back by its filters' delay."""
    wavelet, level = orthogonal_wavelet(name), int(math.log2(bands))
    power = packets_of(series, wavelet, level) ** 2
    lags = np.round(delays(wavelet, level)).astype(int)
    for lag in np.unique(lags[lags != 0]):
        power[lags == lag] = np.roll(power[lags == lag], -lag, axis=1)
    return power
