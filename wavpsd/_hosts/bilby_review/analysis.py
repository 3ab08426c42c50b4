"""Put a run and its strain together."""

import copy
import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import fft
from scipy.signal import windows

from wavpsd._api.inner_product import Segment, naming
from wavpsd._core.arrays import Floats
from wavpsd._files.recording import Recording
from wavpsd._input.pesummary import Posterior
from wavpsd._review.analysis import Analysis, Observed

from .run import Run, quietly
from .samples import Signals, chosen_samples, main_parameters, recorded_likelihood
from .strain import on_samples, recording_of, run_strain

MOST_SAMPLES = 5000
_MOST_NUMBERS = 2**28  # of the signals in all, which is 2 GiB
_MASSES = ("mass_1", "chirp_mass", "total_mass")


@dataclass(frozen=True)
class Choices:
    """How to review, and what a script's result does not record of its run."""

    samples: int = MOST_SAMPLES
    workers: int = 1
    psds: Mapping[str, str] = field(default_factory=dict)
    band: tuple[float, float] | None = None
    roll_off: float | None = None

    def __post_init__(self) -> None:
        if self.workers < 1:
            raise ValueError(f"workers must be at least 1, not {self.workers}")


def analysis_of(run: Run, strain: Mapping[str, Any] | None, choices: Choices) -> Analysis:
    """Return what a review needs. With no strain, the run's own is read."""
    kind = (run.record.get("wavpsd") or {}).get("likelihood")
    is_marginalized = kind not in (None, "WDMLikelihood")
    if strain is not None:
        strain = {str(key).partition(":")[0]: series for key, series in strain.items()}
    _require_detectors(run, strain, choices)
    table = chosen_samples(run, choices.samples)
    interferometers, detectors = {}, {}
    for name in run.detectors:
        with naming(name), quietly():
            interferometers[name], detectors[name] = _observed(
                run, name, strain and strain[name], table, choices, is_marginalized
            )
    bands = {name: each.segment.in_band for name, each in detectors.items()}
    most = _MOST_NUMBERS // sum(int(band.sum()) for band in bands.values())
    if most < len(table):
        table = chosen_samples(run, most)
    recorded, signals = recorded_likelihood(run, table), Signals(run, table, interferometers, bands)
    is_kept = all(each.model for each in detectors.values()) if is_marginalized else kind is None
    is_exact = bool(run.interferometers) and is_kept
    notes = _notes(run, len(table), interferometers, detectors, recorded)
    start = run.record["waveform_arguments"].get("minimum_frequency")
    return Analysis(
        str(run.result.label),
        detectors,
        main_parameters(run, table),
        functools.partial(signals.blocks, choices.workers),
        _protect(run, table, detectors, signals),
        recorded,
        is_exact,
        is_marginalized,
        {**run.settings, "waveform_minimum_frequency": start},
        run.configuration,
        notes,
    )


def _require_detectors(run: Run, strain: Mapping[str, Any] | None, choices: Choices) -> None:
    names = ", ".join(run.detectors)
    if strain is not None and set(strain) != set(run.detectors):
        given = ", ".join(name or "a detector with no name" for name in strain) or "none"
        raise ValueError(f"the result is of {names}, but the strain is of {given}")
    if others := set(choices.psds) - set(run.detectors):
        raise ValueError(f"the result is of {names}, but a PSD is given for {min(others)}")
    if run.interferometers and (choices.psds or choices.band or choices.roll_off is not None):
        raise ValueError("bilby_pipe's folder has the run's own PSDs, band and roll-off; give none")


def _observed(
    run: Run, name: str, series: Any, table: Any, choices: Choices, is_marginalized: bool
) -> tuple[Any, Observed]:
    """Return one of Bilby's interferometers, and its part in the run."""
    kept = run.interferometers.get(name)
    model = getattr(kept, "noise_model", None)
    if series is not None:
        recording = recording_of(series)
    elif model is not None:
        own = model._strain
        recording = Recording(own.samples + own.offset, own.sample_rate, own.start_time)
    else:
        recording = run_strain(run, name)
    start = float(kept.strain_data.start_time) if kept else run.span[0]
    strain = on_samples(recording, run, start).to_gwpy()
    rate = strain.sample_rate.value
    first = round((start - strain.t0.value) * rate)
    inside = slice(first, first + round((run.span[1] - run.span[0]) * rate))
    each = copy.deepcopy(kept, {id(model): model}) if kept else None
    each = each or _rebuilt(run, name, strain.value[inside], table, choices)
    data = each.strain_data
    density = each.power_spectral_density_array if each.power_spectral_density else None
    band = data.frequency_mask & (True if density is None else np.isfinite(density))
    if band.sum() < 2:
        raise ValueError("the band and the PSD have no frequencies in common")
    window = windows.tukey(inside.stop - inside.start, data.alpha)
    segment = Segment(data.frequency_domain_strain, band, start, rate, window)
    if kept and "optimal_SNR" in kept.meta_data:  # the strain may lack the run's injection
        strain = strain.copy()
        lacking = (segment.data - segment.transform(strain.value[inside])) * band
        strain.value[inside] += rate * fft.irfft(lacking, window.size)
    return each, Observed(segment, density, strain, model if is_marginalized else None)


def _rebuilt(run: Run, name: str, samples: Floats, table: Any, choices: Choices) -> Any:
    """Return an interferometer like the run's, from its settings or else Bilby's defaults."""
    from bilby.gw import calibration, detector

    each = detector.get_empty_interferometer(name)
    roll_off = run.setting("tukey_roll_off", name) if choices.roll_off is None else choices.roll_off
    if roll_off is not None:
        each.strain_data.roll_off = float(roll_off)
    rate, (start, end) = float(run.record["sampling_frequency"]), run.span
    each.strain_data.set_from_time_domain_strain(
        samples, rate, float(run.record["duration"]), start
    )
    if not 0 <= each.strain_data.roll_off <= (end - start) / 2:
        raise ValueError(f"the roll-off must be from 0 to {(end - start) / 2:g} s")
    low, high = choices.band or (
        run.setting(f"{m}_frequency", name) for m in ("minimum", "maximum")
    )
    each.minimum_frequency = float(low or each.minimum_frequency)
    each.maximum_frequency = float(high or rate / 2)
    each.power_spectral_density = _psd(run, name, choices)
    prefix = f"recalib_{name}_"
    nodes = [table[key][0] for key in table if key.startswith(f"{prefix}frequency_")]
    if nodes:
        each.calibration_model = calibration.CubicSpline(prefix, min(nodes), max(nodes), len(nodes))
    elif any(key.startswith(prefix) for key in table):
        raise ValueError("the result has calibration parameters, but not their frequencies")
    return each


def _psd(run: Run, name: str, choices: Choices) -> Any:
    from bilby.gw.detector import PowerSpectralDensity

    path = choices.psds.get(name)
    if path is None:
        record = run.record["interferometers"][name].get("wavpsd") or {}
        named = record.get("psd_file") or run.setting("psd_dict", name)
        if not (named and (path := str(run.located(named))) and run.located(named).is_file()):
            return None
    try:
        frequencies, values = np.loadtxt(path, unpack=True)
    except (OSError, ValueError) as error:
        raise ValueError(f"{path}: is not two columns of frequency and PSD ({error})") from error
    if not (values > 0).all():
        raise ValueError(f"{path}: a PSD must be positive")
    return PowerSpectralDensity(frequency_array=frequencies, psd_array=values)


def _protect(
    run: Run, table: Any, detectors: Mapping[str, Observed], signals: Signals
) -> dict[str, Any]:
    """Return the posterior, or if it is no compact binary's, its likeliest waveform."""
    likelihoods = np.asarray(table.get("log_likelihood", np.zeros(len(table))), float)
    best = int(likelihoods.argmax())
    made = signals.of(range(best, best + 1))  # which names any parameter that is missing
    if any(name in table for name in _MASSES):
        columns = {name: table[name].to_numpy() for name in table} | {"log_likelihood": likelihoods}
        settings = dict(run.record["waveform_arguments"])
        return {name: Posterior(columns, settings | {"detector": name}) for name in detectors}
    found = {}
    for name, (segment, _, strain, _) in detectors.items():
        transform = np.zeros(segment.in_band.size, complex)
        transform[segment.in_band] = made[name][0]
        wave = segment.window * fft.irfft(transform, segment.window.size)
        found[name] = type(strain)(wave, t0=segment.start, sample_rate=segment.sample_rate)
    return found


def _notes(
    run: Run,
    count: int,
    interferometers: Mapping[str, Any],
    detectors: Mapping[str, Observed],
    recorded: Floats | None,
) -> tuple[str, ...]:
    """Say what was assumed or left out."""
    notes = []
    if count < len(run.result.posterior):
        notes.append(f"{count} of the result's {len(run.result.posterior)} samples were used.")
    if not run.interferometers:
        taken = "; ".join(
            f"{name} from {each.minimum_frequency:g} to {each.maximum_frequency:g} Hz, "
            f"with a roll-off of {each.strain_data.roll_off:g} s"
            for name, each in interferometers.items()
        )
        notes.append(f"The run's own data were not at hand. It is taken to have used {taken}.")
    if unknown := [name for name, each in detectors.items() if each.density is None]:
        if recorded is None:
            raise ValueError(
                f"the result records neither the PSD of {unknown[0]} nor each sample's SNRs, so "
                "its likelihood is not known; give the run's PSDs, or its interferometers"
            )
        notes.append(
            f"The run's PSD is not known for {', '.join(unknown)}, so the stationary estimate "
            "stands in for it, and the weights start from the likelihoods in the result."
        )
    return tuple(notes)
