"""Keep a stride that has no estimate from ending a whole GWpy spectrogram.

Its column is what median Welch gives: zero where the data are dead, and otherwise NaN.
"""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from wavpsd._core.arrays import runs
from wavpsd._input.strain import MIN_SAMPLES

_STRIDES_NAMED = 5


def sparing(average_spectrogram: Callable[..., Any], method_type: type) -> Callable[..., Any]:
    """Wrap GWpy's loop over strides, for the methods of one type."""

    @functools.wraps(average_spectrogram)
    def replacement(timeseries: Any, method_func: Any, *args: Any, **keywords: Any) -> Any:
        if not isinstance(method_func, method_type):
            return average_spectrogram(timeseries, method_func, *args, **keywords)
        result = average_spectrogram(timeseries, _Sparing(method_func), *args, **keywords)
        blank = ~(result.value > 0).any(axis=1)
        if blank.all():  # Without one column to show, the first stride's cause is the answer.
            return average_spectrogram(timeseries, method_func, *args, **keywords)
        if blank.any():
            starts = [f"{start:.15g}" for start in result.times.value[blank]]
            more = " and later" if len(starts) > _STRIDES_NAMED else ""
            warnings.warn(
                f"{len(starts)} of {blank.size} strides have no PSD, and are zero where the strain "
                f"is dead and otherwise NaN. They start at {', '.join(starts[:_STRIDES_NAMED])}"
                f"{more}. With gaps='skip', a stride that is partly NaN gets one",
                stacklevel=3,
            )
        return result

    return replacement


class _Sparing:
    """A method that gives a blank column where it has no estimate. It pickles, for ``nproc``."""

    def __init__(self, method: Any) -> None:
        self.__name__, self._method = method.__name__, method

    def __call__(self, timeseries: Any, segmentlength: int, *args: Any, **keywords: Any) -> Any:
        samples = timeseries.value
        live = samples.size - _outage(samples)
        # Strides overlap, so a dead one holds a little of its neighbours' noise.
        if live >= min(segmentlength, samples.size / 2):
            try:
                return self._method(timeseries, segmentlength, *args, **keywords)
            except ValueError:
                pass
        value = 0.0 if np.isfinite(samples).all() and 2 * live < samples.size else np.nan
        blank = np.full(segmentlength // 2 + 1, value)
        return self._method.wrapped(blank, timeseries, segmentlength, keywords)


def _outage(samples: Any) -> int:
    """Count the samples in long runs that are missing or constant."""
    lengths = np.diff(runs(~np.isfinite(samples[1:]) | (samples[1:] == samples[:-1])))
    return int(lengths[lengths >= MIN_SAMPLES].sum())
