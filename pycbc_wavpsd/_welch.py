"""`pycbc.psd.welch` with an estimator's name as its ``avg_method``."""

import contextlib
import inspect
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

import numpy as np

import wavpsd

from ._choice import DESTINATION, WELCH_METHODS, Choice, is_estimator, unknown_method
from ._series import frequency_series, in_precision_of

if TYPE_CHECKING:
    from pycbc.types import FrequencySeries, TimeSeries

_DEFAULT_METHOD: ContextVar[str | None] = ContextVar("default avg_method", default=None)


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
