"""`pycbc.psd.from_cli` and `generate_overlapping_psds` with an estimator's name."""

import copy
import inspect
import logging
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

import wavpsd

from ._choice import SEGMENT_OPTIONS, is_estimator, options_of, uses_whole_stretch
from ._series import fits_single, frequency_series, in_precision_of
from ._welch import Diversion

if TYPE_CHECKING:
    from pycbc.types import FrequencySeries, TimeSeries

# Under PyCBC's logger, so that its --verbose applies.
_LOGGER = logging.getLogger("pycbc.psd.wavpsd")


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
    method, options = str(opt.psd_estimation), options_of(opt)
    if strain is None:
        raise ValueError(f"--psd-estimation {method} needs strain data, and none was given")
    whole = _is_whole(opt)

    def run(stretch: "TimeSeries") -> "FrequencySeries":
        stretch = strain if whole else stretch
        spectrum = wavpsd.estimate(stretch, method=method, **options)
        _LOGGER.info(
            "Estimated the PSD of %.3f to %.3f with %s %s",
            *(stretch.start_time, stretch.end_time, method, dict(spectrum.options)),
        )
        psd = frequency_series(_values(spectrum, opt, delta_f, length), delta_f, stretch)
        if precision == "single" and not fits_single(psd):
            raise ValueError(
                f"the PSD spans {psd.min():.3g} to {psd.max():.3g}, which single precision cannot "
                "hold; scale the strain by pycbc.DYN_RANGE_FAC or ask for double precision"
            )
        return psd

    diverted = given["opt"] = copy.copy(opt)
    diverted.psd_estimation = Diversion(method)
    diverted.psd_estimation.run = run
    if whole:
        # PyCBC needs numbers here: these make one-sample segments.
        diverted.psd_segment_length = diverted.psd_segment_stride = 0.5 / delta_f / (length - 1)
        diverted.psd_num_segments = None
    precision = given["precision"]
    psd = original(*call.args, **call.kwargs)
    return in_precision_of(strain, psd) if precision is None else psd


def generate_overlapping_psds(
    original: Callable[..., Any], /, opt: Any, *args: Any, **kwargs: Any
) -> Any:
    """Return one PSD for the whole strain if no segment options divide it."""
    if not (is_estimator(getattr(opt, "psd_estimation", None)) and _is_whole(opt)):
        return original(opt, *args, **kwargs)
    import pycbc.psd

    call = inspect.signature(original).bind(opt, *args, **kwargs)
    call.apply_defaults()
    given = call.arguments
    psd = pycbc.psd.from_cli(
        *(opt, given["flen"], given["delta_f"], given["flow"]),
        strain=given["gwstrain"],
        dyn_range_factor=given["dyn_range_factor"],
        precision=given["precision"],
    )
    return [(0, len(given["gwstrain"]), psd)]


def _is_whole(opt: Any) -> bool:
    return uses_whole_stretch(*(getattr(opt, name, None) for name in SEGMENT_OPTIONS))


def _values(spectrum: wavpsd.Spectrum, opt: Any, delta_f: float, length: int) -> np.ndarray:
    if opt.psd_inverse_length:
        size = round(opt.psd_inverse_length * spectrum.sample_rate)
        spectrum = spectrum.for_segment(np.hanning(size))
    return spectrum.on_grid(delta_f, length).values
