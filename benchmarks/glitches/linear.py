"""Posteriors in which a merger's amplitude, phase, time, chirp mass and spin are linear.

With one PSD such a posterior is a Gaussian. With glitch candidates it is a sum of Gaussians, one
for each combination that may be present, so it can be drawn from exactly.
"""

import dataclasses
import itertools
import warnings
from typing import NamedTuple

import numpy as np
from scipy import fft, signal, special

import wavpsd
from benchmarks.glitches.cases import HIGH, LOW, Stretch, rough_trigger
from wavpsd._api import inner_product as products
from wavpsd._input.binaries import Binary

SNR = 20
ARMS = ("Untreated", "Cleaned frame and its PSD", "Marginalised")
_DRAWS, _MOST_IN_DOUBT = 2000, 6
_MASS = 3  # its place among the parameters


class Posterior(NamedTuple):
    """Gaussians in the offset x from the truth, each ``exp(weight + slope x - x fisher x / 2)``."""

    weights: np.ndarray
    slopes: np.ndarray
    fishers: np.ndarray

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Return it on any scale."""
        squares = np.einsum("pi,gij,pj->pg", points, self.fishers, points, optimize=True)
        return special.logsumexp(self.weights + points @ self.slopes.T - squares / 2, axis=1)

    def draws(self) -> np.ndarray:
        """Return samples as ``[draw, parameter]``."""
        random, covariances = np.random.default_rng(0), np.linalg.inv(self.fishers)
        means = np.einsum("gij,gj->gi", covariances, self.slopes)
        volumes = np.einsum("gi,gi->g", means, self.slopes) + np.linalg.slogdet(covariances)[1]
        chosen = random.choice(len(means), _DRAWS, p=special.softmax(self.weights + volumes / 2))
        noise = random.normal(size=(_DRAWS, means.shape[1]))
        return means[chosen] + np.einsum(
            "pij,pj->pi", np.linalg.cholesky(covariances)[chosen], noise
        )


class Injection:
    """A merger of SNR 20 in a stretch, protected by a search's trigger, and its segment."""

    def __init__(
        self, stretch: Stretch, binary: Binary, seconds: int = 4, low: float = LOW
    ) -> None:
        rate, waveform = stretch.rate, stretch.waveform(binary, SNR)
        self._first, self._rate = round((binary.time + 1.5 - seconds) * rate), rate
        self._window = signal.windows.tukey(seconds * rate, 0.8 / seconds)
        self._samples, frequencies = (
            stretch.samples + waveform,
            fft.rfftfreq(seconds * rate, 1 / rate),
        )
        band = (frequencies >= low) & (frequencies <= HIGH)
        data = self._transform(self._samples)
        self._segment = products.Segment(data, band, self._first / rate, rate, self._window)
        trigger = rough_trigger(binary)
        if binary.chirp_mass < 5:  # a search measures so long a signal's masses far better
            trigger |= {"mass1": binary.mass1, "mass2": binary.mass2}
        models = {"": wavpsd.NoiseModel(self._samples, rate, protect=trigger)}
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            (self.model,) = products.fitted_to(
                models, {"": self._segment}, products.Ranges()
            ).values()

        self._true = true = self._transform(waveform)
        spins = tuple(np.add(binary.spins, (0, 0, 1e-5) * 2))
        changes = {"mass1": binary.mass1 * (1 + 1e-6)}, {"spins": spins}
        moved = (stretch.waveform(dataclasses.replace(binary, **each), SNR) for each in changes)
        steps = [
            true,
            1j * true,
            1j * frequencies * true,
            *(self._transform(w) - true for w in moved),
        ]
        self._psd = self.model.stationary.for_segment(self._window).values
        norms = np.linalg.norm(steps * self._gain(self._psd), axis=1)
        self._steps = steps / norms[:, None]

    def untreated(self) -> Posterior:
        """Return the posterior under the stationary PSD."""
        return self._gaussian(self._segment.data, self._psd)

    def exported(self) -> Posterior:
        """Return the posterior from the cleaned strain and its PSD."""
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            cleaned, spectrum = self.model.for_segment(self._segment.start, self._window)
        return self._gaussian(self._transform(cleaned), spectrum.values)

    def marginalised(self) -> Posterior:
        """Return the posterior under the glitch-marginalised likelihood."""
        mixture, steps = products.glitch_mixture(self.model, self._segment), self._steps
        at_truth = mixture.overlaps(self._true)
        odds = at_truth.log_odds + at_truth.with_data_changes.real - at_truth.norm_changes / 2
        # Those that are far from the signal, or whose odds are overwhelming, are left as they are.
        doubt = -at_truth.norm_changes * (np.abs(odds) < 100)
        varied = [index for index in np.argsort(-doubt)[:_MOST_IN_DOUBT] if doubt[index] > 0.1]
        parts = []
        for chosen in itertools.product((0, 1), repeat=len(varied)):
            presence = (odds > 0).astype(float)
            presence[varied] = chosen
            weighted = np.array([mixture.weighted(step, presence) for step in steps]).conj()
            slope = steps.conj() @ mixture.weighted_data(presence) - weighted @ self._true
            parts.append((odds[varied] @ chosen, slope.real, (weighted @ steps.T).real))
        return Posterior(*map(np.array, zip(*parts, strict=True)))

    def score(self, posterior: Posterior) -> tuple[float, float, float]:
        """Return the truth's credible level, and the chirp mass's width and error.

        The last two are over its error bar with no glitch.
        """
        usual = np.sqrt(np.linalg.inv(self.untreated().fishers[0])[_MASS, _MASS])
        draws = posterior.draws()
        level = np.mean(posterior.log_density(draws) > posterior.log_density(0 * draws[:1]))
        return level, draws[:, _MASS].std() / usual, abs(draws[:, _MASS].mean()) / usual

    def scores(self) -> np.ndarray:
        """Return `score` for each of `ARMS`, with the effective share of samples on reweighting."""
        posteriors, rows = (self.untreated(), self.exported(), self.marginalised()), []
        for each in posteriors:
            draws = each.draws()
            weights = special.softmax(posteriors[-1].log_density(draws) - each.log_density(draws))
            rows.append((*self.score(each), 1 / (weights @ weights) / _DRAWS))
        return np.array(rows)

    def _transform(self, samples: np.ndarray) -> np.ndarray:
        return fft.rfft(samples[self._first :][: self._window.size] * self._window) / self._rate

    def _gain(self, psd: np.ndarray) -> np.ndarray:
        return np.sqrt(4 / self._segment.duration * self._segment.in_band / psd)

    def _gaussian(self, data: np.ndarray, psd: np.ndarray) -> Posterior:
        white = self._steps * self._gain(psd)
        slope = white.conj() @ ((data - self._true) * self._gain(psd))
        return Posterior(np.zeros(1), slope.real[None], (white.conj() @ white.T).real[None])


COLUMNS = ("Inside 90%", "Outside 99.9%", "Width", "Error")


def summary(scores: np.ndarray) -> list[str]:
    """Return the cells of `COLUMNS`, given a row of `Injection.score` for each signal."""
    level, width, error = scores.T[:3]
    return [
        f"{np.mean(level < 0.9):.0%}",
        f"{np.mean(level > 0.999):.0%}",
        f"{np.exp(np.log(width).mean()):.2f}",
        f"{np.quantile(error, 0.9):.2f}",
    ]
