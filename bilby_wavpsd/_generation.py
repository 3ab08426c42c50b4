"""What bilby_pipe's generation job does for wavpsd: it fits the glitches, and gives an account.

The analysis job sees only the pickled interferometers. For our likelihood, each carries its fitted
model as `noise_model`. For any other, each has the cleaned segment and the PSD that goes with it.
"""

import copy
import functools
import json
import logging
import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from bilby.core.prior import PriorDict
from bilby.gw.detector import PowerSpectralDensity

import wavpsd
from wavpsd._hosts import adapter
from wavpsd._hosts.adapter import accounts, is_segment, products, provenance

from ._likelihood import refuse_marginalizations, segments_of
from ._priors import ranges
from ._saving import save_psd
from ._settings import NAME, Plan, method_of, planning, require

_MARK = "_fits_noise_models"
_LOGGER = logging.getLogger("bilby_pipe")


def register() -> None:
    """Extend the generation job. Further calls change nothing."""
    adapter.bilby_pipe_segment.register()
    host = sys.modules["bilby_pipe.data_generation"].DataGenerationInput
    if not hasattr(host, _MARK):
        require(host, "create_data", "_get_data", "get_channel_type", "waveform_generator")
        host.__init__ = planning(host.__init__)
        host.create_data = _with_noise_models(host.create_data)
        setattr(host, _MARK, True)


def _with_noise_models(create: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(create)
    def replacement(job: Any, *args: Any, **kwargs: Any) -> None:
        plan = job.wavpsd_plan
        _check(job, plan)
        if plan.note or not plan.asker:
            create(job, *args, **kwargs)
            _record_unmodelled(job, plan)
            return
        # The job's own PSD is replaced, so it need only be quick. Its plots wait for ours.
        method, plots = job.psd_method, job.plot_data
        job.psd_method, job.plot_data = "median", False
        try:
            create(job, *args, **kwargs)
        finally:
            job.psd_method, job.plot_data = method, plots
        if plan.reweights:
            _require_waveform(job)
        _fit(job, plan)
        job.interferometers = job.interferometers

    return replacement


def _reweighting_of(job: Any) -> dict[str, Any]:
    """Return the settings that a job changes to reweight, under their attributes' names."""
    settings = job.reweighting_configuration or {}
    return {key.replace("-", "_"): value for key, value in settings.items()}


def _check(job: Any, plan: Plan) -> None:
    if plan.samples or plan.reweights:
        names = ("time_marginalization", "calibration_marginalization", "time_reference")
        settings = {name: getattr(job, name) for name in names}
        # A first run that marginalised these would leave no samples of them to reweight.
        for stage in (settings, settings | _reweighting_of(job) if plan.reweights else {}):
            refuse_marginalizations(NAME, stage)
    if plan.reweights:
        _require_samples(job, _reweighting_of(job))
    if plan.asker and not plan.note:
        if getattr(job, "segment_auto_gating_configuration", None) is not None:
            raise ValueError(
                f"{plan.asker} models the glitches that a gate would hide; "
                "remove segment-auto-gating-configuration"
            )
        adapter.bilby_pipe_segment.span_to_read(job, plan.asker)


def _require_samples(job: Any, later: dict[str, Any]) -> None:
    """Refuse a reweighting that needs samples of what the first run marginalises."""
    priors = PriorDict(later["prior_file"]) if "prior_file" in later else {}
    for parameter, kind in (("luminosity_distance", "distance"), ("phase", "phase")):
        name = f"{kind}_marginalization"
        if getattr(job, name) and (parameter in priors or not later.get(name, True)):
            raise ValueError(
                f"with {kind}-marginalization the first run has no samples of {parameter}, so "
                "reweighting-configuration can change neither that setting nor its prior"
            )


def _require_waveform(job: Any) -> None:
    """Find out before any sampling whether the source model can serve for the reweighting."""
    later = copy.copy(job)
    for name, value in _reweighting_of(job).items():
        setattr(later, name, value)
    advice = (
        f"the source model {later.frequency_domain_source_model} cannot be reweighted to {NAME}, "
        "which needs it at every frequency; give reweighting-configuration another "
        "frequency-domain-source-model"
    )
    generator = later.waveform_generator
    try:
        waves = generator.frequency_domain_strain(job.priors.sample()) or {}
    except KeyError as error:
        raise ValueError(f"{advice} (it asked for {error})") from error
    if any(np.shape(each) != generator.frequency_array.shape for each in waves.values()):
        raise ValueError(advice)


def _fit(job: Any, plan: Plan) -> None:
    """Fit the signal and the glitches in all the detectors, and hand them to the likelihood."""
    if job.psd_dict:
        _LOGGER.warning("%s makes its own PSDs, in the place of psd-dict's", plan.asker)
    injected = {each.name: _injected(job, each) for each in job.interferometers if job.injection}
    strains = {
        each.name: _strain_round(job, each, plan.asker, injected.get(each.name, 0))
        for each in job.interferometers
    }
    with accounts.logged_warnings(_LOGGER) as doubts:
        models = _models(job, plan, strains)
        hand_over = _keep_glitches if plan.samples else _subtract_glitches
        models, records = hand_over(job, models)
    steering = json.dumps(plan.steering, default=str)
    for each in job.interferometers:
        if plan.samples or plan.reweights:
            each.noise_model = models[each.name]
        for sentence in accounts.sentences(each.name, records[each.name]):
            _LOGGER.info("%s", sentence)
        if injected:
            _record_snrs(each, injected[each.name])
        _record(job, each, records[each.name] | {"steering": steering})
    path = str(Path(job.data_directory, f"{job.label}_glitches.png"))
    bands = {e.name: (e.minimum_frequency, e.maximum_frequency) for e in job.interferometers}
    accounts.draw(models, records, bands, path)
    _LOGGER.info("Drew the signal and the glitch candidates in %s", path)
    job.meta_data["wavpsd"] = {"version": wavpsd.__version__, "note": "\n".join(doubts)}


def _models(job: Any, plan: Plan, strains: dict[str, Any]) -> dict[str, wavpsd.NoiseModel]:
    options, models = (
        adapter.model_options(adapter.DEFAULT_METHOD, method_of(job.psd_method)[1]),
        {},
    )
    for detector, strain in strains.items():
        _LOGGER.info("Fitting %s's noise model to %.3f to %.3f", detector, *strain.span)
        with products.naming(detector):
            models[detector] = wavpsd.NoiseModel(strain, **options)
    protect = adapter.steering.transferred(plan.steering.get("protect"))
    return products.steered(models, plan.steering | {"protect": protect})


def _keep_glitches(job: Any, models: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Give each interferometer its model's PSD. Return the fitted models and their records."""
    segments, records = segments_of(job.interferometers), {}
    models = products.fitted_to(models, segments, ranges(job.priors, job.time_reference))
    for each in job.interferometers:
        model, segment = models[each.name], segments[each.name]
        _set_psd(each, products.segment_density(model, segment.window))
        _, records[each.name] = accounts.mixture_and_record(each.name, model, segment)
    return models, records


def _subtract_glitches(job: Any, models: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Give each interferometer the cleaned segment and its PSD. Return the models and records."""
    segments, where = segments_of(job.interferometers), ranges(job.priors, job.time_reference)
    first = segments[job.interferometers[0].name]
    cleaned = wavpsd.clean_segment(
        models, first.start, first.window, chirp_mass=where.chirp_masses, time=where.times
    )
    models = {name: accounts.model_of(each) for name, each in cleaned.items()}
    for each in job.interferometers:
        inside = products.samples_of(models[each.name], segments[each.name])
        each.strain_data.set_from_gwpy_timeseries(cleaned[each.name].strain[inside].copy())
        _set_psd(each, cleaned[each.name].spectrum.values)
    return models, {name: accounts.record_of(each) for name, each in cleaned.items()}


def _set_psd(interferometer: Any, values: Any) -> None:
    interferometer.power_spectral_density = PowerSpectralDensity(
        frequency_array=interferometer.frequency_array, psd_array=values
    )


def _injected(job: Any, interferometer: Any) -> Any:
    """Return what the job has added to its segment."""
    name, span = interferometer.name, (job.start_time, job.start_time + job.duration)
    plain = job._get_data(name, job.get_channel_type(name), *span)
    return interferometer.time_domain_strain - plain.value


def _record_snrs(interferometer: Any, injected: Any) -> None:
    """Replace the SNRs that the job recorded with its first PSD."""
    signal = segments_of([interferometer])[interferometer.name].transform(injected)
    optimal = float(np.sqrt(interferometer.optimal_snr_squared(signal).real))
    matched = interferometer.matched_filter_snr(signal) if optimal else 0j
    interferometer.meta_data |= {"optimal_SNR": optimal, "matched_filter_SNR": matched}
    _LOGGER.info(
        "%s: with the likelihood's PSD, the injection has an optimal SNR of %.2f and a "
        "matched-filter SNR of %.2f",
        *(interferometer.name, optimal, abs(matched)),
    )


def _strain_round(job: Any, interferometer: Any, asker: str, injected: Any) -> Any:
    """Read the strain for a model, with any injection, and cut the segment anew from it."""
    from bilby_pipe.utils import BilbyPipeError

    name = interferometer.name
    start, end = adapter.bilby_pipe_segment.span_to_read(job, asker)
    # Whole seconds keep the resampled strain on the segment's own samples.
    start, end = math.ceil(start), job.duration + math.floor(end - job.duration)
    start, end = job.start_time + start, job.start_time + end
    try:
        strain = job._get_data(name, job.get_channel_type(name), start, end).copy()
    except BilbyPipeError as error:
        error.add_note(
            f"{asker} needs {name} from {start:.3f} to {end:.3f}, even with psd-dict; "
            "psd-start-time and psd-length set that span."
        )
        raise
    data = interferometer.strain_data
    first = round((data.start_time - strain.t0.value) * data.sampling_frequency)
    inside = slice(first, first + data.time_domain_strain.size)
    strain.value[inside] += injected
    # The job resampled its segment alone, which spoils the ends.
    data.set_from_gwpy_timeseries(strain[inside].copy())
    return strain


def _record_unmodelled(job: Any, plan: Plan) -> None:
    """Record a run that needs no noise model: its wavelet PSDs, or that its noise is simulated."""
    if plan.note:
        job.meta_data["wavpsd"] = {"version": wavpsd.__version__, "note": plan.note}
    name, options = method_of(job.psd_method)
    if job.gaussian_noise or job.zero_noise or not name:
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
