"""A result's samples, their main parameters and their signals."""

import multiprocessing
import pkgutil
import re
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from wavpsd._core.arrays import Complexes, Flags, Floats
from wavpsd._review.analysis import MAIN_PARAMETERS
from wavpsd._review.shifts import LEAST_EFFECTIVE

from .run import Run, quietly

_BLOCK, _BLOCK_NUMBERS = 50, 2**20
_MARGINALIZED = {"distance": "luminosity_distance", "phase": "phase", "time": "geocent_time"}
_CONVERSION = "give run_sampler conversion_function=bilby.gw.conversion.generate_all_bbh_parameters"
# Bilby would work the first columns out anew from the second, and divide by a spin of 0 or leave a
# black hole a tidal deformability just under 0.
_DERIVED = {
    ("a_1", "tilt_1"): r"chi_1(_in_plane)?|cos_tilt_1",
    ("a_2", "tilt_2"): r"chi_2(_in_plane)?|cos_tilt_2",
    ("lambda_1", "lambda_2"): r"(delta_)?lambda_tilde|lambda_(anti)?symmetric|eos_.*",
    ("mass_1", "mass_2"): r"(mass_[12]|chirp_mass|total_mass)_source",
}
_FAST_MODELS = ("_roq", "_frequency_sequence", "_relative_binning")
_GRID_ARGUMENTS = re.compile(r"(m..imum_)?frequenc.*|(linear|quadratic)_indices|fiducial")
_INHERITED: list["Signals"] = []


def chosen_samples(run: Run, most: int) -> Any:
    """Return a table of samples, in which nothing is marginalised and the sky is equatorial."""
    try:
        table = run.result.posterior
    except ValueError:
        table = ()
    least = 2 * LEAST_EFFECTIVE
    if min(len(table), most) < least:
        raise ValueError(f"a review needs {least} samples or more, not {min(len(table), most)}")
    if run.record.get("calibration_marginalization"):
        raise ValueError(
            "the run marginalised the calibration, and its samples do not hold their calibration "
            "curves; sample those parameters instead"
        )
    for kind, name in _MARGINALIZED.items():
        # Bilby leaves one reference value there, or for the time a jitter round one.
        is_drawn = name in table and np.ptp(table[name].to_numpy()) > 0
        if run.record.get(f"{kind}_marginalization") and not is_drawn:
            raise ValueError(
                f"the run marginalised {name}, and the result has no samples of it; {_CONVERSION}"
            )
    rows = np.sort(np.random.default_rng(0).permutation(len(table))[:most])
    table = table.iloc[rows].reset_index(drop=True)
    if not {"ra", "dec", "geocent_time"} <= set(table):
        table = table.assign(**_sky(run, table))
    return table


def _sky(run: Run, table: Any) -> dict[str, Floats]:
    from bilby.gw.detector import InterferometerList, get_empty_interferometer
    from bilby.gw.utils import zenith_azimuth_to_ra_dec

    frame, site = str(run.record.get("reference_frame")), str(run.record.get("time_reference"))
    clock = "geocent_time" if "geocent" in site else f"{site}_time"
    angles = ["ra", "dec"] if frame == "sky" else ["zenith", "azimuth"]
    if lacking := [name for name in (*angles, clock) if name not in table]:
        raise ValueError(f"the result has no samples of {', '.join(lacking)}")
    rows = table[[*angles, clock]].to_numpy()
    if frame != "sky":
        pair = InterferometerList([frame[:2], frame[2:4]])
        rows = np.array([(*zenith_azimuth_to_ra_dec(*row, pair), row[2]) for row in rows])
    if clock != "geocent_time":
        delay = get_empty_interferometer(site).time_delay_from_geocenter
        rows = np.array([(*row[:2], row[2] - delay(*row)) for row in rows])
    return dict(zip(("ra", "dec", "geocent_time"), rows.T, strict=True))


def main_parameters(run: Run, table: Any) -> dict[str, Floats]:
    """Return the main parameters that vary, working out those that the result lacks."""
    from bilby.gw import conversion

    columns = dict(table.items())
    if not {"chirp_mass", "mass_ratio", "chi_eff"} <= set(columns):
        reference = run.record["waveform_arguments"].get("reference_frequency", 50.0)
        with quietly():
            derived, _ = conversion.convert_to_lal_binary_black_hole_parameters(table.copy())
            if {"mass_1", "mass_2"} <= set(derived):
                derived = conversion.generate_mass_parameters(derived)
                if {"a_1", "a_2", "tilt_1", "tilt_2", "phi_12", "phi_jl"} <= set(derived):
                    derived["reference_frequency"] = reference
                    derived = conversion.generate_spin_parameters(derived)
        columns = dict(derived.items()) | columns
    found = {name: np.asarray(columns[name], float) for name in MAIN_PARAMETERS if name in columns}
    if broken := [name for name, values in found.items() if not np.isfinite(values).all()]:
        raise ValueError(f"the result's samples of {broken[0]} hold NaN or infinity")
    if "ra" in found:  # keep a patch of sky in one piece
        centre = np.angle(np.exp(1j * found["ra"]).mean()) % (2 * np.pi)
        found["ra"] = (found["ra"] - centre + np.pi) % (2 * np.pi) + centre - np.pi
    # A fixed parameter that was worked out from others differs by rounding.
    varying = {name: values for name, values in found.items() if np.ptp(values) > 1e-9}
    if not varying:
        raise ValueError(f"the result varies none of {', '.join(MAIN_PARAMETERS)}")
    return varying


def recorded_likelihood(run: Run, table: Any) -> tuple[Floats | None, bool]:
    """Return each sample's log likelihood with nothing marginalised, and if it is from SNRs."""
    pairs = [(f"{name}_matched_filter_snr", f"{name}_optimal_snr") for name in run.detectors]
    if all(name in table for pair in pairs for name in pair):
        snrs = [[table[name].to_numpy() for name in pair] for pair in pairs]
        # Some writers keep only the modulus, which does not give the likelihood.
        if all(np.iscomplexobj(matched) and np.isfinite(matched).all() for matched, _ in snrs):
            return np.sum([(z * rho - rho**2 / 2).real for z, rho in snrs], axis=0), True
    is_marginal = any(run.record.get(f"{kind}_marginalization") for kind in _MARGINALIZED)
    values = None if is_marginal else _column(table, "log_likelihood")
    noise = run.result.log_noise_evidence
    if values is not None and run.result.use_ratio is False and np.isfinite(noise or np.nan):
        return values - float(noise), False
    return values, False


def recorded_snrs(run: Run, table: Any) -> dict[str, Floats]:
    """Return each sample's optimal SNR, in the detectors for which the result has it."""
    columns = {name: _column(table, f"{name}_optimal_snr") for name in run.detectors}
    return {name: values for name, values in columns.items() if values is not None}


def _column(table: Any, name: str) -> Floats | None:
    values = np.asarray(table.get(name, np.nan), complex).real
    return values if np.isfinite(values).all() else None


def _without_derived(table: Any) -> Any:
    """Drop the columns that only restate the parameters of the waveform."""
    patterns = [pattern for names, pattern in _DERIVED.items() if set(names) <= set(table)]
    return table.drop(columns=[n for n in table if any(re.fullmatch(p, n) for p in patterns)])


class Signals:
    """Each sample's signal in each detector, as the run made it."""

    def __init__(
        self, run: Run, table: Any, interferometers: Mapping[str, Any], bands: Mapping[str, Flags]
    ) -> None:
        self._held = np.any([each.frequency_mask for each in interferometers.values()], axis=0)
        self._generator = _generator(run, self._held)
        self._rows = _without_derived(table).to_dict("records")
        self._interferometers, self._bands = interferometers, bands

    def of(self, rows: Iterable[int]) -> dict[str, Complexes]:
        """Return some samples' signals over each detector's band."""
        found: dict[str, list[Complexes]] = {name: [] for name in self._bands}
        for row in rows:
            try:
                waves = self._generator.frequency_domain_strain(dict(self._rows[row]))
                if waves is None:
                    raise RuntimeError("the model refuses its parameters")
                waves = {mode: self._on_full_grid(wave) for mode, wave in waves.items()}
                for name, each in self._interferometers.items():
                    response = each.get_detector_response(waves, self._rows[row])
                    if not np.isfinite(response).all():
                        raise RuntimeError("it holds NaN or infinity")
                    found[name].append(response[self._bands[name]])
            except KeyError as error:
                raise ValueError(f"the result has no samples of {error.args[0]}") from error
            except (RuntimeError, TypeError) as error:
                raise ValueError(f"the waveform of sample {row} cannot be made: {error}") from error
        return {name: np.array(signals) for name, signals in found.items()}

    def _on_full_grid(self, wave: Complexes) -> Complexes:
        if "frequencies" not in self._generator.waveform_arguments:
            return wave
        whole = np.zeros(self._held.size, complex)
        whole[self._held] = wave
        return whole

    def blocks(self, workers: int) -> Iterator[dict[str, Complexes]]:
        """Yield all the signals, in order."""
        count, bins = len(self._rows), max(band.sum() for band in self._bands.values())
        step = int(np.clip(_BLOCK_NUMBERS // bins, 1, _BLOCK))
        ranges = [range(first, min(first + step, count)) for first in range(0, count, step)]
        if workers == 1:
            yield from map(self.of, ranges)
            return
        # Forked workers inherit a source model that could not be pickled.
        context = multiprocessing.get_context("fork")
        pool = ProcessPoolExecutor(workers, context, _INHERITED.append, (self,))
        try:
            yield from pool.map(_inherited_signals, ranges)
        finally:
            pool.shutdown(cancel_futures=True)


def _inherited_signals(rows: range) -> dict[str, Complexes]:
    return _INHERITED[-1].of(rows)


def _waveform_arguments(run: Run) -> dict[str, Any]:
    """Return those of the result's samples. Bilby's record is from before any reweighting."""
    arguments = {
        name: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        for name, value in run.record["waveform_arguments"].items()
    }
    if run.result.meta_data.get("reweighted_using_rejection_sampling"):
        changes = {name.replace("-", "_"): value for name, value in run.reweighting.items()}
        arguments |= {name: changes[name] for name in arguments if name in changes}
    return arguments


def _generator(run: Run, held: Flags) -> Any:
    record = run.record
    names = "frequency_domain_source_model", "time_domain_source_model", "parameter_conversion"
    kind = _named(record.get("waveform_generator_class") or "bilby.gw.WaveformGenerator")
    functions = {name: _named(record.get(name)) for name in names}
    frequencies = np.flatnonzero(held) / float(record["duration"])
    functions[names[0]], arguments = _at(frequencies, functions[names[0]], _waveform_arguments(run))
    with quietly():
        return kind(
            duration=float(record["duration"]),
            sampling_frequency=float(record["sampling_frequency"]),
            start_time=run.span[0],
            waveform_arguments=arguments,
            **functions,
            **(record.get("waveform_generator_meta_data") or {}),
        )


def _at(frequencies: Floats, model: Any, arguments: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Make a fast likelihood's source model give every frequency of the band, and not a few."""
    from bilby.gw import source

    name = getattr(model, "__name__", "")
    if getattr(source, name, None) is not model or not name.endswith(_FAST_MODELS):
        return model, arguments
    kind = "neutron_star" if "neutron" in name else "black_hole"
    kept = {key: value for key, value in arguments.items() if not _GRID_ARGUMENTS.fullmatch(key)}
    defaults = {"reference_frequency": 20.0} if name.endswith("_roq") else {}
    sequence = getattr(source, f"binary_{kind}_frequency_sequence")
    return sequence, defaults | kept | {"frequencies": frequencies}


def _named(item: Any) -> Any:
    """Return a function or class, which a result's file holds as its name."""
    if not isinstance(item, str):
        return item
    try:
        return pkgutil.resolve_name(item)
    except (ImportError, AttributeError, ValueError) as error:
        raise ValueError(
            f"the result's waveforms were made by {item}, which cannot be imported; install it, "
            "or call wavpsd.review in the script that defines it"
        ) from error
