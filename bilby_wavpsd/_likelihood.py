"""Bilby's likelihood for noise that changes with time, and the base of that for glitches."""

import importlib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from bilby.gw.detector import InterferometerList
from bilby.gw.likelihood import GravitationalWaveTransient
from scipy.signal import windows

import wavpsd
from wavpsd._api import inner_product as products
from wavpsd._hosts import accounts


class ModelLikelihood(GravitationalWaveTransient):
    """Bilby's likelihood, with each detector's inner product taken from a model of its noise."""

    _products: dict[str, Any]
    _records: Mapping[str, Any] = {}

    @property
    def meta_data(self) -> dict[str, Any]:
        """Bilby's record, and under ``"wavpsd"`` how each detector's noise was modelled."""
        record = {"version": wavpsd.__version__, "likelihood": type(self).__name__}
        return {**super().meta_data, "wavpsd": {**record, **self._records}}


class WDMLikelihood(ModelLikelihood):
    """Bilby's ``GravitationalWaveTransient``, with a variance for each time-frequency pixel.

    The residual is whitened by the model's stationary spectrum, and each of its WDM pixels, 4 Hz by
    1/8 s, is weighted by the model's level there. Where the level is 1 this is Bilby's likelihood.
    The interferometers' own PSDs are neither used nor changed.

    Parameters
    ----------
    interferometers : InterferometerList
        With their strain data, frequency band and ``strain_data.roll_off`` already set. Later
        changes to these have no effect.
    waveform_generator : WaveformGenerator
    noise_models : mapping of str to wavpsd.NoiseModel
        By detector name. Each is fitted to strain that contains the analysis segment, at the same
        rate and with the same times.
    **options
        For ``GravitationalWaveTransient``. Phase and distance can be marginalised. Time and
        calibration cannot, since Bilby does that with one PSD for all times; sample them.
    """

    def __init__(
        self,
        interferometers: Any,
        waveform_generator: Any,
        noise_models: "Mapping[str, wavpsd.NoiseModel]",
        **options: Any,
    ) -> None:
        # Bilby rewrites the priors of what it marginalises, so everything is checked first.
        refuse_marginalizations(type(self).__name__, options)
        segments = segments_of(interferometers)
        self._products, self._records = {}, {}
        for name, model in models_for(segments, noise_models).items():
            with products.naming(name):
                self._products[name] = products.inner_product(model, segments[name])
            self._records[name] = accounts.spectrum_record(model.stationary, model.span)
        super().__init__(interferometers, waveform_generator, **options)

    def calculate_snrs(
        self, waveform_polarizations: Any, interferometer: Any, return_array: bool = True, **at: Any
    ) -> Any:
        """Return one detector's inner products, as Bilby's method of this name does."""
        signal = self._compute_full_waveform(waveform_polarizations, interferometer, **at)
        product = self._products[interferometer.name]
        with_data, norm = product.with_data(signal), product.norm(signal)
        return self._CalculatedSNRs(
            d_inner_h=with_data,
            optimal_snr_squared=norm,
            complex_matched_filter_snr=with_data / np.sqrt(norm) if norm > 0 else 0j,
        )

    def noise_log_likelihood(self) -> float:
        """Return the log likelihood of no signal, under the same covariance."""
        return -float(sum(product.data_norm for product in self._products.values())) / 2


def __getattr__(name: str) -> Any:
    """Find the class that release 0.3 pickled under this module's name."""
    if name != "GlitchMarginalizedLikelihood":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(__package__), name)


def refuse_marginalizations(likelihood: str, options: Mapping[str, Any]) -> None:
    """Refuse what Bilby would work out with the interferometers' PSDs."""
    # Bilby itself ignores time_marginalization when time is measured at a detector.
    at_geocentre = "geocent" in options.get("time_reference", "geocenter")
    for name in ("time_marginalization",) * at_geocentre + ("calibration_marginalization",):
        if options.get(name):
            raise ValueError(
                f"{likelihood} cannot use {name}, which Bilby works out with one PSD for all "
                "times; set it to False and sample those parameters, or use Bilby's own likelihood "
                "with psd-method = wavelet-adaptive:glitches=subtract (wavpsd.clean_segment)"
            )


def segments_of(interferometers: Any) -> dict[str, products.Segment]:
    """Return each interferometer's data as Bilby's own likelihood would take them."""
    segments = {}
    for interferometer in InterferometerList(interferometers):
        data = interferometer.strain_data
        segments[interferometer.name] = products.Segment(
            data.frequency_domain_strain,
            data.frequency_mask,
            float(data.start_time),
            float(data.sampling_frequency),
            windows.tukey(round(data.duration * data.sampling_frequency), data.alpha),
            injected="optimal_SNR" in interferometer.meta_data,
        )
    return segments


def models_for(names: Collection[str], models: Any) -> "dict[str, wavpsd.NoiseModel]":
    """Return the model of each detector."""
    for name in names:
        if not (isinstance(models, Mapping) and isinstance(models.get(name), wavpsd.NoiseModel)):
            raise ValueError(
                f"noise_models must be a dictionary with a wavpsd.NoiseModel for {name}"
            )
    return {name: models[name] for name in names}
