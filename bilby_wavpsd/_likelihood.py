"""Bilby likelihoods for noise that changes while the signal lasts, and has glitches."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from bilby.gw.detector import InterferometerList
from bilby.gw.likelihood import GravitationalWaveTransient
from scipy.signal import windows

import wavpsd
from wavpsd._hosts.adapter import products, provenance

from ._priors import chirp_masses, merger_times


class _ModelLikelihood(GravitationalWaveTransient):
    """Bilby's likelihood, with each detector's inner product taken from a model of its noise."""

    _products: dict[str, Any]
    _records: Mapping[str, Any] = {}
    _noise_offset = 0.0  # for reweighting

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

    def _psd_of(self, interferometer: Any) -> Any:
        return self._products[interferometer.name].density

    def noise_log_likelihood(self) -> float:
        """Return the log likelihood of no signal, under the same covariance."""
        norm = sum(product.data_norm for product in self._products.values())
        return self._noise_offset - float(norm) / 2

    @property
    def meta_data(self) -> dict[str, Any]:
        """Bilby's record, and under ``"wavpsd"`` how each detector's noise was modelled."""
        record = {"version": wavpsd.__version__, "likelihood": type(self).__name__}
        return {**super().meta_data, "wavpsd": {**record, **self._records}}


class WDMLikelihood(_ModelLikelihood):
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
        for name, model in _models_for(segments, noise_models).items():
            with products.naming(name):
                self._products[name] = products.inner_product(model, segments[name])
            self._records[name] = provenance.of_model(model)
        super().__init__(interferometers, waveform_generator, **options)


class GlitchMarginalizedLikelihood(_ModelLikelihood):
    """Bilby's ``GravitationalWaveTransient``, with the glitches integrated out.

    Each model gives a PSD, the level of the noise against time, and the mean and covariance of the
    glitches. On quiet, stationary noise this is Bilby's likelihood with the model's PSD. The
    interferometers' own PSDs are neither used nor changed.

    Parameters
    ----------
    interferometers : InterferometerList
        With their uncleaned strain, frequency band and ``strain_data.roll_off`` already set. Later
        changes to these have no effect.
    waveform_generator : WaveformGenerator
    noise_models : mapping of str to wavpsd.NoiseModel
        By detector name. Each is fitted to the strain that the analysis segment was cut from.
        bilby_pipe needs none, since its generation job fits them.
    time_marginalization, calibration_marginalization : bool
        Refused, since Bilby works these out with one PSD for all times. Sample them.
    priors : PriorDict, optional
        If a model was given no ``protect``, the signal is sought within these priors' masses and
        times, in all the detectors together.
    distance_marginalization, phase_marginalization, distance_marginalization_lookup_table
    reference_frame, time_reference, **options
        As for ``GravitationalWaveTransient``.

    Attributes
    ----------
    noise_models : dict of str to wavpsd.NoiseModel
        The models in use.

    Raises
    ------
    ValueError
        If an interferometer's data are not its model's strain, as after cleaning or gating only
        one of them. They may differ by Bilby's ``inject_signal``.
    """

    # bilby_pipe passes only the arguments that are named here, and not keyword-only ones.
    def __init__(
        self,
        interferometers: Any,
        waveform_generator: Any,
        noise_models: "Mapping[str, wavpsd.NoiseModel] | None" = None,
        time_marginalization: bool = False,
        distance_marginalization: bool = False,
        phase_marginalization: bool = False,
        calibration_marginalization: bool = False,
        priors: Any = None,
        distance_marginalization_lookup_table: Any = None,
        reference_frame: Any = "sky",
        time_reference: str = "geocenter",
        **options: Any,
    ) -> None:
        options |= {
            "time_marginalization": time_marginalization,
            "distance_marginalization": distance_marginalization,
            "phase_marginalization": phase_marginalization,
            "calibration_marginalization": calibration_marginalization,
            "priors": priors,
            "distance_marginalization_lookup_table": distance_marginalization_lookup_table,
            "reference_frame": reference_frame,
            "time_reference": time_reference,
        }
        refuse_marginalizations(type(self).__name__, options)
        interferometers = InterferometerList(interferometers)
        if noise_models is None:
            carrying = [each for each in interferometers if hasattr(each, "noise_model")]
            noise_models = {each.name: each.noise_model for each in carrying}
        segments = segments_of(interferometers)
        self.noise_models = protected(segments, noise_models, priors, time_reference)
        self._products, self._records = {}, {}
        for name, model in self.noise_models.items():
            with products.naming(name):
                self._products[name], glitches = products.marginalized_product(
                    model, segments[name]
                )
            self._records[name] = provenance.of_model(model, glitches)
        super().__init__(interferometers, waveform_generator, **options)


def refuse_marginalizations(likelihood: str, options: Mapping[str, Any]) -> None:
    """Refuse what Bilby would work out with the interferometers' PSDs."""
    # Bilby itself ignores time_marginalization when time is measured at a detector.
    at_geocentre = "geocent" in options.get("time_reference", "geocenter")
    for name in ("time_marginalization",) * at_geocentre + ("calibration_marginalization",):
        if options.get(name):
            raise ValueError(
                f"{likelihood} cannot use {name}, which Bilby works out with one PSD for all "
                "times; set it to False, and sample those parameters instead"
            )


def segments_of(interferometers: Any) -> "dict[str, products.Segment]":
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


def protected(
    segments: Mapping[str, Any], models: Any, priors: Any, time_reference: str
) -> "dict[str, wavpsd.NoiseModel]":
    """Return the models, with those that protect nothing made to protect the priors' signal."""
    ranges = chirp_masses(priors), merger_times(priors, time_reference)
    return products.protected(_models_for(segments, models), segments, *ranges)


def _models_for(segments: Mapping[str, Any], models: Any) -> "dict[str, wavpsd.NoiseModel]":
    for name in segments:
        if not (isinstance(models, Mapping) and isinstance(models.get(name), wavpsd.NoiseModel)):
            raise ValueError(
                f"noise_models must be a dictionary with a wavpsd.NoiseModel for {name}"
            )
    return {name: models[name] for name in segments}
