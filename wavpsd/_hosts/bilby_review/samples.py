"""A result's samples, their main parameters and their waveforms."""

import contextlib
import multiprocessing
import pkgutil
import re
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from bilby.gw import GravitationalWaveTransient, conversion, source

from wavpsd._core.arrays import Complexes, Floats
from wavpsd._review.run import MAIN_PARAMETERS
from wavpsd._review.treatments import LEAST_EFFECTIVE

from .result import BilbyRun, quietly

_MARGINALIZED = {"distance": "luminosity_distance", "phase": "phase", "time": "geocent_time"}
# Bilby would work the first columns out anew from the second, and divide by a spin of 0 or leave a
# black hole a tidal deformability just under 0.
_DERIVED = {
    ("a_1", "tilt_1"): r"chi_1(_in_plane)?|cos_tilt_1",
    ("a_2", "tilt_2"): r"chi_2(_in_plane)?|cos_tilt_2",
    ("lambda_1", "lambda_2"): r"(delta_)?lambda_tilde|lambda_(anti)?symmetric|eos_.*",
    ("mass_1", "mass_2"): r"(mass_[12]|chirp_mass|total_mass)_source",
}
_INHERITED: list["Waveforms"] = []


def chosen_samples(run: BilbyRun, most: int) -> Any:
    """Return a table of some of the samples, in which nothing is marginalised."""
    try:
        table = run.result.posterior
    except ValueError:
        table = ()
    if (count := min(len(table), most)) < 2 * LEAST_EFFECTIVE:
        raise ValueError(f"a review needs {2 * LEAST_EFFECTIVE} samples or more, not {count}")
    if run.record.get("calibration_marginalization"):
        raise ValueError(
            "the run marginalised the calibration, and its samples do not hold their calibration "
            "curves; sample those parameters instead"
        )
    for kind, name in _MARGINALIZED.items():
        # Bilby leaves one reference value there, or for the time a jitter round one.
        if run.record.get(f"{kind}_marginalization") and not np.ptp(np.array(table.get(name, 0))):
            raise ValueError(
                f"the run marginalised {name}, and the result has no samples of it; give "
                "run_sampler conversion_function=bilby.gw.conversion.generate_all_bbh_parameters"
            )
    rows = np.sort(np.random.default_rng(0).permutation(len(table))[:most])
    return table.iloc[rows].reset_index(drop=True)


def main_parameters(table: Any) -> dict[str, Floats]:
    """Return the main parameters that vary, working out those that the result lacks."""
    derived = table
    if not {"chirp_mass", "mass_ratio", "chi_eff"} <= set(table):
        with quietly(), contextlib.suppress(KeyError):  # a source may have no masses, or no spins
            derived, _ = conversion.convert_to_lal_binary_black_hole_parameters(table)
            derived = conversion.generate_mass_parameters(derived)
            # The effective spins follow from the tilts, at whatever frequency those are given.
            derived = conversion.generate_spin_parameters(derived.assign(reference_frequency=50))
    columns = dict(derived.items()) | dict(table.items())
    found = {name: np.asarray(columns[name], float) for name in MAIN_PARAMETERS if name in columns}
    if broken := [name for name, values in found.items() if not np.isfinite(values).all()]:
        raise ValueError(f"the result's samples of {broken[0]} hold NaN or infinity")
    centre = np.angle(np.exp(1j * found["ra"]).mean()) % (2 * np.pi)  # to keep the sky in one piece
    found["ra"] = (found["ra"] - centre + np.pi) % (2 * np.pi) + centre - np.pi
    # A fixed parameter that was worked out from others differs by rounding.
    if not (varying := {name: values for name, values in found.items() if np.ptp(values) > 1e-9}):
        raise ValueError(f"the result varies none of {', '.join(MAIN_PARAMETERS)}")
    return varying


def recorded_likelihoods(run: BilbyRun, table: Any) -> tuple[Floats | None, bool]:
    """Return each sample's log likelihood with nothing marginalised, and if it is from SNRs."""
    pairs = [(f"{name}_matched_filter_snr", f"{name}_optimal_snr") for name in run.detectors]
    if all(name in table for pair in pairs for name in pair):
        snrs = [[table[name].to_numpy() for name in pair] for pair in pairs]
        # Some writers keep only the modulus, which does not give the likelihood.
        if all(np.iscomplexobj(matched) and np.isfinite(matched).all() for matched, _ in snrs):
            return np.sum([(z * rho - rho**2 / 2).real for z, rho in snrs], axis=0), True
    is_marginal = any(run.record.get(f"{kind}_marginalization") for kind in _MARGINALIZED)
    values = None if is_marginal else column(table, "log_likelihood")
    noise = run.result.log_noise_evidence
    if values is not None and run.result.use_ratio is False and np.isfinite(noise or np.nan):
        return values - float(noise), False
    return values, False


def column(table: Any, name: str) -> Floats | None:
    """Return the real part of a column, if it is there and finite."""
    values = np.asarray(table.get(name, np.nan), complex).real
    return values if np.isfinite(values).all() else None


class Waveforms:
    """The signal of any sample in each detector, as the run made it."""

    def __init__(self, run: BilbyRun, interferometers: list[Any]) -> None:
        self._run, self._interferometers = run, interferometers
        self._band = np.any([each.frequency_mask for each in interferometers], axis=0)
        self._generator = _generator(run, np.flatnonzero(self._band) / run.duration)

    def with_sky(self, table: Any) -> Any:
        """Add ra, dec and geocent_time to samples whose frame or time is the detectors' own."""
        if {"ra", "dec", "geocent_time"} <= set(table):
            return table
        frame, site = (str(self._run.record.get(k)) for k in ("reference_frame", "time_reference"))
        names = ["ra", "dec"] if frame == "sky" else ["zenith", "azimuth"]
        names.append("geocent_time" if "geocent" in site else f"{site}_time")
        if lacking := [name for name in names if name not in table]:
            raise ValueError(f"the result has no samples of {', '.join(lacking)}")
        likelihood = GravitationalWaveTransient(
            self._interferometers, self._generator, reference_frame=frame, time_reference=site
        )
        rows = map(likelihood.get_sky_frame_parameters, table[names].to_dict("records"))
        return table.assign(**type(table)(rows))

    def of(self, table: Any) -> dict[str, Complexes]:
        """Return some samples' signals, as ``[sample, frequency]`` on the segment's grid."""
        patterns = [pattern for names, pattern in _DERIVED.items() if set(names) <= set(table)]
        table = table.drop(columns=[n for n in table if any(re.fullmatch(p, n) for p in patterns)])
        signals = []
        for index, sample in table.to_dict("index").items():
            try:
                signals.append(self._responses(sample))
            except KeyError as error:
                raise ValueError(f"the result has no samples of {error.args[0]}") from error
            except (RuntimeError, TypeError) as error:
                raise ValueError(
                    f"the waveform of sample {index} cannot be made: {error}"
                ) from error
        return dict(zip(self._run.detectors, np.stack(signals, axis=1), strict=True))

    def _responses(self, sample: dict[str, Any]) -> list[Complexes]:
        if (waves := self._generator.frequency_domain_strain(dict(sample))) is None:
            raise RuntimeError("the model refuses its parameters")
        if "frequencies" in self._generator.waveform_arguments:  # so it gives only the band
            grid = np.zeros((len(waves), self._band.size), complex)
            grid[:, self._band] = list(waves.values())
            waves = dict(zip(waves, grid, strict=True))
        found = [each.get_detector_response(waves, sample) for each in self._interferometers]
        if not np.isfinite(found).all():
            raise RuntimeError("it holds NaN or infinity")
        return found

    def blocks(self, table: Any, workers: int) -> Iterator[dict[str, Complexes]]:
        """Yield all the samples' signals in order, up to 50 or a million numbers at a time."""
        step = int(np.clip(2**20 // self._band.size, 1, 50))
        tables = (table[at : at + step] for at in range(0, len(table), step))
        if workers == 1:
            yield from map(self.of, tables)
            return
        # Forked workers inherit a source model that could not be pickled.
        context = multiprocessing.get_context("fork")
        pool = ProcessPoolExecutor(workers, context, _INHERITED.append, (self,))
        try:
            yield from pool.map(_inherited_signals, tables)
        finally:
            pool.shutdown(cancel_futures=True)


def _inherited_signals(table: Any) -> dict[str, Complexes]:
    return _INHERITED[-1].of(table)


@quietly()
def _generator(run: BilbyRun, frequencies: Floats) -> Any:
    """Return the run's waveform generator, for every frequency of a band."""
    record, given = run.record, run.record["waveform_arguments"]
    arguments = {k: v.tolist() if hasattr(v, "tolist") else v for k, v in given.items()}
    # Bilby's record is from before any reweighting.
    if run.result.meta_data.get("reweighted_using_rejection_sampling"):
        arguments = {k: run.reweighting.get(k.replace("_", "-"), v) for k, v in arguments.items()}
    model = _resolved(record.get("frequency_domain_source_model"))
    name, fast = getattr(model, "__name__", ""), ("_roq", "_sequence", "_relative_binning")
    # The source model of a fast likelihood gives only a few frequencies.
    if getattr(source, name, None) is model and name.endswith(fast):
        kind = "neutron_star" if "neutron" in name else "black_hole"
        model = getattr(source, f"binary_{kind}_frequency_sequence")
        of_grid = re.compile(r"(m..imum_)?frequenc.*|(linear|quadratic)_indices|fiducial")
        kept = {key: value for key, value in arguments.items() if not of_grid.fullmatch(key)}
        defaults = {"reference_frequency": 20.0} if name.endswith("_roq") else {}
        arguments = defaults | kept | {"frequencies": frequencies}
    return _resolved(record.get("waveform_generator_class") or "bilby.gw.WaveformGenerator")(
        duration=run.duration,
        sampling_frequency=run.sample_rate,
        start_time=run.span[0],
        frequency_domain_source_model=model,
        time_domain_source_model=_resolved(record.get("time_domain_source_model")),
        parameter_conversion=_resolved(record.get("parameter_conversion")),
        waveform_arguments=arguments,
        **(record.get("waveform_generator_meta_data") or {}),
    )


def _resolved(item: Any) -> Any:
    """Return a function or class, which a result's file holds as its name."""
    try:
        return pkgutil.resolve_name(item) if isinstance(item, str) else item
    except (ImportError, AttributeError, ValueError) as error:
        raise ValueError(
            f"the result's waveforms were made by {item}, which cannot be imported; install it, "
            "or call wavpsd.review in the script that defines it"
        ) from error
