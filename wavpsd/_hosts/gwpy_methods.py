"""Offer the estimators to GWpy, and so to bilby_pipe, as ``method=NAME``.

bilby_pipe hands GWpy one string, so the name may carry options: ``NAME:KEY=VALUE,KEY=VALUE``.

`register` can run while ``gwpy.timeseries`` is half imported, so GWpy is imported only inside
functions.
"""

import functools
import importlib
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from wavpsd._api.estimate import estimate
from wavpsd._core.arrays import Floats
from wavpsd._core.catalogue import methods
from wavpsd._core.options import merge_options, parse_method, unknown_name

from . import gwpy_files, gwpy_strides
from .times import is_segment, refuse_subtraction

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
    spectral = importlib.import_module("gwpy.signal.spectral")
    table = spectral._registry.METHODS
    if not isinstance(table, Mapping):
        raise TypeError(f"GWpy's table of PSD methods is a {type(table).__name__}, not a mapping")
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
    if not hasattr(spectral.get_method, "reads_wavpsd_options"):
        vars(spectral)["get_method"] = _reading_options(spectral.get_method, table)
        vars(spectral)["average_spectrogram"] = gwpy_strides.sparing(
            spectral.average_spectrogram, _Method
        )
        gwpy_files.register()


def _reading_options(
    get_method: Callable[[str], Any], table: Mapping[str, Any]
) -> Callable[[str], Any]:
    """Wrap GWpy's look-up, which would turn a value such as ``1e-3`` into ``1e_3``."""

    @functools.wraps(get_method)
    def lookup(name: str) -> Any:
        try:
            return get_method(name)
        except KeyError:
            pass
        bare, options = parse_method(name)
        try:
            method = get_method(bare)
        except KeyError as error:
            known = [f.__name__ if isinstance(f, _Method) else key for key, f in table.items()]
            hint = "; options follow the name as NAME:KEY=VALUE,KEY=VALUE" if "=" in bare else ""
            error.args = (f"{unknown_name('PSD method', bare, known)}{hint}",)
            raise
        if options and not isinstance(method, _Method):
            raise ValueError(f"GWpy's PSD method {bare!r} takes no options in its name: {name!r}")
        return _Method(method.__name__, options) if options else method

    vars(lookup)["reads_wavpsd_options"] = True
    return lookup


class _Method:
    """An estimator with the signature of GWpy's ``welch``. Unlike a closure, it pickles."""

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
        scaling = keywords.get("scaling", "density")
        options = merge_options(self._options, self._without_welch_keywords(keywords))
        refuse_subtraction(options)
        if is_segment(options.get("at")):
            raise ValueError(
                "GWpy does not know when the segment is, so give GPS times, as at=START..END. "
                "If this is bilby_pipe, wavpsd could not connect to it: run 'wavpsd check'"
            )
        spectrum = estimate(timeseries, method=self.__name__, **options)
        rate = spectrum.sample_rate
        _check_segment(segmentlength, timeseries.size, rate)
        weights = _window_array(window, segmentlength)
        values = spectrum.for_segment(weights).values
        if scaling == "spectrum":
            values = values * (rate * np.sum(weights**2) / np.sum(weights) ** 2)
        return self.wrapped(values, timeseries, segmentlength, {"name": name, **keywords})

    @staticmethod
    def wrapped(values: Floats, timeseries: Any, length: int, keywords: Mapping[str, Any]) -> Any:
        """Label some values as GWpy labels Welch's."""
        from gwpy.frequencyseries import FrequencySeries
        from gwpy.signal.spectral._utils import scale_timeseries_unit

        return FrequencySeries(
            values,
            unit=scale_timeseries_unit(timeseries.unit, keywords.get("scaling", "density")),
            frequencies=np.fft.rfftfreq(length, 1 / timeseries.sample_rate.to_value("Hz")),
            name=keywords.get("name") or timeseries.name,
            epoch=timeseries.epoch,
            channel=timeseries.channel,
        )

    def _without_welch_keywords(self, keywords: Mapping[str, Any]) -> dict[str, Any]:
        for key, (accepted, reason) in _WELCH_KEYWORDS.items():
            if key in keywords and keywords[key] not in accepted:
                raise ValueError(f"{self.__name__} cannot take {key}={keywords[key]!r}: {reason}")
        return {key: value for key, value in keywords.items() if key not in _WELCH_KEYWORDS}


def _check_segment(length: int, available: int, rate: float) -> None:
    if length < 2:
        raise ValueError(f"fftlength must be at least 2 samples ({2 / rate:g} s), not {length}")
    if length > available:
        raise ValueError(
            f"the strain is too short: an fftlength of {length / rate:g} s needs at least {length} "
            f"samples, and there are {available} ({available / rate:g} s)"
        )


def _window_array(window: Any, length: int) -> Floats:
    from scipy.signal import get_window

    weights = get_window(window, length) if isinstance(window, str | tuple) else np.asarray(window)
    if weights.shape != (length,):
        raise ValueError(f"the window has shape {weights.shape}, but fftlength is {length} samples")
    return weights.astype(float, casting="same_kind")
