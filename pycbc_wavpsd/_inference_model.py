"""The model ``glitch_marginalized`` of ``pycbc_inference``, which PyCBC finds by an entry point."""

import inspect
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from pycbc.inference.models.base import ModelStats
from pycbc.inference.models.gaussian_noise import GaussianNoise, catch_waveform_error
from pycbc.inference.models.tools import DistMarg
from pycbc.types import FrequencySeries
from scipy.signal import windows

import wavpsd
from wavpsd._api import inner_product as products
from wavpsd._core.arrays import Floats
from wavpsd._core.options import unknown_name
from wavpsd._hosts import accounts

from ._glitches import LOGGER, fit
from ._priors import prior_ranges

_NAME = "glitch_marginalized"


class GlitchMarginalized(DistMarg, GaussianNoise):
    """PyCBC's ``gaussian_noise``, with the glitches integrated out.

    Parameters
    ----------
    variable_params, data, low_frequency_cutoff, **options
        As for ``GaussianNoise``, with PyCBC's ``marginalize_phase`` and ``marginalize_distance``.
        The data give only each segment's times and grid: its samples are cut from the model.
    noise_models : mapping of str to wavpsd.NoiseModel
        By detector name. From a configuration file, they are fitted to the PSD's data.
    roll_off : float
        The seconds over which each end of the segment is tapered.
    protect, low_frequency, threshold, glitches : optional
        As for `bilby_wavpsd.GlitchMarginalizedLikelihood`.
    """

    name = _NAME
    weighs_glitches = True  # so its data are never cleaned
    _drawn: Floats | None = None  # which candidates are present, while parameters are restored

    def __init__(
        self,
        variable_params: Any,
        data: Mapping[str, Any],
        low_frequency_cutoff: Any,
        psds: Mapping[str, Any] | None = None,
        noise_models: "Mapping[str, wavpsd.NoiseModel] | None" = None,
        roll_off: float | str = 0.4,
        protect: Any = None,
        low_frequency: Any = None,
        threshold: Any = None,
        glitches: Any = None,
        **options: Any,
    ) -> None:
        for name in ("normalize", "marginalize_vector_params", "polarization_samples", "gates"):
            if options.get(name):
                raise ValueError(
                    f"the model {_NAME} cannot use {name.replace('_', '-')}; PyCBC's own models "
                    "can, with wavpsd-options = glitches:subtract"
                )
        models: Mapping[str, Any] = noise_models or {
            name: getattr(psd, "noise_model", None) for name, psd in (psds or {}).items()
        }
        for name in data:
            if not isinstance(models.get(name), wavpsd.NoiseModel):
                raise ValueError(f"noise_models must hold a wavpsd.NoiseModel for {name}")
        ranges = prior_ranges(options)
        self._products: dict[str, Any] = {}
        variable_params, options = self.setup_marginalization(list(variable_params), **options)
        super().__init__(variable_params, data, low_frequency_cutoff, **options)

        segments = {name: self._segment(name, models[name], float(roll_off)) for name in data}
        steering = {"protect": protect, "low_frequency": low_frequency}
        steering |= {"threshold": threshold, "glitches": glitches}
        models = products.steered({name: models[name] for name in data}, steering)
        self.noise_models, self._products, self._records = accounts.fit(models, segments, ranges)
        own_psds = {}
        for name, model in self.noise_models.items():
            accounts.log(LOGGER, name, self._records[name])
            segment, grid = segments[name], {"delta_f": data[name].delta_f}
            self._data[name] = FrequencySeries(segment.data, epoch=data[name].epoch, **grid)
            density = products.segment_density(model, segment.window)
            own_psds[name] = FrequencySeries(density, **grid)
            self._psd_segments[name] = model.span
        self._current_stats = ModelStats()
        self.psds = own_psds

    def _segment(self, name: str, model: "wavpsd.NoiseModel", roll_off: float) -> Any:
        data = self.data[name]
        duration, size = 1 / data.delta_f, 2 * (len(data) - 1)
        if not 0 <= 2 * roll_off <= duration:
            raise ValueError(f"roll-off must be from 0 to {duration / 2:g} s, not {roll_off:g}")
        in_band = np.zeros(len(data), bool)
        in_band[self.kmin[name] : self.kmax[name]] = True
        window = windows.tukey(size, 2 * roll_off / duration)
        segment = products.Segment(
            data.numpy(), in_band, float(data.start_time), size / duration, window
        )
        with products.naming(name):
            return segment._replace(data=segment.transform(products.own_samples(model, segment)))

    @staticmethod
    def _fd_data_from_strain_dict(opts: Any, strains: Any, noise: Any) -> Any:
        """Return the segments' transforms, and for each a stand-in PSD that carries its model."""
        data, psds = {}, {}
        for name, strain in strains.items():
            data[name] = strain.to_frequencyseries()
            psds[name] = FrequencySeries(np.ones(len(data[name])), delta_f=data[name].delta_f)
            psds[name].noise_model = fit(
                opts, name, strain, (noise or strains)[name], f"the model {_NAME}"
            )
        return data, psds

    @staticmethod
    def extra_args_from_config(
        cp: Any, section: str, skip_args: Any = None, dtypes: Any = None
    ) -> Any:
        """Read the section's other options, and refuse those that PyCBC would drop in silence."""
        given = GaussianNoise.extra_args_from_config(cp, section, skip_args, dtypes)
        given = {key.replace("-", "_"): value for key, value in given.items()}
        readers = [*GlitchMarginalized.__mro__[:-1], DistMarg.setup_marginalization]
        known = {name for each in readers for name in inspect.signature(each).parameters}
        known = known - {"self", "args", "kwargs", "options"}
        for key in given.keys() - known:
            raise unknown_name(f"option of [{section}]", key, known)
        return given

    def det_lognl(self, det: str) -> float:
        """Return one detector's log likelihood of no signal, with the same candidates."""
        # PyCBC asks for this while it is being set up.
        return self._products[det].noise_log_likelihood if det in self._products else np.nan

    @property
    def _extra_stats(self) -> list[str]:
        return [*super()._extra_stats, *self._probability_names]

    @property
    def _probability_names(self) -> list[str]:
        counts = {name: len(each.candidates) for name, each in self._products.items()}
        return [f"{name}_glitch_{n}_probability" for name in counts for n in range(counts[name])]

    @catch_waveform_error
    def _loglr(self) -> Any:
        overlaps = self._overlaps()
        if self._drawn is not None:
            with_data, norm = overlaps.given(self._drawn)
            return self.marginalize_loglr(complex(with_data), float(norm))
        loglr, chances = overlaps.posterior(self._average())
        for name, chance in zip(self._probability_names, chances, strict=True):
            setattr(self._current_stats, name, chance)
        return loglr

    def reconstruct(self, rec: Any = None, seed: Any = None, set_loglr: Any = None) -> Any:
        """Draw which candidates are present, and then the marginalised parameters as PyCBC does."""
        rec, average = rec or {}, self._average()
        if average is None:
            return rec | {"loglr": self.loglr, "loglikelihood": self.loglikelihood}
        overlaps = self._overlaps()
        uniforms = np.random.default_rng(seed).random(overlaps.log_odds.size + 1)
        self._drawn, point = overlaps.draw(average, uniforms), dict(self.current_params)
        try:
            rec = super().reconstruct(rec, seed, set_loglr)
        finally:
            self._drawn = None
        self.update(**point | rec)
        loglr = self._overlaps().log_ratio()
        return rec | {"loglr": loglr, "loglikelihood": self.lognl + loglr}

    def _overlaps(self) -> products.Overlaps:
        """Return the current waveform's products in all detectors, and record each one's own."""
        total, waveforms = products.Overlaps(), self.get_waveforms()
        for name, mixture in self._products.items():
            signal = np.zeros(len(self.data[name]), complex)
            signal[: len(waveforms[name])] = waveforms[name].numpy()[: signal.size]
            own = mixture.overlaps(signal)
            loglr, chances = own.posterior()
            with_data, norm = own.given(chances)
            setattr(self._current_stats, f"{name}_optimal_snrsq", float(norm))
            setattr(self._current_stats, f"{name}_cplx_loglr", loglr + 1j * with_data.imag)
            total = total.joined(own)
        return total

    def _average(self) -> Any:
        """Return PyCBC's own marginalisation, as a function of arrays of (d|h) and (h|h)."""
        if not (self.marginalize_phase or self.distance_marginalization):
            return None
        return np.vectorize(lambda d, h: self.marginalize_loglr(complex(d), float(h)), [float])

    @property
    def multi_signal_support(self) -> list[type]:
        """No other signal can be added, since only one is protected."""
        return []

    def write_metadata(self, fp: Any, group: str | None = None) -> None:
        """Write PyCBC's record, and as JSON under ``wavpsd`` how the noise was modelled."""
        super().write_metadata(fp, group=group)
        fp.getattrs(group=group)["wavpsd"] = json.dumps(self._records)
