"""What a segment's noise is with no glitch, and what each candidate would add to it."""

import dataclasses
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.signal import oaconvolve

from wavpsd._core.arrays import Floats
from wavpsd._drift.levels import Levels
from wavpsd._input.protect import Piece

from .candidates import Candidate
from .halo import error_shapes
from .wavelets import coloured, summed


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """The candidates of one detector's segment.

    Attributes
    ----------
    colour : numpy.ndarray
        The filter that takes a wavelet to the strain's units.
    residual : numpy.ndarray
        The whitened strain minus the fitted signals and glitches. Faint candidates are still in it.
    quiet, glitchy : Levels
        The level of the noise away from every signal and candidate, and in the candidates' tiles.
    """

    candidates: tuple[Candidate, ...]
    colour: Floats
    residual: Floats
    quiet: Levels
    glitchy: Levels

    def mean(self, scales: Floats | None = None) -> Floats:
        """Return the sum of the candidates, each times any scale, in the strain's units."""
        scales = np.ones(len(self.candidates)) if scales is None else scales
        wavelets = [
            dataclasses.replace(wavelet, amplitudes=scale * wavelet.amplitudes)
            for scale, each in zip(scales, self.candidates, strict=True)
            for wavelet in each.wavelets
        ]
        return coloured(wavelets, self.colour, self.residual.size)

    def draws(self, probabilities: Floats, count: int, seed: int) -> Iterator[Floats]:
        """Yield draws of the glitches on the strain's samples, given the fitted signals."""
        random = np.random.default_rng(seed)
        posteriors = [self._posterior(each, count, random) for each in self.candidates]
        for index, present in enumerate(random.random((count, len(posteriors))) < probabilities):
            total = self.mean(present)
            for first, rows in itertools.compress(posteriors, present):
                piece = Piece(first - self.colour.size // 2, oaconvolve(rows[index], self.colour))
                total += piece.cut(0, total.size)
            yield total

    def _posterior(
        self, candidate: Candidate, count: int, random: np.random.Generator
    ) -> tuple[int, Floats]:
        """Return a first sample, and whitened draws from there of a present candidate's error."""
        first, shapes = error_shapes(*(each for each in candidate.wavelets if not each.is_fixed))
        size = shapes.shape[1]
        left = Piece(0, self.residual).cut(first, first + size)
        left -= summed(candidate.added, first, size)
        variances, vectors = linalg.eigh(shapes @ shapes.T)
        spread = 1 / np.sqrt(1 + np.maximum(variances, 0))
        noise = random.normal(size=(count, len(shapes))) @ vectors
        amplitudes = ((shapes @ left) @ vectors * spread + noise) * spread @ vectors.T
        return first, amplitudes @ shapes
