"""Hand results back in the type that the strain came in, without importing a host."""

from typing import Any

import numpy as np

from ._arrays import Floats


def _is_pycbc(data: Any) -> bool:
    return hasattr(data, "delta_t") and hasattr(data, "numpy")


def _is_gwpy(data: Any) -> bool:
    return hasattr(type(data), "xunit")


def values_of(data: Any) -> Floats:
    """Return a float64 copy of a strain's samples as they were given, gaps and gates included."""
    array = data.numpy() if _is_pycbc(data) else data.value if _is_gwpy(data) else data
    return np.ma.filled(np.ma.array(array, dtype=float, copy=True), np.nan)


def unit_of(data: Any) -> Any:
    """Return the unit of a GWpy series, or None."""
    return data.unit if _is_gwpy(data) else None


def series_like(data: Any, values: Floats, *, dimensionless: bool = False) -> Any:
    """Wrap values in the type, times and metadata of a strain."""
    if _is_pycbc(data):
        # PyCBC refuses to mix precisions, so the caller's is kept.
        dtype = np.float32 if data.dtype == np.float32 else np.float64
        epoch = getattr(data, "start_time", None)
        return type(data)(values, delta_t=data.delta_t, epoch=epoch, dtype=dtype)
    if _is_gwpy(data):
        unit = "" if dimensionless else data.unit
        return type(data)(
            values, unit=unit, t0=data.t0, dt=data.dt, name=data.name, channel=data.channel
        )
    return values
