"""The fitted model of noise that changes with time."""

import copy
import dataclasses
import math
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from wavpsd._core.arrays import Complexes, Floats, Span, read_only
from wavpsd._core.bands import checked_band, checked_low_frequency, usual_band
from wavpsd._core.catalogue import DEFAULT_METHOD, require_signal_proof
from wavpsd._core.options import convert
from wavpsd._core.plotting import axes_or_new
from wavpsd._core.spectrum import Spectrum
from wavpsd._drift.levels import Levels, fit_levels
from wavpsd._drift.span import checked_span, spectrum_at
from wavpsd._drift.weighting import snr_series, whiten_by_levels
from wavpsd._glitches.finder import find_transients
from wavpsd._glitches.records import Transient
from wavpsd._input.protect import Protected, grid_of, read_protect
from wavpsd._input.strain import Strain
from wavpsd._joint.separation import Separator
from wavpsd._joint.sparing import likeliest_signal, without_signals
from wavpsd._joint.uncertainty import Glitches, GlitchPrior

from .estimate import read_request
from .stationary import run_selection

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PLOTTED_RANGE = 10.0


class NoiseModel:
    """Noise whose spectrum changes with time: a stationary shape, times a level in each band.

    The level departs from 1 only as far as the data show that it does, so on stationary noise
    the model is the stationary spectrum. What looks like a compact binary's signal does not raise
    it. Each part is fitted when it is first asked for, and then kept.

    Parameters
    ----------
    strain, sample_rate, method, exclude, **options
        As for `estimate`. The method must be ``wavelet-adaptive``.
    protect : optional
        The signals in the strain, as for `subtract_transients`; an empty list says that there are
        none. All else then counts as noise, and the model keeps its glitches with their
        uncertainty, for ``bilby_wavpsd.GlitchMarginalizedLikelihood``.
    low_frequency : float, optional
        As for `subtract_transients`.

    Attributes
    ----------
    stationary : Spectrum
        What `estimate` returns for the same data.

    Examples
    --------
    >>> import numpy, wavpsd
    >>> noise = numpy.random.default_rng(0).normal(size=64 * 1024)
    >>> noise[40 * 1024 : 48 * 1024] *= 2
    >>> model = wavpsd.NoiseModel(noise, sample_rate=1024)
    >>> print(f"{model.at(42, 46).values.mean() / model.at(10, 14).values.mean():.0f}")
    4
    """

    # Pickles of earlier releases lack these.
    _protect: Any = None
    _low_frequency: float | None = None

    def __init__(
        self,
        strain: Any,
        sample_rate: float | None = None,
        method: str = DEFAULT_METHOD,
        *,
        exclude: Iterable[Span] | str = (),
        protect: Any = None,
        low_frequency: float | None = None,
        **options: Any,
    ) -> None:
        self._strain, name, selection = read_request(strain, sample_rate, method, exclude, options)
        require_signal_proof(name, "NoiseModel")
        if selection.common.at is not None:
            raise ValueError("NoiseModel takes no option at; call its method at(start, end)")
        if protect is not None:
            self._protect = read_protect(protect, grid_of(self._strain, strain))
        self._low_frequency = checked_low_frequency(low_frequency, self._strain.sample_rate)
        self.stationary: Spectrum = run_selection(self._strain, name, selection)

    def __repr__(self) -> str:
        start, end = self.span
        return f"<NoiseModel of {start:.15g} to {end:.15g} s at {self._strain.sample_rate:g} Hz>"

    @property
    def span(self) -> Span:
        """The start and end of the data."""
        return self._strain.time(0), self._strain.time(self._strain.samples.size)

    def at(self, start: float, end: float) -> Spectrum:
        """Return the spectrum of the noise in a span, as ``estimate(at=(start, end))`` does.

        Its ``log_error`` includes the uncertainty of the level.
        """
        span = checked_span(self._strain, convert("at", (start, end), Span))
        return spectrum_at(self._noise(span), self.stationary, span)

    @cached_property
    def transients(self) -> tuple[Transient, ...]:
        """The glitches and loud signals in the data, with their times, bands and SNRs.

        Signals that are protected are not among them.
        """
        if self._is_protected:
            return self._fitted[0].transients
        return find_transients(self._strain, self.stationary, self._low_frequency)

    @property
    def _is_protected(self) -> bool:
        return self._protect is not None

    @property
    def _signals(self) -> list[Protected] | None:
        grid = grid_of(self._strain, None)
        return read_protect(self._protect, grid) if self._is_protected else None

    def _noise(self, span: Span | None = None) -> Strain:
        return without_signals(
            self._strain, self.stationary, self._signals, span, self._low_frequency
        )

    @cached_property
    def _fitted(self) -> tuple[Glitches, Floats]:
        """The glitches, and the sum of the signals."""
        separator = Separator(self._strain, self.stationary, None, self._low_frequency)
        glitches = Glitches(separator, self._signals or ())
        return glitches, separator.signals()

    @cached_property
    def _levels(self) -> Levels:
        if self._is_protected:
            return self._levels_without(self._fitted[1])
        return fit_levels(self._noise(), self.stationary)

    @cached_property
    def _residual_levels(self) -> Levels:
        glitches, signals = self._fitted
        levels = self._levels_without(glitches.model + signals)
        # The wavelets take the noise under a glitch with them, which leaves the rest too quiet.
        values = np.maximum(levels.values, np.minimum(self._levels.values, 1))
        return glitches.raised(dataclasses.replace(levels, values=values))

    def _levels_without(self, part: Floats) -> Levels:
        rest = dataclasses.replace(self._strain, samples=self._strain.samples - part)
        return fit_levels(rest, self.stationary)

    def _glitch_prior(self, start: float, size: int) -> GlitchPrior:
        first = round((start - self._strain.start_time) * self._strain.sample_rate)
        return self._fitted[0].prior(first, size)

    @property
    def times(self) -> Floats:
        """The times of `levels`, about 1/8 s apart."""
        return read_only(self._levels.times)

    @property
    def frequencies(self) -> Floats:
        """The frequencies of `levels`, in Hz: 4 Hz apart up to 64 Hz, and about 10% above."""
        return read_only(self._levels.frequencies)

    @property
    def levels(self) -> Floats:
        """The PSD over the stationary one, laid out ``[time, frequency]``."""
        return read_only(self._levels.values)

    def snr(self, template: Any, band: tuple[float, float] | None = None) -> Complexes:
        """Return the matched-filter SNR of a template at each sample of the strain.

        The data are weighted by the level at each time and frequency, and the result is normalised
        by it. As in PyCBC, the real and imaginary parts each have unit variance in noise.

        Parameters
        ----------
        template : FrequencySeries of PyCBC or GWpy, or array_like or TimeSeries
            Of any length and amplitude. The SNR is reported at the time zero of a frequency
            series, and at the largest sample of one in time, which must be at the strain's rate.
        band : (float, float), optional
            In Hz. By default, from 20 Hz to the Nyquist frequency.

        Returns
        -------
        numpy.ndarray
            Complex, and 0 where most of the template lies in a gap or outside the data.
        """
        rate = self._strain.sample_rate
        band = (usual_band(rate)[0], rate / 2) if band is None else checked_band(band, rate)
        return snr_series(self._strain, self.stationary, self._levels, template, band)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        epoch: float | None = None,
        colorbar: bool = True,
        **style: Any,
    ) -> "Axes":
        """Draw the level against time and frequency, and return the axes.

        Parameters
        ----------
        ax, epoch, colorbar, **style
            As for `EvolutionarySpectrum.plot`.
        """
        ax = axes_or_new(ax)
        epoch = math.floor(self.span[0]) if epoch is None else epoch
        defaults: dict[str, Any] = {"cmap": "RdBu_r", "rasterized": True, "shading": "nearest"}
        if "norm" not in style:
            defaults |= {"norm": "log", "vmin": 1 / _PLOTTED_RANGE, "vmax": _PLOTTED_RANGE}
        mesh = ax.pcolormesh(
            self.times - epoch, self.frequencies, self.levels.T, **defaults | style
        )
        ax.set_yscale("log")
        ax.set_ylim(self.frequencies[0], self.frequencies[-1])
        ax.set_xlabel(f"Time from {epoch:.15g} (s)" if epoch else "Time (s)")
        ax.set_ylabel("Frequency (Hz)")
        ax.grid(False)
        if colorbar:
            ax.figure.colorbar(mesh, ax=ax, label="PSD / stationary PSD", extend="both")
        return ax


def whiten_by_model(
    strain: Strain, model: NoiseModel, band: tuple[float, float] | None = None
) -> Floats:
    """Whiten a strain by the model's spectrum at each of its times."""
    first_sample(model, strain.start_time, strain.sample_rate, strain.samples.size)
    return whiten_by_levels(strain, model.stationary, model._levels, band)


def protecting(
    models: dict[str, NoiseModel], chirp_masses: tuple[float, float], times: Span
) -> dict[str, NoiseModel]:
    """Return copies of the models that protect the signal which lies in some ranges."""
    data = {
        name: (model._strain, model.stationary, model._low_frequency)
        for name, model in models.items()
    }
    trigger = likeliest_signal(data, chirp_masses, times).parameters()
    copies = {name: copy.copy(model) for name, model in models.items()}
    for model in copies.values():
        for fitted in ("transients", "_fitted", "_levels", "_residual_levels"):
            vars(model).pop(fitted, None)
        model._protect = trigger
    return copies


def first_sample(model: NoiseModel, start: float, sample_rate: float, size: int) -> int:
    """Return where some samples start in a model's strain, which must hold them."""
    own = model.stationary.sample_rate
    if not math.isclose(sample_rate, own, rel_tol=1e-9):
        raise ValueError(
            f"the noise model is of data at {own:g} Hz, but this strain is at {sample_rate:g} Hz"
        )
    checked_span(model._strain, (start, start + size / sample_rate))
    return round((start - model._strain.start_time) * sample_rate)
