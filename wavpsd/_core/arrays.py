"""Array types and the small array operations that several modules share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Integers = NDArray[np.signedinteger[Any]]
Flags = NDArray[np.bool_]

#: A half-open interval of time in seconds.
Span = tuple[float, float]


def runs(flags: Flags) -> Integers:
    """Return one row ``(start, stop)`` for each run of true values."""
    if not flags.any():  # the usual case, and far quicker to establish
        return np.empty((0, 2), dtype=np.intp)
    padded = np.zeros(flags.size + 2, dtype=bool)
    padded[1:-1] = flags
    return (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2)


def frames(series: Any, length: int, step: int = 1) -> Any:
    """Return a read-only view of overlapping frames, in a tenth of `sliding_window_view`'s time."""
    series = np.ascontiguousarray(series)
    shape, stride = ((series.size - length) // step + 1, length), series.itemsize
    return read_only(np.ndarray(shape, series.dtype, series, 0, (step * stride, stride)))


def merge_spans(spans: list[Span]) -> tuple[Span, ...]:
    """Sort spans and join those that touch."""
    merged: list[Span] = []
    for start, stop in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(stop, merged[-1][1]))
        else:
            merged.append((start, stop))
    return tuple(merged)


def squared_magnitude(values: Complexes) -> Floats:
    """Return ``abs(values)**2`` without taking a square root."""
    power = np.square(values.real)
    power += np.square(values.imag)
    return power


def noise_level(power: Floats, dof: Any = 2, quantile: float = 0.5) -> Any:
    """Estimate the mean power of Gaussian noise from a quantile, which outliers hardly move.

    Along the last axis, the powers of noise are a multiple of a chi-squared variable with `dof`
    degrees of freedom: 2 for the squared magnitude of a complex value, and 1 for a real square.
    """
    expected = special.gammaincinv(dof / 2, quantile) / (dof / 2)
    return np.sort(power)[..., int(quantile * power.shape[-1])] / expected


def read_only(array: Floats) -> Floats:
    """Return a view that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view
