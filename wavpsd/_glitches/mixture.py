"""One detector's likelihood, as a mixture in which each candidate glitch is present or absent.

The whitened residual is split into complex WDM pixels y. With no glitch it is Gaussian noise, with
a level L0 in each pixel:

    -2 ln p = sum of (|y|^2 / L0 + ln L0).

A candidate that is present has a mean m. On the pixels that are nearer to it than to any other, it
also has a level L1 and errors in its shape. With z = (y - m) / sqrt(L1), those errors have
orthonormal modes q and variances v. By Woodbury's identity,

    -2 ln p = sum of (|z|^2 + ln L1) + sum over modes of (2 ln(1 + v) - |q* z|^2 v / (1 + v)).

The modes are complex, so a signal's norm does not depend on its phase. The candidates are apart, so
each changes ln p on its own, and `Overlaps` adds up the combinations. The faint tails by which they
do touch are those of the data less the clear glitches.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from wavpsd._core.arrays import Complexes, Flags, Floats, Integers, squared_magnitude
from wavpsd._drift.covariance import InnerProduct, PixelWeights
from wavpsd._input.segment import Segment

from .candidates import Candidate
from .hypotheses import Hypotheses
from .pixel_grid import PixelGrid
from .presence import Overlaps

# In units of the noise's variance, what is dropped: a mode, a rise in the level, or a candidate's
# power on all the pixels that it is not given. None would widen an error bar by over 0.5%.
_NEGLIGIBLE = 0.01
_UNSEEN = 25.0  # the squared SNR that an error in a glitch's shape may have without showing


class _Change(NamedTuple):
    """What one candidate changes by being present.

    Attributes
    ----------
    pixels, pull : numpy.ndarray
        The indices of the pixels that it reaches, and its change there to C^-1 d.
    weights, modes : numpy.ndarray
        On the first of those pixels: the change in 1 / L, and its errors' weighted modes.
    log_odds : float
        The log of its posterior odds if there is no signal.
    """

    pixels: Integers
    pull: Complexes
    weights: Floats
    modes: Complexes
    log_odds: float


class GlitchMixture(InnerProduct):
    """The inner products of a segment's data with signals, with and without each candidate.

    The inherited products are those with no glitch.

    Parameters
    ----------
    segment : Segment
    first : int
        The sample of the strain at which it starts.
    density : numpy.ndarray
        The PSD on its grid, which is infinite outside the band.
    hypotheses : Hypotheses

    Attributes
    ----------
    candidates : tuple of Candidate
    noise_log_likelihood : float
        With no signal, and summed over the glitches.
    """

    def __init__(
        self, segment: Segment, first: int, density: Floats, hypotheses: Hypotheses
    ) -> None:
        rate, size = segment.sample_rate, segment.window.size
        weights = PixelWeights(hypotheses.quiet, segment.start, rate, size)
        super().__init__(weights, segment.data, density, segment.duration)
        self.candidates = hypotheses.candidates
        grid = PixelGrid(segment, first, self._gain, self._window)
        changes = _changes(grid, hypotheses, weights, segment)
        self._log_odds = np.array([each.log_odds for each in changes])
        priors = np.array([each.log_odds for each in self.candidates])
        glitches = np.sum(np.logaddexp(0, self._log_odds) - np.logaddexp(0, priors))
        self.noise_log_likelihood = float(glitches - self.data_norm / 2)

        # Only the channels that hold a candidate, or a level other than 1, are transformed again.
        places = [np.divmod(each.pixels, self._window.size) for each in changes]
        held = grid.channels[
            np.unique(np.concatenate([np.empty(0, int), *(rows for rows, _ in places)]))
        ]
        self._channels = np.union1d(self._channels, held)
        self._change = weights.of_channels(self._channels).ravel() - 1
        starts = np.searchsorted(self._channels, grid.channels) * self._window.size
        self._changes = [
            each._replace(pixels=starts[rows] + times)
            for each, (rows, times) in zip(changes, places, strict=True)
        ]

    def overlaps(self, signal: Complexes) -> Overlaps:
        """Return a signal's products with the data and itself, and each candidate's changes."""
        norm, pixels = self._norm_and_pixels(signal)
        count = len(self._changes)
        with_data, norms = np.empty(count, complex), np.empty(count)
        for index, (where, pull, weights, modes, _) in enumerate(self._changes):
            part = pixels[where]
            own, shared = part[: weights.size], modes @ part[: modes.shape[1]]
            with_data[index] = np.vdot(part, pull)
            norms[index] = (np.vdot(own, own * weights) - np.vdot(shared, shared)).real
        return Overlaps(self.with_data(signal), norm, with_data, norms, self._log_odds)

    def weighted(self, signal: Complexes, presence: Floats) -> Complexes:
        """Divide by the covariance, so that ``numpy.vdot(a, weighted(b, presence))`` is (a|b).

        Each candidate counts as far as it is present, from 0 to 1.
        """

        def added(pixels: Complexes) -> Complexes:
            total = pixels * self._change
            for share, each in zip(presence, self._changes, strict=True):
                own = each.pixels[: each.weights.size]
                total[own] += share * _reweighted(pixels[own], each.weights, each.modes)
            return total

        return self._weighted(signal, added)

    def weighted_data(self, presence: Floats) -> Complexes:
        """Return C^-1 (d - m), where m is the mean of the candidates, each as far as present."""
        pulls = np.zeros(self._change.size, complex)
        for share, each in zip(presence, self._changes, strict=True):
            pulls[each.pixels] += share * each.pull
        return self._weighted_data + self._weighted(0 * self._weighted_data, lambda _: pulls)


def _changes(
    grid: PixelGrid, hypotheses: Hypotheses, weights: PixelWeights, segment: Segment
) -> list[_Change]:
    """Return what each candidate changes by being present."""
    candidates, colour = hypotheses.candidates, hypotheses.colour
    if not candidates:
        return []
    # These are weights, which are one over the levels.
    quiet = weights.of_channels(grid.channels).ravel()
    measured = PixelWeights(
        hypotheses.glitchy, segment.start, segment.sample_rate, segment.window.size
    )
    lowest = np.minimum(measured.of_channels(grid.channels).ravel(), quiet)
    halos, owners = grid.halo_level(candidates), grid.owners(candidates)
    glitchy = np.where(halos > _NEGLIGIBLE, 1 / (1 / lowest + halos), quiet)
    scale, is_raised, data = np.sqrt(glitchy), glitchy != quiet, grid.pixels(segment.data)
    cleaned = data - grid.mean_pixels([each for each in candidates if each.is_clear], colour)
    changes = {}
    # Two means overlap a little. That is charged to the second, as if a clear first were present.
    for index in sorted(
        range(len(candidates)),
        key=lambda i: (not candidates[i].is_clear, -candidates[i].transient.snr),
    ):
        candidate, is_own = candidates[index], owners == index
        mean = grid.mean_pixels([candidate], colour)
        support, modes, determinant = _modes(grid, candidate, colour, is_own * scale, data)
        own = np.append(support, np.setdiff1d(np.flatnonzero(is_own & is_raised), support))
        reached = np.flatnonzero(_significant(squared_magnitude(mean), _NEGLIGIBLE))
        where = np.append(own, np.setdiff1d(reached, own))
        left = cleaned[own] - mean[own] * (not candidate.is_clear)
        change = glitchy[own] - quiet[own]
        extra, pull = _reweighted(left, change, modes), -quiet[where] * mean[where]
        gain = -np.vdot(pull, 2 * data[where] - mean[where]).real - np.vdot(left, extra).real
        determinant += grid.noise_power[own] @ np.log(quiet[own] / glitchy[own])
        pull[: own.size] += extra
        odds = candidate.log_odds + (gain - determinant) / 2
        changes[index] = _Change(where, pull, change, modes, float(odds))
        data -= mean * candidate.is_clear
    return [changes[index] for index in range(len(candidates))]


def _reweighted(pixels: Complexes, weights: Floats, modes: Complexes) -> Complexes:
    """Apply the change in the inverse of the covariance to a candidate's own pixels."""
    changed = pixels * weights
    changed[: modes.shape[1]] -= ((modes @ pixels[: modes.shape[1]]).conj() @ modes).conj()
    return changed


def _modes(
    grid: PixelGrid, candidate: Candidate, colour: Floats, scale: Floats, data: Complexes
) -> tuple[Integers, Complexes, float]:
    """Return the pixels and the weighted modes of a candidate's errors, and their determinant.

    The scale is one over the square root of its level on its own pixels, and 0 on all others.
    """
    wavelets, blocks = [each for each in candidate.wavelets if not each.is_fixed], []
    for wavelet in wavelets:
        where, shapes = grid.error_pixels(wavelet, colour)
        shapes *= scale[where]
        power = squared_magnitude(shapes)
        total = power.sum(axis=1) + 1e-200
        # A vast variance means only that the amplitude is free. Pixels matter by what is there.
        likely = _UNSEEN + squared_magnitude(shapes.conj() @ (data[where] * scale[where])) / total
        kept = _significant(np.minimum(likely / total, 1) @ power, _NEGLIGIBLE / len(wavelets))
        blocks.append((where[kept], shapes[:, kept]))
    support = np.unique(np.concatenate([where for where, _ in blocks]))
    rows = np.zeros((sum(len(shapes) for _, shapes in blocks), support.size), complex)
    ends = np.cumsum([len(shapes) for _, shapes in blocks])
    for end, (where, shapes) in zip(ends, blocks, strict=True):
        # Half of each real shape's variance goes to its quadrature.
        rows[end - len(shapes) : end, np.searchsorted(support, where)] = shapes.conj() / np.sqrt(2)
    variances, vectors = linalg.eigh(rows @ rows.conj().T)
    kept = variances > _NEGLIGIBLE
    mixing = vectors[:, kept].conj().T / np.sqrt(1 + variances[kept, None])
    return support, (mixing @ rows) * scale[support], 2 * float(np.log1p(variances[kept]).sum())


def _significant(power: Floats, allowance: float) -> Flags:
    """Flag all but the faintest of some powers, which add up to no more than an allowance."""
    faint = np.sort(power[(power > allowance / power.size / 100) & (power <= allowance)])
    return power > faint[np.cumsum(faint) <= allowance].max(initial=allowance / power.size / 100)
