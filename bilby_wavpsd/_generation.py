"""What bilby_pipe's generation job does for wavpsd: it makes the PSDs, and fits the glitches.

The analysis job sees only the pickled interferometers. For our likelihood, each carries its fitted
model as `noise_model`. For any other, each has the cleaned segment and the PSD that goes with it.
"""

import copy
import json
import math
from pathlib import Path
from typing import Any

import numpy as np
from bilby.core.prior import PriorDict
from bilby.gw.detector import PowerSpectralDensity

import wavpsd
from wavpsd._api import inner_product as products
from wavpsd._hosts import accounts
from wavpsd._hosts.bilby_pipe_segment import LOGGER, gating, psd_span, read, segment_psd
from wavpsd._hosts.options import check_options
from wavpsd._hosts.patches import Patch, extend
from wavpsd._input.steering import transferred

from ._likelihood import segments_of
from ._priors import ranges
from ._saving import save_psd
from ._settings import NAME, Plan, PlannedJob, reweighting_of


def register() -> None:
    """Extend the generation job. Further calls change nothing."""
    extend(PATCH)


class _Generation(PlannedJob):
    """bilby_pipe's ``DataGenerationInput``, with the PSDs that GWpy alone cannot give it."""

    interferometers: Any
    psd_method: str
    plot_data: bool

    def create_data(self, *args: Any, **kwargs: Any) -> None:
        """Let bilby_pipe make the interferometers, and then replace what the plan asks for."""
        plan = self.wavpsd_plan
        if plan.note:
            self.meta_data["wavpsd"] = {"version": wavpsd.__version__, "note": plan.note}
        if not (plan.asker or plan.estimated_detectors(self)):
            return super().create_data(*args, **kwargs)
        _check(self, plan)
        is_replaced = bool(plan.needs_segment) or gating(self) is not None
        method, plots = self.psd_method, self.plot_data
        if is_replaced:  # The job's own PSD need then only be quick. Its plots wait for ours.
            self.psd_method, self.plot_data = "median", False
        super().create_data(*args, **kwargs)
        self.psd_method, self.plot_data = method, plots

        has_signal = is_replaced and self.injection
        injected = {each.name: _injected(self, each) for each in self.interferometers if has_signal}
        records = _fit(self, plan, injected) if plan.asker else _estimate(self, plan, is_replaced)
        for each in self.interferometers:
            if each.name in records:
                _record(self, each, records[each.name], injected.get(each.name))
        if is_replaced and plots:
            self.interferometers = self.interferometers  # The setter draws them.


PATCH = Patch(
    "bilby_pipe.data_generation",
    "DataGenerationInput",
    _Generation,
    methods={
        "__init__": "args create_data psd_method psd_dict psd_start_time plot_data meta_data",
        "create_data": "injection",
        "_get_data": "det channel_type start_time end_time",
        "get_channel_type": "det",
        "waveform_generator": "",
    },
)


def _check(job: Any, plan: Plan) -> None:
    """Refuse what cannot work before any data are read."""
    psd_span(job, plan.needs_segment)
    if not plan.asker:
        check_options(plan.method, plan.options)
    elif gating(job) is not None:
        raise ValueError(
            f"{plan.asker} models the glitches that a gate would hide; "
            "remove segment-auto-gating-configuration"
        )
    later = reweighting_of(job) if plan.reweights else {}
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
    for name, value in reweighting_of(job).items():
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


def _estimate(job: Any, plan: Plan, is_replaced: bool) -> dict[str, accounts.Record]:
    """Set the PSDs that depend on the segment, and return the record of each wavelet PSD."""
    names = plan.estimated_detectors(job)
    for each in job.interferometers:
        if is_replaced and each.name in names:
            _set_psd(each, segment_psd(job, each.name, plan.method, plan.options))
    start, end = (job.start_time + time for time in psd_span(job, plan.needs_segment))
    record = accounts.method_record(plan.method, plan.options, (start, end), job.sampling_frequency)
    return dict.fromkeys(names, record)


def _fit(job: Any, plan: Plan, injected: dict[str, Any]) -> dict[str, accounts.Record]:
    """Fit the signal and the glitches in all the detectors, and hand them to the likelihood."""
    if plan.reweights:
        _require_waveform(job)
    if job.psd_dict:
        LOGGER.warning("%s makes its own PSDs, in the place of psd-dict's", plan.asker)
    with accounts.logged_warnings(LOGGER) as doubts:
        models = {
            each.name: _noise_model(job, plan, each, injected.get(each.name, 0))
            for each in job.interferometers
        }
        protect = transferred(plan.steering.get("protect"))
        models = products.steered(models, {**plan.steering, "protect": protect})
        models, records = _hand_over(job, plan, models)
    for each in job.interferometers:
        if plan.samples or plan.reweights:
            each.noise_model = models[each.name]
        accounts.log(LOGGER, each.name, records[each.name])
        records[each.name]["steering"] = json.dumps(plan.steering, default=str)
    path = str(Path(job.data_directory, f"{job.label}_glitches.png"))
    bands = {e.name: (e.minimum_frequency, e.maximum_frequency) for e in job.interferometers}
    accounts.draw(models, records, bands, path)
    LOGGER.info("Drew the signal and the glitch candidates in %s", path)
    job.meta_data["wavpsd"] = {"version": wavpsd.__version__, "note": "\n".join(doubts)}
    return records


def _noise_model(job: Any, plan: Plan, interferometer: Any, injected: Any) -> wavpsd.NoiseModel:
    """Fit a model to the strain round the segment, with any injection. Cut the segment anew."""
    from bilby_pipe.utils import BilbyPipeError

    name, data = interferometer.name, interferometer.strain_data
    start, end = psd_span(job, plan.asker)
    # Whole seconds keep the resampled strain on the segment's own samples.
    start, end = math.ceil(start), job.duration + math.floor(end - job.duration)
    span = f"{job.start_time + start:.3f} to {job.start_time + end:.3f}"
    try:
        strain = read(job, name, start, end).copy()
    except BilbyPipeError as error:
        error.add_note(
            f"{plan.asker} needs {name} from {span}, even with psd-dict; "
            "psd-start-time and psd-length set that span."
        )
        raise
    first = round((data.start_time - strain.t0.value) * data.sampling_frequency)
    inside = slice(first, first + data.time_domain_strain.size)
    strain.value[inside] += injected
    # The job resampled its segment alone, which spoils the ends.
    data.set_from_gwpy_timeseries(strain[inside].copy())
    LOGGER.info("Fitting %s's noise model to %s", name, span)
    with products.naming(name):
        return wavpsd.NoiseModel(strain, **plan.options)


def _hand_over(job: Any, plan: Plan, models: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Set each PSD, and clean each segment unless our likelihood is to sample it.

    Return the fitted models and their records.
    """
    segments, where = segments_of(job.interferometers), ranges(job.priors, job.time_reference)
    first = segments[job.interferometers[0].name]
    if plan.samples:
        models, _, records = accounts.fit(models, segments, where)
        for each in job.interferometers:
            _set_psd(each, products.segment_density(models[each.name], first.window))
        return models, records
    cleaned = wavpsd.clean_segment(
        models, first.start, first.window, chirp_mass=where.chirp_masses, time=where.times
    )
    for each in job.interferometers:
        inside = products.samples_of(models[each.name], segments[each.name])
        each.strain_data.set_from_gwpy_timeseries(cleaned[each.name].strain[inside].copy())
        _set_psd(each, cleaned[each.name].spectrum.values)
    models = {name: accounts.model_of(each) for name, each in cleaned.items()}
    return models, {name: accounts.record_of(each) for name, each in cleaned.items()}


def _set_psd(interferometer: Any, values: Any) -> None:
    interferometer.power_spectral_density = PowerSpectralDensity(
        frequency_array=interferometer.frequency_array, psd_array=values
    )


def _injected(job: Any, interferometer: Any) -> Any:
    """Return what the job has added to its segment."""
    plain = read(job, interferometer.name, 0, job.duration)
    if (settings := gating(job)) is not None:
        plain = plain.gate(**settings)
    return interferometer.time_domain_strain - plain.value


def _record(job: Any, interferometer: Any, record: accounts.Record, injected: Any) -> None:
    """Write the PSD and keep its record. Replace an injection's SNRs, which used the first PSD."""
    name = interferometer.name
    path = save_psd(interferometer, job.data_directory, job.label)
    LOGGER.info("Wrote the PSD of %s to %s", name, path)
    channel = f"{name}:{job.get_channel_type(name)}"
    interferometer.meta_data["wavpsd"] = record | {"channel": channel, "psd_file": path}
    if injected is not None:
        signal = segments_of([interferometer])[name].transform(injected)
        optimal = float(np.sqrt(interferometer.optimal_snr_squared(signal).real))
        matched = interferometer.matched_filter_snr(signal) if optimal else 0j
        interferometer.meta_data |= {"optimal_SNR": optimal, "matched_filter_SNR": matched}
        LOGGER.info(
            "%s: with the likelihood's PSD, the injection has an optimal SNR of %.2f and a "
            "matched-filter SNR of %.2f",
            *(name, optimal, abs(matched)),
        )
