"""Put a run and its strain together."""

import copy
import functools
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import fft, signal

from wavpsd._api.inner_product import Segment, naming
from wavpsd._core.arrays import Complexes, Floats
from wavpsd._files.recording import Recording
from wavpsd._input.spectra import as_spectrum
from wavpsd._input.strain import check_strain
from wavpsd._review.analysis import Analysis, Observed
from wavpsd._review.configuration import is_subtracted
from wavpsd._review.protection import protected, representative

from .run import Run, quietly
from .samples import (
    Signals,
    chosen_samples,
    main_parameters,
    recorded_likelihood,
    recorded_snrs,
)
from .strain import on_samples, recording_of, run_strain, slid

MOST_SAMPLES = 5000
_MOST_NUMBERS = 2**28  # of the signals in all, which is 2 GiB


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
                run, name, strain and strain[name], table, choices, kind
            )
    bands = {name: each.segment.in_band for name, each in detectors.items()}
    injected = {} if run.interferometers else _injection(run, interferometers, bands)
    lacking = {name: wave for name, wave in injected.items() if _lacks(detectors[name], wave)}
    detectors |= {name: _injected(detectors[name], wave) for name, wave in lacking.items()}
    most = _MOST_NUMBERS // sum(int(band.sum()) for band in bands.values())
    if most < len(table):
        table = chosen_samples(run, most)
    recorded, is_from_snrs = recorded_likelihood(run, table)
    signals = Signals(run, table, interferometers, bands)
    is_kept = all(each.model and each.model._account for each in detectors.values())
    unknown = [name for name, each in detectors.items() if each.density is None]
    notes = _notes(run, len(table), interferometers, [] if is_marginalized else unknown, recorded)
    if is_subtracted(run.settings) and any(x.segment.injected for x in detectors.values()):
        notes += ("The segment holds an injection, so it was reviewed as the run had cleaned it.",)
    if lacking:
        notes += (f"The run's injection was added to the strain of {', '.join(lacking)}.",)
    return Analysis(
        str(run.result.label),
        detectors,
        main_parameters(run, table),
        functools.partial(signals.blocks, choices.workers),
        _protect(run, table, detectors, interferometers),
        recorded,
        is_from_snrs,
        recorded_snrs(run, table) if kind is None else {},
        is_kept if is_marginalized else not unknown,
        is_marginalized,
        {**run.settings, "minimum_frequencies": _lowest(run), "reweighting": run.reweighting},
        run.configuration,
        notes,
    )


def _lowest(run: Run) -> dict[str, float]:
    """Return where the waveform and each detector's band start, as far as the run says."""
    found = {"waveform": run.record["waveform_arguments"].get("minimum_frequency")}
    found["waveform"] = found["waveform"] or run.setting("minimum_frequency", "waveform")
    found |= {name: run.setting("minimum_frequency", name) for name in run.all_detectors}
    return {name: float(value) for name, value in found.items() if value}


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
    run: Run, name: str, series: Any, table: Any, choices: Choices, kind: str | None
) -> tuple[Any, Observed]:
    """Return one of Bilby's interferometers, and its part in the run."""
    kept = run.interferometers.get(name)
    held = getattr(kept, "noise_model", None)
    model = held if series is None or kind not in (None, "WDMLikelihood") else None
    if series is not None:
        recording = slid(recording_of(series), run, name)
    elif model is not None:
        own = model._strain
        recording = Recording(own.samples + own.offset, own.sample_rate, own.start_time)
    else:
        recording = slid(run_strain(run, name), run, name)
    start = float(kept.strain_data.start_time) if kept else run.span[0]
    strain = on_samples(recording, run, start).to_gwpy()
    rate = strain.sample_rate.value
    first = round((start - strain.t0.value) * rate)
    inside = slice(first, first + round((run.span[1] - run.span[0]) * rate))
    each = copy.deepcopy(kept, {id(held): held}) if kept else None
    if each is None:
        each = _rebuilt(run, name, strain.value[inside], table, choices)
        each.power_spectral_density = _psd(run, name, strain, choices)
    data = each.strain_data
    has_psd = each.power_spectral_density and kind is None  # our likelihoods bring their own
    density = each.power_spectral_density_array if has_psd else None
    band = data.frequency_mask & (True if density is None else np.isfinite(density))
    if band.sum() < 2:
        raise ValueError("the band and the PSD have no frequencies in common")
    window = signal.windows.tukey(inside.stop - inside.start, data.alpha)
    if density is not None and _bilby_version(run) < (2, 6):
        density = density * np.mean(window**2)  # as Bilby then did
    segment = Segment(data.frequency_domain_strain, band, start, rate, window)
    observed = Observed(segment, density, strain, model)
    if kept and not model and "optimal_SNR" in kept.meta_data:  # the strain may lack the injection
        lacking = (segment.data - segment.transform(strain.value[inside]))[band]
        observed = _injected(observed, lacking)._replace(segment=segment._replace(injected=True))
    return each, observed


def _bilby_version(run: Run) -> tuple[int, ...]:
    match = re.search(r"(\d+)\.(\d+)", str(run.result.version))
    return tuple(map(int, match.groups())) if match else (sys.maxsize,)


def _injection(
    run: Run, interferometers: Mapping[str, Any], bands: Mapping[str, Any]
) -> dict[str, Complexes]:
    """Return the signal that the result says was injected, over each detector's band."""
    found = {}
    for name in run.detectors:
        if parameters := run.record["interferometers"][name].get("parameters"):
            signals = Signals(run, type(run.result.posterior)([parameters]), interferometers, bands)
            with naming("the run's injection"):
                found[name] = signals.of(range(1))[name][0]
    return found


def _lacks(observed: Observed, wave: Complexes) -> bool:
    """Tell whether a segment is likelier to lack a signal than to hold it."""
    segment, density = observed.segment, observed.density
    if density is None:
        strain = np.nan_to_num(observed.strain.value)
        density = signal.welch(strain, window=segment.window, average="median")[1]
    weighted = wave / density[segment.in_band]
    return bool(np.vdot(weighted, segment.data[segment.in_band] - wave / 2).real < 0)


def _injected(observed: Observed, wave: Complexes) -> Observed:
    """Add a signal, given over the band, to the segment and to the strain round it."""
    segment, strain = observed.segment, observed.strain.copy()
    whole = np.zeros(segment.in_band.size, complex)
    whole[segment.in_band] = wave
    first, size = (
        round((segment.start - strain.t0.value) * segment.sample_rate),
        segment.window.size,
    )
    strain.value[first : first + size] += segment.sample_rate * fft.irfft(whole, size)
    segment = segment._replace(data=segment.data + whole, injected=True)
    return observed._replace(segment=segment, strain=strain)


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
    prefix = f"recalib_{name}_"
    nodes = [table[key][0] for key in table if key.startswith(f"{prefix}frequency_")]
    if nodes:
        each.calibration_model = calibration.CubicSpline(prefix, min(nodes), max(nodes), len(nodes))
    elif any(key.startswith(prefix) for key in table):
        raise ValueError("the result has calibration parameters, but not their frequencies")
    return each


def _psd(run: Run, name: str, strain: Any, choices: Choices) -> Any:
    from bilby.gw.detector import PowerSpectralDensity

    path = choices.psds.get(name)
    if path is None:
        record = run.record["interferometers"][name].get("wavpsd") or {}
        named = record.get("psd_file") or run.setting("psd_dict", name)
        if not (named and (path := str(run.located(named))) and run.located(named).is_file()):
            return None
    spectrum = as_spectrum(path, check_strain(strain, gaps="skip"), name)
    return PowerSpectralDensity(frequency_array=spectrum.frequencies, psd_array=spectrum.values)


def _protect(
    run: Run, table: Any, detectors: Mapping[str, Observed], interferometers: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the run's signal in each detector, as a noise model takes it."""
    likelihoods = np.asarray(table.get("log_likelihood", [0] * len(table)), float)
    rows = representative(np.nan_to_num(likelihoods))
    grids = {name: np.ones_like(each.segment.in_band) for name, each in detectors.items()}
    made, best = (
        Signals(run, table, interferometers, grids).of(rows),
        table.iloc[rows[:1]].to_dict("records")[0],
    )
    return {name: protected(name, each, made[name], best) for name, each in detectors.items()}


def _notes(
    run: Run,
    count: int,
    interferometers: Mapping[str, Any],
    unknown: list[str],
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
    if unknown:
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
