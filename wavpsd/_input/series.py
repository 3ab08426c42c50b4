"""Recognise the hosts' series by their attributes, and hand results back in the same type."""

import re
from typing import Any

import numpy as np

from wavpsd._core.arrays import Floats


def is_pycbc(data: Any) -> bool:
    """Tell a PyCBC series without importing PyCBC."""
    return hasattr(data, "delta_t") and hasattr(data, "numpy")


def is_gwpy(data: Any) -> bool:
    """Tell a GWpy series without importing GWpy."""
    return hasattr(type(data), "xunit")


def unwrap(data: Any, what: str) -> tuple[Any, float | None, float]:
    """Return the samples of a real time series or array, any sample rate, and the start time."""
    is_spectrum = hasattr(data, "delta_f") and not hasattr(data, "sample_times")
    if is_spectrum or (is_gwpy(data) and not hasattr(type(data), "sample_rate")):
        raise ValueError(f"{what} must be a time series, not a {type(data).__name__}")
    rate, start = None, 0.0
    if is_pycbc(data):
        rate, start = 1 / float(data.delta_t), float(getattr(data, "start_time", None) or 0)
    elif is_gwpy(data):
        try:
            rate, start = float(data.sample_rate.to_value("Hz")), float(data.t0.to_value("s"))
        except (AttributeError, ValueError):
            raise ValueError(f"{what} is not evenly sampled") from None
    array = _array_of(data)
    if array.dtype.kind == "c":
        raise ValueError(f"{what} is complex ({array.dtype}); it must be real")
    if array.dtype.kind not in "fiu":
        raise ValueError(f"{what} must hold real numbers, not {array.dtype}")
    if array.size == 0:
        raise ValueError(f"{what} is empty")
    if array.ndim != 1:
        raise ValueError(
            f"{what} must be one-dimensional, but has {array.ndim} dimensions (shape {array.shape})"
        )
    return array, rate, start


def _array_of(data: Any) -> Any:
    array = data.numpy() if is_pycbc(data) else data.value if is_gwpy(data) else data
    return array if np.ma.isMaskedArray(array) else np.asarray(array)


def values_of(data: Any) -> Floats:
    """Return a float64 copy of a strain's samples as they were given, gaps and gates included."""
    return np.ma.filled(_array_of(data).astype(float), np.nan)


def unit_of(data: Any) -> Any:
    """Return the unit of a GWpy series, or None."""
    return data.unit if is_gwpy(data) else None


def detector_of(data: Any) -> str:
    """Return the detector that a series' channel or name gives, or nothing."""
    names = (getattr(data, key, None) for key in ("channel", "name", "detector"))
    matches = (re.match(r"([A-Z]\d)(?:[:_-]|$)", str(name)) for name in names)
    return next((match[1] for match in matches if match), "")


def series_like(data: Any, values: Floats, *, dimensionless: bool = False) -> Any:
    """Wrap values in the type, times and metadata of a strain."""
    if is_pycbc(data):
        # PyCBC refuses to mix precisions, so the caller's is kept.
        dtype = np.float32 if data.dtype == np.float32 else np.float64
        epoch = getattr(data, "start_time", None)
        return type(data)(values, delta_t=data.delta_t, epoch=epoch, dtype=dtype)
    if is_gwpy(data):
        unit = "" if dimensionless else data.unit
        return type(data)(
            values, unit=unit, t0=data.t0, dt=data.dt, name=data.name, channel=data.channel
        )
    return values
