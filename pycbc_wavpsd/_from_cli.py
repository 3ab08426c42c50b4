"""`pycbc.psd.from_cli` and `generate_overlapping_psds` with an estimator's name."""

import copy
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

import wavpsd
from wavpsd._hosts.options import refuse_subtraction

from ._choice import (
    LOGGER,
    Choice,
    is_estimator,
    options_of,
    uses_whole_stretch,
    with_segment_times,
)
from ._series import fits_single, frequency_series, in_precision_of

if TYPE_CHECKING:
    from pycbc.types import FrequencySeries, TimeSeries

# With a Hann truncation, both shorter and longer windows lose more SNR.
_WINDOW_PER_FILTER = 1.5
#: The attribute in which strain whose glitches were subtracted carries its stationary spectrum,
#: and the frequencies and factors by which the glitches raise that.
MATCHING_PSD = "wavpsd_matching_psd"


def from_cli(original: Callable[..., Any], /, opt: Any, *args: Any, **kwargs: Any) -> Any:
    """Put a full-resolution estimate where PyCBC would interpolate Welch's.

    PyCBC's own function still checks the options, truncates the inverse and writes the file.
    """
    if not is_estimator(getattr(opt, "psd_estimation", None)):
        return original(opt, *args, **kwargs)
    call = inspect.signature(original).bind(opt, *args, **kwargs)
    call.apply_defaults()
    given = call.arguments
    strain, length, delta_f = given["strain"], int(given["length"]), given["delta_f"]
    method, precision = str(opt.psd_estimation), given["precision"]
    if strain is None:
        raise ValueError(f"--psd-estimation {method} needs strain data, and none was given")
    if length < 2 or not delta_f > 0:
        raise ValueError(f"cannot estimate a PSD at {length} frequencies {delta_f:g} Hz apart")
    whole, (stationary, rise) = uses_whole_stretch(opt), getattr(strain, MATCHING_PSD, (None, None))

    def run(stretch: "TimeSeries") -> "FrequencySeries":
        stretch = strain if whole else stretch
        spectrum = stationary or _estimate(stretch, method, opt)
        if opt.psd_inverse_length:
            spectrum = _widened(spectrum, min(opt.psd_inverse_length, 1 / delta_f))
        values = spectrum.on_grid(delta_f, length).values
        if rise:
            values = values * np.interp(delta_f * np.arange(length), *rise)
        psd = frequency_series(values, delta_f, stretch)
        if precision == "single" and not fits_single(psd):
            raise ValueError(
                f"the PSD spans {psd.min():.3g} to {psd.max():.3g}, which single precision cannot "
                "hold; scale the strain by pycbc.DYN_RANGE_FAC or ask for double precision"
            )
        return psd

    diverted = given["opt"] = copy.copy(opt)
    diverted.psd_estimation = Choice(method)
    diverted.psd_estimation.run = run
    if whole:
        # PyCBC needs numbers here: these make one-sample segments.
        diverted.psd_segment_length = diverted.psd_segment_stride = 0.5 / delta_f / (length - 1)
        diverted.psd_num_segments = None
    psd = original(*call.args, **call.kwargs)
    return in_precision_of(strain, psd) if precision is None else psd


def overlapping(original: Callable[..., Any], /, opt: Any, *args: Any, **kwargs: Any) -> Any:
    """Return one PSD for the whole strain if no segment options divide it."""
    if not (is_estimator(getattr(opt, "psd_estimation", None)) and uses_whole_stretch(opt)):
        return original(opt, *args, **kwargs)
    import pycbc.psd

    given = inspect.signature(original).bind(opt, *args, **kwargs).arguments
    strain, *grid = (given.pop(name) for name in ("gwstrain", "opt", "flen", "delta_f", "flow"))
    return [(0, len(strain), pycbc.psd.from_cli(*grid, strain=strain, **given))]


def _estimate(stretch: "TimeSeries", method: str, opt: Any) -> wavpsd.Spectrum:
    options = options_of(opt)
    refuse_subtraction(options)
    spectrum = wavpsd.estimate(stretch, method=method, **with_segment_times(options, opt, stretch))
    LOGGER.info(
        "Estimated the PSD of %.3f to %.3f with %s %s",
        *(stretch.start_time, stretch.end_time, method, dict(spectrum.options)),
    )
    return spectrum


def _widened(spectrum: wavpsd.Spectrum, filter_seconds: float) -> wavpsd.Spectrum:
    """Widen the lines, since truncation fills in any notch narrower than the filter resolves."""
    size = max(4, round(_WINDOW_PER_FILTER * filter_seconds * spectrum.sample_rate))
    # Padding samples the widened lines finely enough to be interpolated.
    return spectrum.for_segment(np.pad(np.hanning(size), (0, 3 * size)))
