"""Rebuild the data, the PSDs and the signals of a Bilby run from its result and its strain."""

import copy
import json
import os
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from bilby.gw import calibration, detector
from scipy import fft, signal

from wavpsd._api.inner_product import Segment, naming
from wavpsd._core.arrays import Complexes, Floats
from wavpsd._files.recording import Recording
from wavpsd._input.spectra import as_spectrum
from wavpsd._input.strain import check_strain
from wavpsd._review.assessment import MOST_SAMPLES
from wavpsd._review.run import DetectorData, FinishedRun, protected, representative

from .ini import is_subtracted
from .result import BilbyRun, quietly
from .samples import Waveforms, chosen_samples, column, main_parameters, recorded_likelihoods
from .strain import recording_of, resampled

_MOST_NUMBERS = 2**28  # of the signals in all, which is 2 GiB


class Choices(NamedTuple):
    """How to review, and what a script's result does not record of its run."""

    samples: int = MOST_SAMPLES
    workers: int = 1
    psds: Mapping[str, str] = {}
    band: tuple[float, float] | None = None
    roll_off: float | None = None

    def check(self, run: BilbyRun) -> None:
        """Refuse choices that do not suit a run."""
        if self.workers < 1:
            raise ValueError(f"workers must be at least 1, not {self.workers}")
        if others := set(self.psds) - set(run.detectors):
            names = ", ".join(run.detectors)
            raise ValueError(f"the result is of {names}, but a PSD is given for {min(others)}")
        if run.interferometers and (self.psds or self.band or self.roll_off is not None):
            raise ValueError(
                "bilby_pipe's folder has the run's own PSDs, band and roll-off; give none"
            )


def rebuild(run: BilbyRun, strain: Mapping[str, Any] | None, choices: Choices) -> FinishedRun:
    """Return what a review needs. With no strain, the run's own is read."""
    choices.check(run)
    given = {str(key).partition(":")[0]: series for key, series in (strain or {}).items()}
    if strain is not None and set(given) != set(run.detectors):
        names = ", ".join(name or "a detector with no name" for name in given) or "none"
        raise ValueError(
            f"the result is of {', '.join(run.detectors)}, but the strain is of {names}"
        )
    table, interferometers, detectors = chosen_samples(run, choices.samples), [], {}
    for name in run.detectors:
        with naming(name), quietly():
            interferometer, detectors[name] = _detector(run, name, given.get(name), table, choices)
        interferometers.append(interferometer)
    most = _MOST_NUMBERS // sum(int(each.segment.in_band.sum()) for each in detectors.values())
    waveforms = Waveforms(run, interferometers)
    table = waveforms.with_sky(chosen_samples(run, min(most, choices.samples)))
    log_likelihoods, is_from_snrs = recorded_likelihoods(run, table)

    notes, injected = [], []
    if len(table) < len(run.result.posterior):
        notes.append(f"{len(table)} of the result's {len(run.result.posterior)} samples were used.")
    if not run.interferometers:
        taken = "; ".join(
            f"{each.name} from {each.minimum_frequency:g} to {each.maximum_frequency:g} Hz, "
            f"with a roll-off of {each.strain_data.roll_off:g} s"
            for each in interferometers
        )
        notes.append(f"The run's own data were not at hand. It is taken to have used {taken}.")
        for name, data in detectors.items():
            if parameters := run.record["interferometers"][name].get("parameters"):
                with naming("the run's injection"):
                    wave = waveforms.of(type(table)([parameters]))[name][0]
                if _lacks(data, wave):
                    detectors[name] = _injected(data, wave)
                    injected.append(name)
    unknown = [name for name, each in detectors.items() if each.psd is None]
    if unknown and not run.is_marginalized:
        if log_likelihoods is None:
            raise ValueError(
                f"the result records neither the PSD of {unknown[0]} nor each sample's SNRs, so "
                "its likelihood is not known; give the run's PSDs, or its interferometers"
            )
        notes.append(
            f"The run's PSD is not known for {', '.join(unknown)}, so the stationary estimate "
            "stands in for it, and the weights start from the likelihoods in the result."
        )
    if is_subtracted(run) and any(each.segment.injected for each in detectors.values()):
        notes += ["The segment holds an injection, so it was reviewed as the run had cleaned it."]
    if injected:
        notes.append(f"The run's injection was added to the strain of {', '.join(injected)}.")

    parameters = main_parameters(table)
    ranks = np.nan_to_num(np.asarray(table.get("log_likelihood", [0] * len(table)), float))
    typical = table.iloc[representative(ranks)]
    signals, best = waveforms.of(typical), typical.to_dict("records")[0]
    options = {
        name: _steering(run, name, data) | {"protect": protected(name, data, signals[name], best)}
        for name, data in detectors.items()
    }
    snrs = {name: column(table, f"{name}_optimal_snr") for name in run.detectors}
    is_kept = all(each.model and each.model._account for each in detectors.values())
    return FinishedRun(
        str(run.result.label),
        detectors,
        parameters,
        waveforms.blocks(table, choices.workers),
        options,
        log_likelihoods,
        is_from_snrs,
        {name: each for name, each in snrs.items() if each is not None and not run.likelihood},
        is_kept if run.is_marginalized else not unknown,
        run.is_marginalized,
        is_subtracted(run),
        tuple(notes),
        run,
    )


def _steering(run: BilbyRun, name: str, data: DetectorData) -> dict[str, Any]:
    """Return the threshold, the low frequency and the known glitches of the run's own fit."""
    of_data = run.record["interferometers"][name].get("wavpsd")
    record = (run.record.get("wavpsd") or {}).get(name) or of_data or {}
    options = json.loads(record.get("fit_options", "{}"))
    (start, end), known = data.strain.span, options.get("glitches") or ()
    options["glitches"] = [each for each in known if each["end"] > start and each["start"] < end]
    return {key: value for key, value in options.items() if value}


def _detector(
    run: BilbyRun, name: str, series: Any, table: Any, choices: Choices
) -> tuple[Any, DetectorData]:
    """Return one of Bilby's interferometers, and its part in the run."""
    kept = run.interferometers.get(name)
    held = getattr(kept, "noise_model", None)
    model = held if series is None or run.is_marginalized else None
    if series is None and model is not None:
        own = model._strain
        recording = Recording(own.samples + own.offset, own.sample_rate, own.start_time)
    else:
        recording = recording_of(run, name, series)
    start, rate = float(kept.start_time) if kept else run.span[0], run.sample_rate
    strain = resampled(recording, run, start).to_gwpy()
    samples = strain.value[round((start - strain.t0.value) * rate) :][: round(run.duration * rate)]
    if kept:
        each = copy.deepcopy(kept, {id(held): held})
    else:
        each = _interferometer(run, name, samples, table, choices)
        each.power_spectral_density = _psd(run, name, strain, choices)
    has_psd = each.power_spectral_density and not run.likelihood  # ours bring their own
    psd = each.power_spectral_density_array if has_psd else None
    band = each.frequency_mask & (True if psd is None else np.isfinite(psd))
    if band.sum() < 2:
        raise ValueError("the band and the PSD have no frequencies in common")
    window = signal.windows.tukey(samples.size, each.strain_data.alpha)
    version = re.search(r"(\d+)\.(\d+)", str(run.result.version))
    if psd is not None and version and tuple(map(int, version.groups())) < (2, 6):
        psd = psd * np.mean(window**2)  # as Bilby then did
    segment = Segment(each.frequency_domain_strain, band, start, rate, window)
    data = DetectorData(segment, psd, strain, model)
    if kept and not model and "optimal_SNR" in kept.meta_data:  # the strain may lack the injection
        lacking = band * (segment.data - segment.transform(samples))
        data = _injected(data, lacking)._replace(segment=segment._replace(injected=True))
    return each, data


def _lacks(data: DetectorData, wave: Complexes) -> bool:
    """Tell whether a segment is likelier to lack a signal than to hold it."""
    segment, psd, band = data.segment, data.psd, data.segment.in_band
    if psd is None:
        strain = np.nan_to_num(data.strain.value)
        psd = signal.welch(strain, window=segment.window, average="median")[1]
    return bool(np.vdot(wave[band] / psd[band], (segment.data - wave / 2)[band]).real < 0)


def _injected(data: DetectorData, wave: Complexes) -> DetectorData:
    """Add a signal's transform to the segment, and the signal to the strain round it."""
    segment, strain, size = data.segment, data.strain.copy(), data.segment.window.size
    strain.value[data.first_sample :][:size] += segment.sample_rate * fft.irfft(wave, size)
    segment = segment._replace(data=segment.data + wave, injected=True)
    return data._replace(segment=segment, strain=strain)


def _interferometer(run: BilbyRun, name: str, samples: Floats, table: Any, choices: Choices) -> Any:
    """Return an interferometer like the run's, from its settings or else Bilby's defaults."""
    each = detector.get_empty_interferometer(name)
    data = each.strain_data
    roll_off = run.setting("tukey_roll_off") if choices.roll_off is None else choices.roll_off
    data.roll_off = data.roll_off if roll_off is None else float(roll_off)
    if not 0 <= data.roll_off <= run.duration / 2:
        raise ValueError(f"the roll-off must be from 0 to {run.duration / 2:g} s")
    data.set_from_time_domain_strain(samples, run.sample_rate, run.duration, run.span[0])
    low, high = choices.band or (run.setting(f"{m}imum_frequency", name) for m in ("min", "max"))
    each.minimum_frequency = float(low or each.minimum_frequency)
    each.maximum_frequency = float(high or run.sample_rate / 2)
    prefix = f"recalib_{name}_"
    if nodes := [table[key][0] for key in table if key.startswith(f"{prefix}frequency_")]:
        each.calibration_model = calibration.CubicSpline(prefix, min(nodes), max(nodes), len(nodes))
    elif any(key.startswith(prefix) for key in table):
        raise ValueError("the result has calibration parameters, but not their frequencies")
    return each


def _psd(run: BilbyRun, name: str, strain: Any, choices: Choices) -> Any:
    """Return the PSD that is given, or else that of a file of the run's which is still there."""
    if (path := choices.psds.get(name)) is None:
        record = run.record["interferometers"][name].get("wavpsd") or {}
        named = record.get("psd_file") or run.setting("psd_dict", name)
        if not (named and os.path.isfile(path := run.located(named))):
            return None
    psd = as_spectrum(path, check_strain(strain, gaps="skip"), name)
    return detector.PowerSpectralDensity(frequency_array=psd.frequencies, psd_array=psd.values)
