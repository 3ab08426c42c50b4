"""Bilby's likelihood, for noise that changes with time and for noise with glitches."""

import functools
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from bilby.core.utils import random
from bilby.gw.detector import InterferometerList
from bilby.gw.likelihood import GravitationalWaveTransient
from scipy.signal import windows

import wavpsd
from wavpsd._api import inner_product as products
from wavpsd._core.arrays import Floats
from wavpsd._hosts import accounts

from ._priors import ranges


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
        for name, model in _models_for(segments, noise_models).items():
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


@dataclass
class _SNRs:
    """What Bilby reads of a signal's inner products, given how far each candidate is present.

    By default each counts by its probability.
    """

    overlaps: products.Overlaps = field(default_factory=products.Overlaps)
    presence: Floats | None = None
    d_inner_h_array = optimal_snr_squared_array = None

    def __add__(self, other: "_SNRs") -> "_SNRs":
        return _SNRs(self.overlaps.joined(other.overlaps))

    @property
    def d_inner_h(self) -> complex:
        return complex(self._products()[0])

    @property
    def optimal_snr_squared(self) -> float:
        return float(self._products()[1])

    @property
    def complex_matched_filter_snr(self) -> complex:
        return self.d_inner_h / self.optimal_snr_squared**0.5 if self.optimal_snr_squared else 0j

    @property
    def snrs_as_sample(self) -> dict[str, Any]:
        """The columns that Bilby adds to a posterior, each after the detector's name."""
        chances = enumerate(self.overlaps.probabilities().tolist())
        return {
            "matched_filter_snr": self.complex_matched_filter_snr,
            "optimal_snr": self.optimal_snr_squared**0.5,
            **{f"glitch_{index}_probability": chance for index, chance in chances},
        }

    def _products(self) -> tuple[Any, Any]:
        overlaps = self.overlaps
        return overlaps.given(overlaps.probabilities() if self.presence is None else self.presence)


class GlitchMarginalizedLikelihood(ModelLikelihood):
    """Bilby's ``GravitationalWaveTransient``, with the glitches integrated out.

    Whatever may be a glitch is a candidate, which is either present or absent. The likelihood sums
    over both, so a waveform that explains a candidate defeats it. With none present, on stationary
    noise, this is Bilby's likelihood with the models' PSDs. The interferometers' own PSDs are
    neither used nor changed.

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
        Refused, since Bilby works these out with one PSD for all times. Sample them, or give
        Bilby's own likelihood what `wavpsd.clean_segment` returns.
    priors : PriorDict, optional
        Without ``protect``, the signal is sought within these priors' masses and times, in all the
        detectors together.
    protect, low_frequency, threshold, glitches : optional
        As for `wavpsd.NoiseModel`, in place of what the models were given. Each is for all the
        detectors, or is a dictionary by detector. A glitch may also name its ``detector``.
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
        If ``protect`` contradicts the priors. Or if an interferometer's data are not its model's
        strain, as after cleaning or gating only one of them. They may differ by Bilby's
        ``inject_signal``.

    Warns
    -----
    UserWarning
        Of a candidate that is coherent between detectors, or that fits a merger.
    """

    _CalculatedSNRs = _SNRs
    _noise_offset = 0.0  # for reweighting
    _drawn: Mapping[str, Floats] = {}  # which candidates are present, while parameters are restored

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
        protect: Any = None,
        low_frequency: Any = None,
        threshold: Any = None,
        glitches: Any = None,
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
        # Bilby rewrites the priors of what it marginalises, so everything is checked first.
        refuse_marginalizations(type(self).__name__, options)
        interferometers = InterferometerList(interferometers)
        if noise_models is None:
            noise_models = {
                e.name: e.noise_model for e in interferometers if hasattr(e, "noise_model")
            }
        segments = segments_of(interferometers)
        steering = {"protect": protect, "low_frequency": low_frequency}
        steering |= {"threshold": threshold, "glitches": glitches}
        models = products.steered(_models_for(segments, noise_models), steering)
        where = ranges(priors, time_reference)
        self.noise_models, self._products, self._records = accounts.fit(models, segments, where)
        super().__init__(interferometers, waveform_generator, **options)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if not all(isinstance(each, products.GlitchMixture) for each in self._products.values()):
            warnings.warn("the glitches of release 0.3's likelihood are fitted again", stacklevel=2)
            self.noise_models, self._products, self._records = accounts.fit(
                self.noise_models, segments_of(self.interferometers), products.Ranges()
            )

    def calculate_snrs(
        self, waveform_polarizations: Any, interferometer: Any, return_array: bool = True, **at: Any
    ) -> Any:
        """Return one detector's inner products, with each candidate weighted by its chance."""
        signal = self._compute_full_waveform(waveform_polarizations, interferometer, **at)
        name = interferometer.name
        return _SNRs(self._products[name].overlaps(signal), self._drawn.get(name))

    def compute_log_likelihood_from_snrs(self, total_snrs: Any, parameters: Any = None) -> float:
        """Return the log likelihood ratio, summed over which candidates are present."""
        return float(total_snrs.overlaps.log_ratio(self._average(parameters)))

    def noise_log_likelihood(self) -> float:
        """Return the log likelihood of no signal, with the same candidates."""
        return self._noise_offset + sum(
            each.noise_log_likelihood for each in self._products.values()
        )

    def generate_posterior_sample_from_marginalized_likelihood(self, parameters: Any = None) -> Any:
        """Draw which candidates are present, and then the marginalised parameters as Bilby does."""
        point = self.parameters if parameters is None else parameters
        if average := self._average(point):
            overlaps = self._overlaps(point)
            uniforms = random.rng.random(overlaps.log_odds.size + 1)
            self._drawn = self._by_detector(overlaps.draw(average, uniforms))
        try:
            return super().generate_posterior_sample_from_marginalized_likelihood(parameters)
        finally:
            self._drawn = {}

    def glitch_probabilities(self, posterior: Any) -> dict[str, Floats]:
        """Return each detector's candidates' posterior probabilities.

        Bilby's conversion functions put the same in a result, for each sample, in columns such as
        ``H1_glitch_0_probability``.

        Parameters
        ----------
        posterior : pandas.DataFrame
            Equally weighted samples, such as ``result.posterior``.

        Returns
        -------
        dict of str to numpy.ndarray
            In the order of the ``candidates`` in ``meta_data["wavpsd"]``.
        """
        # From a derived spin in the plane, Bilby works out a tilt that is 0 / 0 for no spin.
        derived = [f"chi_{n}_in_plane" for n in "12" if f"a_{n}" in posterior]
        points = posterior.drop(columns=derived, errors="ignore").to_dict("records")
        if not points:
            raise ValueError("the posterior has no samples")
        chances = [self._overlaps(each).probabilities(self._average(each)) for each in points]
        if np.isnan(chances).any():
            raise ValueError(
                "some samples give no waveform; pass only the parameters of the priors"
            )
        return self._by_detector(np.mean(chances, axis=0))

    def _average(self, parameters: Any) -> Any:
        """Return Bilby's own marginalisation, as a function of arrays of (d|h) and (h|h)."""
        if self.distance_marginalization:
            return functools.partial(self.distance_marginalized_likelihood, parameters=parameters)
        return self.phase_marginalized_likelihood if self.phase_marginalization else None

    def _overlaps(self, parameters: Mapping[str, Any]) -> products.Overlaps:
        point = {**parameters, **self.get_sky_frame_parameters(parameters)}
        waves = self.waveform_generator.frequency_domain_strain(point)
        found = (
            self.calculate_snrs(waves, each, parameters=point) for each in self.interferometers
        )
        return sum(found, _SNRs()).overlaps

    def _by_detector(self, values: Floats) -> dict[str, Floats]:
        ends = np.cumsum([len(each.candidates) for each in self._products.values()])
        return dict(zip(self._products, np.split(values, ends[:-1]), strict=True))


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


def _models_for(names: Collection[str], models: Any) -> "dict[str, wavpsd.NoiseModel]":
    """Return the model of each detector."""
    for name in names:
        if not (isinstance(models, Mapping) and isinstance(models.get(name), wavpsd.NoiseModel)):
            raise ValueError(
                f"noise_models must be a dictionary with a wavpsd.NoiseModel for {name}"
            )
    return {name: models[name] for name in names}
