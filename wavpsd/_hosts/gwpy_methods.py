"""Offer the estimators to GWpy, and so to bilby_pipe, as ``method=NAME``.

bilby_pipe hands GWpy one string, so the name may carry options: ``NAME:KEY=VALUE,KEY=VALUE``.
GWpy is imported only inside functions, since `register` can run while it is half imported.
"""

import contextlib
import copy
import importlib
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from wavpsd._api.estimate import estimate
from wavpsd._core.arrays import Floats, runs
from wavpsd._core.catalogue import methods
from wavpsd._core.options import merge_options, parse_method, unknown_name
from wavpsd._input.strain import MIN_SAMPLES

from .options import is_segment, refuse_subtraction
from .patches import Patch, wrap

_SPECTRAL = "gwpy.signal.spectral"
# Keywords of Welch's method: the values that describe an estimator's result too, and why no others.
_WELCH_KEYWORDS: dict[str, tuple[tuple[object, ...], str]] = {
    "average": ((), "it averages no segments, so remove this keyword"),
    "axis": ((-1, 0), "a time series has one axis"),
    "detrend": (("constant",), "it removes the mean; call .detrend() first to remove more"),
    "return_onesided": ((True,), "its spectra are one-sided"),
    "scaling": (("density", "spectrum"), "choose 'density' or 'spectrum'"),
}


def register() -> None:
    """Add every installed estimator to GWpy's PSD methods. Further calls change nothing."""
    spectral = importlib.import_module(_SPECTRAL)
    for name in methods():
        try:
            present = spectral.get_method(name)
        except KeyError:
            spectral.register_method(_Method(name), name=name)
            continue
        if not (isinstance(present, _Method) and present.__name__ == name):
            warnings.warn(
                f"GWpy has a PSD method named {name!r} already, and keeps it; "
                "the wavpsd estimator of that name is not offered there",
                stacklevel=2,
            )
    wrap(*PATCHES)


def estimator_of(text: str) -> str:
    """Return the estimator that GWpy would run for a method's text, or nothing for any other."""
    from gwpy.signal.spectral import get_method

    try:
        method = get_method(text.partition(":")[0].strip())
    except KeyError:
        return ""
    return method.__name__ if isinstance(method, _Method) else ""


class _Method:
    """An estimator with the signature of GWpy's ``welch``. Unlike a closure, it pickles."""

    blanks_failures = False  # for the strides of a spectrogram

    def __init__(self, name: str, options: Mapping[str, str] | None = None) -> None:
        self.__name__ = name
        self._options = dict(options or {})

    def __call__(
        self,
        timeseries: Any,
        segmentlength: int,
        noverlap: int | None = None,
        window: Any = "hann",
        name: str | None = None,
        **keywords: Any,
    ) -> Any:
        """Return the expected periodogram of one segment. The overlap plays no part."""
        from gwpy.frequencyseries import FrequencySeries
        from gwpy.signal.spectral._utils import scale_timeseries_unit

        values = self._values_or_blank if self.blanks_failures else self._values
        return FrequencySeries(
            values(timeseries, segmentlength, window, keywords),
            unit=scale_timeseries_unit(timeseries.unit, keywords.get("scaling", "density")),
            frequencies=np.fft.rfftfreq(segmentlength, 1 / timeseries.sample_rate.to_value("Hz")),
            name=name or timeseries.name,
            epoch=timeseries.epoch,
            channel=timeseries.channel,
        )

    def _values(self, series: Any, length: int, window: Any, keywords: dict[str, Any]) -> Floats:
        for key, (accepted, reason) in _WELCH_KEYWORDS.items():
            if key in keywords and keywords[key] not in accepted:
                raise ValueError(f"{self.__name__} cannot take {key}={keywords[key]!r}: {reason}")
        own = {key: value for key, value in keywords.items() if key not in _WELCH_KEYWORDS}
        options = merge_options(self._options, own)
        refuse_subtraction(options)
        if is_segment(options.get("at")):
            raise ValueError(
                "GWpy does not know when the segment is, so give GPS times, as at=START..END. "
                "If this is bilby_pipe, wavpsd could not connect to it: run 'wavpsd check'"
            )
        spectrum = estimate(series, method=self.__name__, **options)
        weights = _window(window, length, series.size, spectrum.sample_rate)
        values = spectrum.for_segment(weights).values
        if keywords.get("scaling") == "spectrum":
            return values * (spectrum.sample_rate * np.sum(weights**2) / np.sum(weights) ** 2)
        return values

    def _values_or_blank(self, series: Any, length: int, *others: Any) -> Floats:
        """Where there is no estimate, give what median Welch does: zero if dead, and else NaN."""
        samples = series.value
        outages = np.diff(runs(~np.isfinite(samples[1:]) | (samples[1:] == samples[:-1])))
        live = samples.size - outages[outages >= MIN_SAMPLES].sum()
        # Strides overlap, so a dead one holds a little of its neighbours' noise.
        if live >= min(length, samples.size / 2):
            with contextlib.suppress(ValueError):
                return self._values(series, length, *others)
        is_dead = np.isfinite(samples).all() and 2 * live < samples.size
        return np.full(length // 2 + 1, 0.0 if is_dead else np.nan)


def _window(window: Any, length: int, available: int, rate: float) -> Floats:
    from scipy.signal import get_window

    if length < 2:
        raise ValueError(f"fftlength must be at least 2 samples ({2 / rate:g} s), not {length}")
    if length > available:
        raise ValueError(
            f"the strain is too short: an fftlength of {length / rate:g} s needs at least {length} "
            f"samples, and there are {available} ({available / rate:g} s)"
        )
    weights = get_window(window, length) if isinstance(window, str | tuple) else np.asarray(window)
    if weights.shape != (length,):
        raise ValueError(f"the window has shape {weights.shape}, but fftlength is {length} samples")
    return weights.astype(float, casting="same_kind")


def _get_method(original: Callable[[str], Any], /, name: str) -> Any:
    """Look up a name without its options, in which GWpy would turn ``1e-3`` into ``1e_3``."""
    with contextlib.suppress(KeyError):
        return original(name)
    bare, options = parse_method(name)
    try:
        method = original(bare)
    except KeyError as error:
        table = original.__globals__["METHODS"]
        known = [f.__name__ if isinstance(f, _Method) else key for key, f in table.items()]
        hint = "; options follow the name as NAME:KEY=VALUE,KEY=VALUE" if "=" in bare else ""
        error.args = (f"{unknown_name('PSD method', bare, known)}{hint}",)
        raise
    if options and not isinstance(method, _Method):
        raise ValueError(f"GWpy's PSD method {bare!r} takes no options in its name: {name!r}")
    return _Method(method.__name__, options) if options else method


def _average_spectrogram(
    original: Callable[..., Any], /, timeseries: Any, method_func: Any, *args: Any, **kwargs: Any
) -> Any:
    """Keep a stride that has no estimate from ending the whole spectrogram."""
    if not isinstance(method_func, _Method):
        return original(timeseries, method_func, *args, **kwargs)
    lenient = copy.copy(method_func)
    lenient.blanks_failures = True
    result = original(timeseries, lenient, *args, **kwargs)
    blank = ~(result.value > 0).any(axis=1)
    if blank.all():  # Without one column to show, the first stride's cause is the answer.
        return original(timeseries, method_func, *args, **kwargs)
    if starts := [f"{start:.15g}" for start in result.times.value[blank]]:
        warnings.warn(
            f"{len(starts)} of {blank.size} strides have no PSD, and are zero where the strain "
            f"is dead and otherwise NaN. They start at {', '.join(starts[:5])}"
            f"{' and later' if starts[5:] else ''}. "
            "With gaps='skip', a stride that is partly NaN gets one",
            stacklevel=4,
        )
    return result


def _find_dataset(
    original: Callable[..., Any], /, h5o: Any, path: str | None = None, **kwargs: Any
) -> Any:
    """Choose the strain in the output of ``wavpsd clean``, which also holds the glitches' model.

    bilby_pipe names no dataset, and GWpy then reads only a file that has one.
    """
    if path is None and h5o.name == "/" and "wavpsd_version" in h5o.attrs and len(h5o) == 2:
        others = [name for name in h5o if not name.endswith("WAVPSD-GLITCH_MODEL")]
        path = others[0] if len(others) == 1 else None
    return original(h5o, path, **kwargs)


PATCHES = (
    Patch(_SPECTRAL, "get_method", _get_method, "name METHODS"),
    Patch(_SPECTRAL, "average_spectrogram", _average_spectrogram, "timeseries method_func"),
    Patch("gwpy.io.hdf5", "find_dataset", _find_dataset, "h5o path"),
)
