"""From a `wavpsd.Spectrum` to a PyCBC FrequencySeries."""

from typing import TYPE_CHECKING, Any

import numpy as np

import wavpsd
from wavpsd._core.arrays import Floats
from wavpsd._core.catalogue import DEFAULT_METHOD

if TYPE_CHECKING:
    from pycbc.types import FrequencySeries, TimeSeries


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
