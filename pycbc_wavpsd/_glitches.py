"""Fit noise models to the data of ``pycbc_inference``, and give its own models cleaned strain."""

import difflib
import logging
from collections.abc import Callable
from typing import Any

from scipy.signal import windows

import wavpsd
from wavpsd._api import inner_product as products
from wavpsd._core.options import unknown_name
from wavpsd._hosts import accounts
from wavpsd._hosts.options import model_options, subtracts
from wavpsd._hosts.patches import Patch, wrap
from wavpsd._input.steering import STEERING

from ._choice import is_estimator, options_of
from ._from_cli import MATCHING_PSD

# Under PyCBC's logger, so that its --verbose applies.
LOGGER = logging.getLogger("pycbc.inference.wavpsd")
_SUBTRACT = "glitches:subtract"
_ROLL_OFF = 0.4  # seconds. PyCBC has no taper, but the sums that raise the PSD need one.


def register() -> None:
    """Wrap the functions by which every model reads its data. Further calls change nothing."""
    wrap(*PATCHES)


def fit(opts: Any, detector: str, segment: Any, noise: Any, asker: str) -> "wavpsd.NoiseModel":
    """Fit a detector's model to the PSD's data. An error names `asker` as what needs it."""
    from pycbc.types import copy_opts_for_single_ifo

    opt = copy_opts_for_single_ifo(opts, detector)
    with products.naming(detector):
        if not is_estimator(opt.psd_estimation):
            raise ValueError(f"{asker} fits its own PSD; set psd-estimation = wavelet-adaptive")
        if opt.gate or opt.psd_gate:
            raise ValueError(f"{asker} fits what a gate would hide; remove gate and psd-gate")
        if noise.start_time > segment.start_time or noise.end_time < segment.end_time:
            start, end = (
                float(t - opt.trigger_time) for t in (segment.start_time, segment.end_time)
            )
            raise ValueError(
                f"{asker} needs PSD data that hold the analysis segment; set psd-start-time "
                f"to {start:g} or less and psd-end-time to {end:g} or more"
            )
        method = str(opt.psd_estimation)
        return wavpsd.NoiseModel(noise, method=method, **model_options(method, options_of(opt)))


def _read_options(original: Callable[..., Any], /, cp: Any, *args: Any, **kwargs: Any) -> Any:
    """Keep the configuration with the data's options if its priors will be needed."""
    from pycbc.inference.models import get_model
    from pycbc.types import copy_opts_for_single_ifo

    opts = original(cp, *args, **kwargs)
    own = [copy_opts_for_single_ifo(opts, name) for name in opts.instruments]
    if not any(is_estimator(each.psd_estimation) for each in own):
        return opts
    wanted = [is_estimator(each.psd_estimation) and subtracts(options_of(each)) for each in own]
    name = cp.get("model", "name", fallback=None)
    if name is not None and getattr(get_model(name), "weighs_glitches", False):
        return opts
    if any(wanted) and not all(wanted):
        raise ValueError(f"{_SUBTRACT} fits all the detectors together, so give it to each")
    if any(wanted):
        opts.wavpsd_configuration = cp
    elif steering := _steering(cp):
        raise ValueError(
            f"{min(steering)} in [model] would have no effect: it needs the model "
            f"glitch_marginalized, or wavpsd-options = {_SUBTRACT}"
        )
    return opts


def _read_data(original: Callable[..., Any], /, opts: Any, *args: Any, **kwargs: Any) -> Any:
    """Return the segments less their clear glitches, and PSD data that carry the matching PSDs."""
    cp = vars(opts).pop("wavpsd_configuration", None)
    segments, noise = original(opts, *args, **kwargs)
    if cp is None:
        return segments, noise
    from pycbc.inference.models import get_model

    from ._priors import prior_ranges

    steering, model = _steering(cp), get_model(cp.get("model", "name"))
    masses, times = prior_ranges(model._init_args_from_config(cp))
    start = min(float(each.start_time) for each in segments.values())
    end = max(float(each.end_time) for each in segments.values())
    rate = max(float(each.sample_rate) for each in segments.values())
    window = windows.tukey(round((end - start) * rate), 2 * _ROLL_OFF / (end - start))
    held = noise or segments
    models = {name: fit(opts, name, segments[name], held[name], _SUBTRACT) for name in segments}
    models = products.steered(models, steering)
    with accounts.logged_warnings(LOGGER):
        cleaned = wavpsd.clean_segment(models, start, window, chirp_mass=masses, time=times)
    for name, each in cleaned.items():
        accounts.log(LOGGER, name, accounts.record_of(each))
        segment, stationary = segments[name], models[name].stationary
        first = round(float(segment.start_time - each.strain.start_time) * rate)
        segments[name] = each.strain[first : first + len(segment)].copy()
        factor = each.spectrum.values / stationary.for_segment(window).values
        setattr(held[name], MATCHING_PSD, (stationary, (each.spectrum.frequencies, factor)))
    return segments, noise


def _steering(cp: Any) -> dict[str, str]:
    """Read the model's section, whose other options belong to a model that is not ours."""
    found = {}
    for option in cp.options("model") if cp.has_section("model") else ():
        if (key := option.replace("-", "_")) in STEERING:
            found[key] = cp.get("model", option)
        elif difflib.get_close_matches(key, STEERING, cutoff=0.8):
            raise unknown_name("option of [model]", option, STEERING)
    return found


PATCHES = (
    Patch("pycbc.inference.models.data_utils", "data_opts_from_config", _read_options, "cp"),
    Patch("pycbc.inference.models.data_utils", "data_from_cli", _read_data, "opts"),
)
