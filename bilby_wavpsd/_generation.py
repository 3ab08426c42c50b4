"""What bilby_pipe's generation job does for wavpsd: it fits noise models, and records its PSDs.

The analysis job sees only the pickled interferometers, so each carries its model as `noise_model`.
"""

import functools
import logging
import math
import pkgutil
import sys
from collections.abc import Callable
from typing import Any

from bilby.gw.detector import PowerSpectralDensity

import wavpsd
from wavpsd._hosts import adapter
from wavpsd._hosts.adapter import is_segment, parse_method, provenance

from ._glitch_likelihood import GlitchMarginalizedLikelihood
from ._likelihood import (
    refuse_marginalizations,
    segments_of,
)
from ._priors import ranges
from ._saving import save_psd

_NAME = GlitchMarginalizedLikelihood.__name__
_MARK = "_fits_noise_models"
_LOGGER = logging.getLogger("bilby_pipe")


def register() -> None:
    """Extend the generation job. Further calls change nothing."""
    adapter.bilby_pipe_segment.register()
    host = sys.modules["bilby_pipe.data_generation"].DataGenerationInput
    if not hasattr(host, _MARK):
        host.create_data = _with_noise_models(host.create_data)
        setattr(host, _MARK, True)


def is_marginalized(likelihood_type: object) -> bool:
    """Tell whether bilby_pipe's name for a likelihood means ours, or a subclass of it."""
    if not (isinstance(likelihood_type, str) and "." in likelihood_type):
        return False
    named = pkgutil.resolve_name(":".join(likelihood_type.rsplit(".", 1)))
    return isinstance(named, type) and issubclass(named, GlitchMarginalizedLikelihood)


def reweighting_of(job: Any) -> dict[str, Any]:
    """Return the settings that a job changes to reweight, under their attributes' names."""
    settings = job.reweighting_configuration or {}
    return {key.replace("-", "_"): value for key, value in settings.items()}


def _with_noise_models(create: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(create)
    def replacement(job: Any, *args: Any, **kwargs: Any) -> None:
        sampled = is_marginalized(job.likelihood_type)
        modelled = sampled or is_marginalized(reweighting_of(job).get("likelihood_type"))
        if modelled:
            _check(job)
        create(job, *args, **kwargs)
        if modelled:
            _fit(job, subtract=not sampled)
        elif not (job.gaussian_noise or job.zero_noise):
            _record_estimates(job)

    return replacement


def _check(job: Any) -> None:
    names = ("time_marginalization", "calibration_marginalization", "time_reference")
    settings = {name: getattr(job, name) for name in names}
    # A first run that marginalised these would leave no samples of them to reweight.
    for stage in (settings, settings | reweighting_of(job)):
        refuse_marginalizations(_NAME, stage)
    if job.gaussian_noise or job.zero_noise:
        raise ValueError(
            f"{_NAME} fits its noise models to the strain round the segment, which gaussian-noise "
            "and zero-noise do not make; read frames, or remove likelihood-type"
        )
    if getattr(job, "segment_auto_gating_configuration", None) is not None:
        raise ValueError(
            f"{_NAME} models the glitches that a gate would hide; "
            "remove segment-auto-gating-configuration"
        )
    adapter.bilby_pipe_segment.span_to_read(job, _NAME)


def _fit(job: Any, subtract: bool) -> None:
    """Give each interferometer its model and that model's PSD, and if asked its cleaned data."""
    name, in_name = parse_method(str(job.psd_method))
    if name not in wavpsd.methods():
        name, in_name = adapter.DEFAULT_METHOD, {}
    options: dict[str, Any] = {key: value for key, value in in_name.items() if key != "at"}
    if job.psd_dict:
        _LOGGER.warning("%s uses its noise models' PSDs, in the place of psd-dict's", _NAME)
    models = {}
    for each in job.interferometers:
        strain = _strain_round(job, each)
        _LOGGER.info("Fitting %s's noise model to %.3f to %.3f", each.name, *strain.span)
        with adapter.products.naming(each.name):
            models[each.name] = wavpsd.NoiseModel(strain, method=name, **options)
    segments = segments_of(job.interferometers)
    models = adapter.products.fitted_to(models, segments, ranges(job.priors, job.time_reference))
    for each in job.interferometers:
        each.noise_model = model = models[each.name]
        segment = segments[each.name]
        each.power_spectral_density = PowerSpectralDensity(
            frequency_array=each.frequency_array,
            psd_array=adapter.products.segment_density(model, segment.window),
        )
        if subtract:
            # The nearer the first run is to the second, the more samples survive reweighting.
            with adapter.products.naming(each.name):
                cleaned = adapter.products.cleaned_samples(model, segment)
            each.strain_data.set_from_time_domain_strain(
                cleaned, segment.sample_rate, each.duration, segment.start
            )
        _record(job, each, provenance.of_model(model))


def _strain_round(job: Any, interferometer: Any) -> Any:
    """Read the strain for a model, with any injection, and cut the segment anew from it."""
    from bilby_pipe.utils import BilbyPipeError

    name = interferometer.name
    read = functools.partial(job._get_data, name, job.get_channel_type(name))
    start, end = adapter.bilby_pipe_segment.span_to_read(job, _NAME)
    # Whole seconds keep the resampled strain on the segment's own samples.
    before, after = math.ceil(start), job.duration + math.floor(end - job.duration)
    try:
        strain = read(job.start_time + before, job.start_time + after).copy()
    except BilbyPipeError as error:
        error.add_note(
            f"{_NAME} needs {name} from {job.start_time + before:.3f} to "
            f"{job.start_time + after:.3f}, even with psd-dict; "
            "psd-start-time and psd-length set that span."
        )
        raise
    data = interferometer.strain_data
    first = round((data.start_time - strain.t0.value) * data.sampling_frequency)
    inside = slice(first, first + data.time_domain_strain.size)
    if job.injection:
        plain = read(job.start_time, job.start_time + job.duration)
        strain.value[inside] += data.time_domain_strain - plain.value
    # The job resampled its segment alone, which spoils the ends.
    data.set_from_gwpy_timeseries(strain[inside].copy())
    return strain


def _record_estimates(job: Any) -> None:
    name, options = parse_method(str(job.psd_method))
    if name not in wavpsd.methods():
        return
    for each in job.interferometers:
        if (job.psd_dict or {}).get(each.name) is None:
            start, end = job.psd_start_time, job.psd_start_time + job.psd_duration
            if is_segment(options.get("at")):
                start, end = adapter.bilby_pipe_segment.span_to_read(job, "at=segment")
            span = job.start_time + start, job.start_time + end
            _record(job, each, provenance.of_method(name, options, span, job.sampling_frequency))


def _record(job: Any, interferometer: Any, record: dict[str, Any]) -> None:
    name = interferometer.name
    path = save_psd(interferometer, job.data_directory, job.label)
    _LOGGER.info("Wrote the PSD of %s to %s", name, path)
    channel = f"{name}:{job.get_channel_type(name)}"
    interferometer.meta_data["wavpsd"] = record | {"channel": channel, "psd_file": path}
