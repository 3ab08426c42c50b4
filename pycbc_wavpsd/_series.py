"""The PSD of a PyCBC series: at full resolution, or by name through `pycbc.psd.welch`."""

import contextlib
import inspect
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

import numpy as np

import wavpsd
from wavpsd._core.arrays import Floats
from wavpsd._core.catalogue import DEFAULT_METHOD

from ._choice import DESTINATION, WELCH_METHODS, Choice, is_estimator, unknown_method

if TYPE_CHECKING:
    from pycbc.types import FrequencySeries, TimeSeries

_DEFAULT_METHOD: ContextVar[str | None] = ContextVar("default avg_method", default=None)


def estimate(
    timeseries: "TimeSeries",
    method: str = DEFAULT_METHOD,
    *,
    delta_f: float | None = None,
    length: int | None = None,
    **options: Any,
) -> "FrequencySeries":
    """Estimate the PSD of a whole time series, at full resolution.

    Parameters
    ----------
    timeseries : pycbc.types.TimeSeries
        The strain, which may be scaled by ``pycbc.DYN_RANGE_FAC``. The PSD keeps that scaling.
    method : str
        One of `wavpsd.methods`.
    delta_f : float, optional
        The frequency step in Hz. By default, that of ``timeseries.to_frequencyseries()``.
    length : int, optional
        The number of frequencies. By default they stop at the Nyquist frequency.
    **options
        Passed to `wavpsd.estimate`: the method's options, ``at`` and ``exclude``.

    Returns
    -------
    pycbc.types.FrequencySeries
        In the precision of the strain, except that a PSD which float32 cannot hold is float64.
    """
    from pycbc.types import TimeSeries

    if not isinstance(timeseries, TimeSeries):
        raise TypeError(
            f"timeseries must be a PyCBC TimeSeries, not {type(timeseries).__name__}; "
            "wavpsd.estimate takes arrays and GWpy series"
        )
    spectrum = wavpsd.estimate(timeseries, method=method, **options)
    step = timeseries.delta_f if delta_f is None else delta_f
    psd = frequency_series(spectrum.on_grid(step, length).values, step, timeseries)
    return in_precision_of(timeseries, psd)


@contextlib.contextmanager
def default_method(method: str) -> Iterator[None]:
    """Choose the ``avg_method`` for code in this thread that calls `welch` without one."""
    token = _DEFAULT_METHOD.set(method)
    try:
        yield
    finally:
        _DEFAULT_METHOD.reset(token)


def welch(original: Callable[..., Any], /, *args: Any, **kwargs: Any) -> "FrequencySeries":
    """Return the expected value of Welch's estimate, from the stretch that it would use."""
    options = kwargs.pop(DESTINATION, None) or {}
    call = inspect.signature(original).bind(*args, **kwargs)
    if (default := _DEFAULT_METHOD.get()) and "avg_method" not in call.arguments:
        call.arguments["avg_method"] = kwargs["avg_method"] = default
    call.apply_defaults()
    given = call.arguments
    method = given["avg_method"]
    if not is_estimator(method):
        if options:
            raise ValueError(f"{DESTINATION} does not apply to avg_method={method!r}")
        # A later PyCBC may have more methods than ours, so it is always asked first.
        try:
            return original(*args, **kwargs)
        except ValueError as error:
            if method in WELCH_METHODS or "averaging method" not in str(error):
                raise
            raise ValueError(f"{error}: {unknown_method(method)}") from None

    stretch, length, window = _stretch(given), given["seg_len"], given["window"]
    if isinstance(method, Choice):
        if method.run:
            return method.run(stretch)
        options = {**method.options, **options}
    if isinstance(window, str) and window == "hann":
        window = np.hanning(length)
    elif not isinstance(window, np.ndarray) or window.size != length:
        raise ValueError(f"window must be 'hann' or an array of {length} samples")
    spectrum = wavpsd.estimate(stretch, method=str(method), **options).for_segment(window)
    delta_f = 1.0 / stretch.delta_t / window.size
    return in_precision_of(stretch, frequency_series(spectrum.values, delta_f, stretch))


def _stretch(given: Mapping[str, Any]) -> "TimeSeries":
    """Return the central part of the strain that Welch's segments would cover."""
    strain, length, stride = given["timeseries"], given["seg_len"], given["seg_stride"]
    count, exact = given["num_segments"], given["require_exact_data_fit"]
    if not all(isinstance(value, int | np.integer) and value > 0 for value in (length, stride)):
        raise ValueError(
            f"segment length and stride must be positive integers, not {length!r} and {stride!r}"
        )
    size = len(strain)
    if count is None:
        count = max(1, min(size // stride, (size - length) // stride + 1))
    elif count < 1:
        raise ValueError(f"the number of segments must be at least 1, not {count}")
    needed = (count - 1) * stride + length
    if needed > size or (exact and needed < size):
        raise ValueError(
            f"{count} segments of {length} samples, {stride} apart, need "
            f"{'exactly ' if exact else ''}{needed} samples ({needed * strain.delta_t:g} s), "
            f"but the strain has {size} ({size * strain.delta_t:g} s)"
        )
    start = (size - needed + 1) // 2
    return strain[start : start + needed]


def frequency_series(values: Floats, delta_f: float, strain: "TimeSeries") -> "FrequencySeries":
    """Label float64 values as Welch's method labels its result."""
    from pycbc.types import FrequencySeries

    return FrequencySeries(values, delta_f=delta_f, epoch=strain.start_time)


def fits_single(psd: "FrequencySeries") -> bool:
    """Tell whether float32 can hold a PSD without underflow or overflow."""
    limits, values = np.finfo(np.float32), psd.numpy()
    return bool(values.min() >= limits.tiny and values.max() <= limits.max)


def in_precision_of(strain: "TimeSeries", psd: "FrequencySeries") -> "FrequencySeries":
    """Round a PSD to the strain's precision, if that can hold it."""
    return psd.astype(np.float32) if strain.dtype == np.float32 and fits_single(psd) else psd
