"""Fit noise models to the data of ``pycbc_inference``, and give its own models cleaned strain."""

import difflib
import inspect
import logging
import sys
from collections.abc import Callable, Mapping
from typing import Any

from scipy.signal import windows

import wavpsd
from wavpsd._hosts import adapter

from ._choice import is_estimator, options_of
from ._from_cli import MATCHING_PSD, MatchingPSD
from ._register import changed, wrap_everywhere

# Under PyCBC's logger, so that its --verbose applies.
LOGGER = logging.getLogger("pycbc.inference.wavpsd")
_SUBTRACT = "glitches:subtract"
_ROLL_OFF = 0.4  # seconds. PyCBC has no taper, but the sums that raise the PSD need one.


def register() -> None:
    """Wrap the functions by which every model reads its data. Further calls change nothing."""
    host = sys.modules["pycbc.inference.models.data_utils"]
    for wrapper, first in ((data_opts_from_config, "cp"), (data_from_cli, "opts")):
        name = wrapper.__name__
        if not hasattr(host, name) or first not in inspect.signature(vars(host)[name]).parameters:
            raise changed(f"{host.__name__} has no {name}({first}, ...)")
        wrap_everywhere(name, vars(host)[name], wrapper)


def fit(opts: Any, detector: str, segment: Any, noise: Any, asker: str) -> "wavpsd.NoiseModel":
    """Fit a detector's model to the PSD's data. An error names `asker` as what needs it."""
    from pycbc.types import copy_opts_for_single_ifo

    opt = copy_opts_for_single_ifo(opts, detector)
    with adapter.products.naming(detector):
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
        return wavpsd.NoiseModel(
            noise, method=method, **adapter.model_options(method, options_of(opt))
        )


def data_opts_from_config(
    original: Callable[..., Any], /, cp: Any, *args: Any, **kwargs: Any
) -> Any:
    """Keep the configuration with the data's options if its priors will be needed."""
    from pycbc.inference.models import get_model
    from pycbc.types import copy_opts_for_single_ifo

    opts = original(cp, *args, **kwargs)
    own = [copy_opts_for_single_ifo(opts, name) for name in opts.instruments]
    if not any(is_estimator(each.psd_estimation) for each in own):
        return opts
    wanted = [
        is_estimator(each.psd_estimation) and adapter.subtracts(options_of(each)) for each in own
    ]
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


def data_from_cli(original: Callable[..., Any], /, opts: Any, *args: Any, **kwargs: Any) -> Any:
    """Return the segments less their clear glitches, and PSD data that carry the matching PSDs."""
    cp = vars(opts).pop("wavpsd_configuration", None)
    segments, noise = original(opts, *args, **kwargs)
    if cp is None:
        return segments, noise
    from pycbc.inference.models import get_model

    from ._priors import prior_ranges

    steering, model = _steering(cp), get_model(cp.get("model", "name"))
    masses, times = prior_ranges(model._init_args_from_config(cp))
    start, end, rate = _shared_span(segments)
    window = windows.tukey(round((end - start) * rate), 2 * _ROLL_OFF / (end - start))
    held = noise or segments
    models = {name: fit(opts, name, segments[name], held[name], _SUBTRACT) for name in segments}
    models = adapter.products.steered(models, steering)
    with adapter.accounts.logged_warnings(LOGGER):
        cleaned = wavpsd.clean_segment(models, start, window, chirp_mass=masses, time=times)
    for name, each in cleaned.items():
        for sentence in adapter.accounts.sentences(name, adapter.accounts.record_of(each)):
            LOGGER.info("%s", sentence)
        segment, stationary = segments[name], models[name].stationary
        first = round(float(segment.start_time - each.strain.start_time) * rate)
        segments[name] = each.strain[first : first + len(segment)].copy()
        factor = each.spectrum.values / stationary.for_segment(window).values
        setattr(
            held[name], MATCHING_PSD, MatchingPSD(stationary, (each.spectrum.frequencies, factor))
        )
    return segments, noise


def _shared_span(segments: Mapping[str, Any]) -> tuple[float, float, float]:
    """Return the times that cover every detector's segment, and a rate."""
    start = min(float(each.start_time) for each in segments.values())
    end = max(float(each.end_time) for each in segments.values())
    return start, end, max(float(each.sample_rate) for each in segments.values())


def _steering(cp: Any) -> dict[str, str]:
    """Read the model's section, whose other options belong to a model that is not ours."""
    found, known = {}, adapter.steering.STEERING
    for option in cp.options("model") if cp.has_section("model") else ():
        if (key := option.replace("-", "_")) in known:
            found[key] = cp.get("model", option)
        elif difflib.get_close_matches(key, known, cutoff=0.8):
            raise adapter.unknown_name("option of [model]", option, known)
    return found
