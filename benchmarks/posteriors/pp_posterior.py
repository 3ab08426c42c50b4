"""Bilby's phase-marginalised likelihood on a grid, fast enough for thousands of posteriors.

The free parameters are chirp mass, one aligned spin for both bodies, distance, time and phase.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import bilby
import numpy as np
from gwpy.timeseries import TimeSeries
from scipy import fft, interpolate, special

from benchmarks.common.corpus_data import BAND, fade_in
from bilby_wavpsd._likelihood import segments_of
from wavpsd._api.inner_product import samples_of

START, DURATION, ROLL_OFF = 1_000_000_000, 4, 0.4  # of the segment
MERGER = START + 3
PARAMETERS = ("chirp_mass", "chi_eff", "luminosity_distance", "geocent_time")
RANGES = {"chirp_mass": (22, 38), "chi_eff": (-0.5, 0.5), "geocent_time": (-0.005, 0.005)}
FARTHEST_OVER_NEAREST = 3
FIXED = {"mass_ratio": 0.8, "theta_jn": 0.0, "ra": 0.5, "dec": 0.8, "psi": 0.3}
_CELLS = {"chirp_mass": 128, "chi_eff": 41, "luminosity_distance": 64, "geocent_time": 97}
_REFERENCE_DISTANCE = 1000.0
_COARSE = 8  # a first pass looks at one time in so many
_NODES = 6  # times at which a norm that depends on the time is worked out
_SHARING = 4  # templates that share a norm in that pass
_MOST_VARIED, _BEYOND_DOUBT = 3, 100  # glitch candidates, and the log of the odds of one
_NEGLIGIBLE = 15  # of the log likelihood, under its peak


def interferometer(strain: TimeSeries) -> bilby.gw.detector.Interferometer:
    """Return a detector that holds the segment of this strain, and no PSD of its own yet."""
    detector = bilby.gw.detector.get_empty_interferometer("H1")
    detector.strain_data.roll_off = ROLL_OFF
    detector.strain_data.set_from_gwpy_timeseries(strain.crop(START, START + DURATION))
    detector.minimum_frequency, detector.maximum_frequency = BAND
    return detector


def generator(
    duration: int, rate: int, lowest: float = BAND[0], approximant: str = "IMRPhenomD"
) -> bilby.gw.WaveformGenerator:
    """Return Bilby's source of waveforms."""
    return bilby.gw.WaveformGenerator(
        duration,
        rate,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={
            "waveform_approximant": approximant,
            "reference_frequency": 50.0,
            "minimum_frequency": lowest,
        },
    )


def for_bilby(point: dict[str, float]) -> dict[str, float]:
    """Complete a point, whose time is from MERGER, with the parameters that Bilby needs."""
    spins = dict.fromkeys(("chi_1", "chi_2"), point["chi_eff"])
    return FIXED | spins | point | {"geocent_time": MERGER + point["geocent_time"]}


def _empty(duration: int, rate: int, start: int) -> bilby.gw.detector.Interferometer:
    detector = bilby.gw.detector.get_empty_interferometer("H1")
    detector.minimum_frequency = 0
    detector.set_strain_data_from_zero_noise(rate, duration, start)
    return detector


class Family(NamedTuple):
    """A waveform model, and the function that completes a point with its fixed parameters."""

    approximant: str = "IMRPhenomD"
    complete: Callable[[dict[str, float]], dict[str, float]] = for_bilby


ALIGNED = Family()


def signal(
    point: dict[str, float], rate: int, seconds: int, family: Family = ALIGNED, turn: complex = 1
) -> np.ndarray:
    """Return the detector's response from 15 Hz, in the seconds that end with the segment."""
    detector, parameters = _empty(seconds, rate, START + DURATION - seconds), family.complete(point)
    waves = generator(seconds, rate, 15.0, family.approximant).frequency_domain_strain(parameters)
    response = turn * detector.get_detector_response(waves, parameters)
    return rate * fft.irfft(response * fade_in(detector.frequency_array))


def _edges(name: str, ends: tuple[float, float]) -> np.ndarray:
    return np.linspace(*ends, _CELLS[name] + 1)


def _centres(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2


@dataclass(frozen=True)
class Marginal:
    """One parameter's posterior, as its cumulative distribution at the cells' edges."""

    edges: np.ndarray
    cumulative: np.ndarray

    def level(self, value: float) -> float:
        """Return the probability below a value."""
        return float(np.interp(value, self.edges, self.cumulative))

    def width(self) -> float:
        """Return the length of the central 90% interval."""
        return float(np.ptp(np.interp([0.05, 0.95], self.cumulative, self.edges)))


class Grid:
    """Bilby's templates over the prior, made once for every segment and PSD."""

    def __init__(self, family: Family = ALIGNED) -> None:
        self.edges = {name: _edges(name, ends) for name, ends in RANGES.items()}
        self.masses, self.spins, self.times = (_centres(self.edges[name]) for name in RANGES)
        rate = round(2 * BAND[1])
        source = generator(DURATION, rate, approximant=family.approximant)
        detector = _empty(DURATION, rate, START)
        self._bins = np.flatnonzero(detector.frequency_array >= BAND[0])
        rows = []
        for mass in self.masses:
            for spin in self.spins:
                point = {"chirp_mass": mass, "chi_eff": spin, "geocent_time": 0.0, "phase": 0.0}
                parameters = family.complete(point | {"luminosity_distance": _REFERENCE_DISTANCE})
                waves = source.frequency_domain_strain(parameters)
                rows.append(detector.get_detector_response(waves, parameters)[self._bins])
        # Single precision halves the time, but cannot hold the square of a strain.
        self._scale = np.abs(rows[0]).max()
        self._conjugates = (np.conj(rows) / self._scale).astype(np.complex64)
        self._powers = np.abs(self._conjugates) ** 2
        shifts = np.exp(2j * np.pi * np.outer(self._bins / DURATION, self.times))
        self._shifts = shifts.astype(np.complex64)

    def distance_at(self, snr: float, psd: np.ndarray) -> float:
        """Return the distance at which the middle template has this SNR."""
        middle = self.masses.size // 2 * self.spins.size + self.spins.size // 2
        norm = 4 / DURATION * self._powers[middle] @ (self._scale**2 / psd[self._bins])
        return float(_REFERENCE_DISTANCE * np.sqrt(norm) / snr)

    def products(self, detector, rows=slice(None), step: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Return |(d|h)| as [template, time], and (h|h), at the reference distance."""
        weights = 4 / DURATION * self._scale**2 / detector.power_spectral_density_array[self._bins]
        data = detector.frequency_domain_strain[self._bins] / self._scale * weights
        shifted = data.astype(np.complex64)[:, None] * self._shifts[:, ::step]
        norms = self._powers[rows] @ weights.astype(np.float32)
        return np.abs(self._conjugates[rows] @ shifted), norms

    def modelled(self, likelihood, rows=slice(None), step: int = 1) -> tuple[np.ndarray, ...]:
        """Return `products` for each combination of a likelihood's candidates, and its log odds.

        The first axis runs over the combinations. Here (h|h) depends on the time too.
        """
        (mixture,) = likelihood._products.values()
        presence, log_odds = _combinations(likelihood)
        conjugates, times = self._conjugates[rows], self.times[::step]
        pulls = (mixture.weighted_data(each)[self._bins] * self._scale for each in presence)
        shifted = (pull.astype(np.complex64)[:, None] * self._shifts[:, ::step] for pull in pulls)
        overlaps = np.abs([conjugates @ each for each in shifted])
        padded = np.zeros(mixture.density.size, complex)

        def norms(templates: np.ndarray, time: float) -> np.ndarray:
            shift, found = self._scale * np.exp(-2j * np.pi * self._bins / DURATION * time), []
            for template in templates:
                padded[self._bins] = template.conj() * shift
                found.append(mixture.overlaps(padded).given(presence)[1])
            return np.transpose(found)

        if step > 1:  # a first pass, in which neighbours in spin may share a norm
            shared = np.repeat(norms(conjugates[::_SHARING], 0), _SHARING, axis=1)
            return overlaps, shared[:, : len(conjugates), None], log_odds
        nodes = np.linspace(times[0], times[-1], _NODES)
        at_nodes = np.stack([norms(conjugates, time) for time in nodes], axis=-1)
        return overlaps, interpolate.CubicSpline(nodes, at_nodes, axis=-1)(times), log_odds

    def stationary(self, detector, rows=slice(None), step: int = 1) -> tuple[np.ndarray, ...]:
        """Return `products` as `modelled` does, with a single combination."""
        overlaps, norms = self.products(detector, rows, step)
        return overlaps[None], norms[None, :, None], np.zeros(1)

    def posterior(self, detector, farthest: float, products=None) -> dict[str, Marginal]:
        """Return each parameter's posterior, for a prior that is uniform in volume."""
        products = products or self.stationary
        edges = _edges("luminosity_distance", (farthest / FARTHEST_OVER_NEAREST, farthest))
        distances = _centres(edges)

        def best_over_distance(overlaps, norms, log_odds) -> np.ndarray:
            amplitudes = np.clip(overlaps / norms, *_REFERENCE_DISTANCE / distances[[-1, 0]])
            return amplitudes * overlaps - amplitudes**2 * norms / 2 + log_odds[:, None, None]

        overlaps, norms, log_odds = products(detector, step=_COARSE)
        peaks = best_over_distance(overlaps, norms, log_odds).max(axis=(0, 2))
        # The first pass can miss a peak in time by a few per cent of the log likelihood.
        rows = np.flatnonzero(peaks > peaks.max() - _NEGLIGIBLE - 0.1 * abs(peaks.max()))
        overlaps, norms, log_odds = products(detector, rows)
        norms = np.broadcast_to(norms, overlaps.shape)
        peaks = best_over_distance(overlaps, norms, log_odds)
        cases, templates, times = chosen = np.nonzero(peaks > peaks.max() - _NEGLIGIBLE)

        logs = log_likelihood_ratio(overlaps[chosen][:, None], norms[chosen][:, None], distances)
        logs += log_odds[cases, None]
        weights = np.exp(logs - logs.max()) * np.diff(edges**3)
        masses, spins = np.divmod(rows[templates], self.spins.size)
        cells = {
            name: np.bincount(index, weights.sum(axis=1), _CELLS[name])
            for name, index in zip(RANGES, (masses, spins, times), strict=True)
        } | {"luminosity_distance": weights.sum(axis=0)}
        return {
            name: Marginal(self.edges.get(name, edges), np.append(0, mass.cumsum() / mass.sum()))
            for name, mass in cells.items()
        }


def _combinations(likelihood) -> tuple[np.ndarray, np.ndarray]:
    """Return rows of which candidates are present, and the log of each row's probability.

    Those that lie most on the signal take both values, unless they are present beyond doubt.
    """
    ((name, mixture),) = likelihood._products.items()
    model, segment = likelihood.noise_models[name], segments_of(likelihood.interferometers)[name]
    fitted = mixture.overlaps(
        segment.transform(model._findings.waveform[samples_of(model, segment)])
    )
    odds = fitted.log_odds + fitted.with_data_changes.real - fitted.norm_changes / 2
    doubt = -fitted.norm_changes * (odds < _BEYOND_DOUBT)
    varied = [index for index in np.argsort(-doubt)[:_MOST_VARIED] if doubt[index] > 1]
    presence = np.tile((odds > 0).astype(float), (2 ** len(varied), 1))
    presence[:, varied] = list(itertools.product((0, 1), repeat=len(varied)))
    return presence, presence @ fitted.log_odds - np.logaddexp(0, fitted.log_odds).sum()


def log_likelihood_ratio(overlaps: np.ndarray, norms: np.ndarray, distances: np.ndarray):
    """Return the likelihood over that of noise alone, averaged over phase, from `products`."""
    amplitudes = _REFERENCE_DISTANCE / distances
    matched = overlaps * amplitudes
    return np.log(special.i0e(matched)) + matched - norms * amplitudes**2 / 2


def draw(farthest: float, random: np.random.Generator) -> dict[str, float]:
    """Return a point from the prior."""
    point = {name: random.uniform(*ends) for name, ends in RANGES.items()}
    distance = farthest * random.uniform(FARTHEST_OVER_NEAREST**-3, 1) ** (1 / 3)
    return point | {"luminosity_distance": distance, "phase": random.uniform(0, 2 * np.pi)}
