"""The fitted model of noise that changes with time."""

import copy
import math
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from wavpsd._core.arrays import Complexes, Floats, Span, read_only
from wavpsd._core.bands import checked_band, checked_low_frequency, usual_band
from wavpsd._core.catalogue import DEFAULT_METHOD, require_signal_proof
from wavpsd._core.options import convert
from wavpsd._core.spectrum import Spectrum
from wavpsd._drift.levels import Levels, checked_span, fit_levels, spectrum_at
from wavpsd._drift.snr import snr_series
from wavpsd._glitches.finder import find_transients
from wavpsd._glitches.records import Transient
from wavpsd._glitches.thresholding import checked_threshold
from wavpsd._input.protect import Protected, grid_of, read_protect
from wavpsd._input.reports import Report, read_reports
from wavpsd._input.series import detector_of, series_like, values_of
from wavpsd._joint.account import Account
from wavpsd._joint.separation import Observation, Separator
from wavpsd._joint.sparing import without_signals

from .estimate import read_request
from .evolution import EvolutionarySpectrum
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
        none. All else then counts as noise.
    low_frequency : float, optional
        As for `subtract_transients`.
    threshold : float, optional
        The SNR under which nothing is taken for a glitch. By default the likelihoods also weigh
        faint ones, down to an SNR of about 4 where this strain often has their like.
    glitches : mapping, or a list of them, optional
        Those that you know of, each with a ``start`` and an ``end`` or with a central ``time`` and
        a ``duration``, and with any band from ``low`` to ``high`` Hz. As text,
        ``START..END:LOW..HIGH``. The likelihoods give each even odds, however faint it is.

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
    _given: Any = None
    _protect: Any = None
    _low_frequency: float | None = None
    _threshold: float | None = None
    _reports: tuple[Report, ...] = ()
    _account: Account | None = None

    def __init__(
        self,
        strain: Any,
        sample_rate: float | None = None,
        method: str = DEFAULT_METHOD,
        *,
        exclude: Iterable[Span] | str = (),
        protect: Any = None,
        low_frequency: float | None = None,
        threshold: float | None = None,
        glitches: Any = None,
        **options: Any,
    ) -> None:
        self._strain, name, selection = read_request(strain, sample_rate, method, exclude, options)
        require_signal_proof(name, "NoiseModel")
        if selection.common.at is not None:
            raise ValueError("NoiseModel takes no option at; call its method at(start, end)")
        self._given = series_like(strain, values_of(strain))
        self._steer("", protect, low_frequency, threshold, glitches)
        self.stationary: Spectrum = run_selection(self._strain, name, selection)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Release 0.3 kept a fit of another kind under this name.
        vars(self).update({key: value for key, value in state.items() if key != "_fitted"})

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
        noise, fitted = without_signals(self._observation(), self._signals, span)
        return spectrum_at(noise, self.stationary, span, fitted)

    def for_segment(self, start: float, window: ArrayLike) -> tuple[Any, Spectrum]:
        """Return the strain less a segment's clear glitches, and the PSD that goes with it.

        With these two, an ordinary likelihood allows for the glitches. `clean_segment` does the
        same for several detectors together, and says more.

        Parameters
        ----------
        start : float
            The time of the analysis segment's first sample.
        window : array_like
            Its taper, with one weight for each sample.

        Returns
        -------
        strain : numpy.ndarray, or a GWpy or PyCBC TimeSeries
            All of it, in the type that it was given in.
        spectrum : Spectrum
            On the segment's grid. It is raised where the signal's track meets a glitch, so it
            suits only that signal, which its ``options["signal"]`` gives.
        """
        from .export import clean_segment

        (cleaned,) = clean_segment({detector_of(self._given): self}, start, window).values()
        return cleaned.strain, cleaned.spectrum

    @cached_property
    def transients(self) -> tuple[Transient, ...]:
        """The glitches and loud signals in the data, with their times, bands and SNRs.

        Signals that are protected are not among them.
        """
        if self._account:
            return self._account.transients
        if self._signals is None:
            return find_transients(self._strain, self.stationary, self._low_frequency)
        separator = Separator(self._observation())
        separator.protect(self._signals)
        separator.fit()
        return separator.transients()

    @property
    def _signals(self) -> list[Protected] | None:
        """Those that are protected, or None if nobody has said."""
        if self._protect is None:
            return None
        return read_protect(self._protect, grid_of(self._strain, None))

    @property
    def _findings(self) -> Account:
        assert self._account is not None
        return self._account

    @cached_property
    def _levels(self) -> Levels:
        noise, fitted = without_signals(self._observation(), self._signals)
        return fit_levels(noise, self.stationary, fitted)

    def _steer(
        self,
        detector: str,
        protect: Any = None,
        low_frequency: float | None = None,
        threshold: float | None = None,
        glitches: Any = None,
    ) -> None:
        """Check and keep each option that is given."""
        strain = self._strain
        if protect is not None:
            self._protect = read_protect(protect, grid_of(strain, self._given, detector))
        if low_frequency is not None:
            self._low_frequency = checked_low_frequency(low_frequency, strain.sample_rate)
        if threshold is not None:
            self._threshold = checked_threshold(threshold)
        if glitches is not None:
            self._reports = read_reports(glitches)
        for report in self._reports:
            if report.end < self.span[0] or report.start > self.span[1]:
                grid = grid_of(strain, None)
                raise grid.missed_by(f"glitches: one starts at {report.start:.3f}")
            if report.low >= strain.sample_rate / 2:
                raise ValueError(f"glitches: {report.low:g} Hz is past the Nyquist frequency")

    def _with(self, detector: str, **steering: Any) -> "NoiseModel":
        """Return an unfitted model of the same strain and PSD, with other options."""
        other = copy.copy(self)
        for fitted in ("transients", "_levels", "_account"):
            vars(other).pop(fitted, None)
        other._steer(detector, **steering)
        return other

    def _holding(self, signals: list[Protected], account: Account) -> "NoiseModel":
        other = self._with("", protect=signals)
        other._account = account
        return other

    def _observation(self, detector: str = "") -> Observation:
        reports = [
            each for each in self._reports if each.detector in ("", detector or each.detector)
        ]
        return Observation(
            self._strain, self.stationary, self._threshold, self._low_frequency, reports
        )

    def _require_unbroken(self, span: Span) -> None:
        """Refuse an analysis segment that is not all in good data."""
        strain = self._strain
        checked_span(strain, span)
        first, stop = (round((time - strain.start_time) * strain.sample_rate) for time in span)
        if not any(start <= first and stop <= end for start, end in strain.good):
            gaps = strain.spans_outside(strain.good)
            start, end = next((gap for gap in gaps if gap[1] > strain.time(first)), span)
            raise ValueError(
                f"the noise model has no data from {start:.3f} to {end:.3f} s, within the analysis "
                "segment, so it cannot know the glitches there; fit it to strain that is not "
                "gated, and exclude nothing of the segment"
            )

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
        epoch = math.floor(self.span[0]) if epoch is None else epoch
        if "norm" not in style:
            style = {"vmin": 1 / _PLOTTED_RANGE, "vmax": _PLOTTED_RANGE} | style
        style.setdefault("cmap", "RdBu_r")
        levels = EvolutionarySpectrum(self.times, self.frequencies, self.levels)
        ax = levels.plot(ax, relative=False, epoch=epoch, colorbar=False, **style)
        ax.set_ylim(self.frequencies[0], self.frequencies[-1])
        if colorbar:
            mesh = ax.collections[-1]
            ax.figure.colorbar(mesh, ax=ax, label="PSD / stationary PSD", extend="both")
        return ax


def first_sample(model: NoiseModel, start: float, sample_rate: float, size: int) -> int:
    """Return where some samples start in a model's strain, which must hold them."""
    own = model.stationary.sample_rate
    if not math.isclose(sample_rate, own, rel_tol=1e-9):
        raise ValueError(
            f"the noise model is of data at {own:g} Hz, but this strain is at {sample_rate:g} Hz"
        )
    checked_span(model._strain, (start, start + size / sample_rate))
    return round((start - model._strain.start_time) * sample_rate)
