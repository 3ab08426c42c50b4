"""A plain PSD that gives one signal the uncertainty that the glitches give it.

A PSD cannot say when the noise was loud. But a chirp is at one frequency at a time, so for one
signal it need not. The signal is cut into overlapping pieces of frequency, and at each piece the
PSD is raised by the factor by which the glitches raise the variance of that piece's amplitude.
"""

import numpy as np

from wavpsd._core.arrays import Complexes, Floats, squared_magnitude

from .mixture import GlitchMixture

_STEP = 0.3  # between the pieces, in the log of the frequency
_LEAST_KEPT = 1e-3  # of a piece's weight, which keeps the PSD finite
_SILENT = 1e-6  # of the signal's power; a fainter piece has no track to speak of


def matching_factor(
    mixture: GlitchMixture, signal: Complexes, presence: Floats, left: Complexes, duration: float
) -> Floats:
    """Return the factor on the PSD at each frequency.

    Parameters
    ----------
    signal : numpy.ndarray
        Its transform.
    presence : numpy.ndarray
        How far each candidate is present, from 0 to 1.
    left : numpy.ndarray
        The transform of the glitches that stay in the strain, which add to the noise.
    duration : float
        The segment's, in seconds.
    """
    weights = 4 / (duration * mixture.density)
    band = np.flatnonzero(weights[1:]) + 1
    logs = np.log(np.maximum(np.arange(weights.size), band[0]) / band[0]) / _STEP
    centres, total = np.arange(np.ceil(logs[band[-1]]) + 1), weights @ squared_magnitude(signal)
    factors = np.ones(centres.size)
    for index, centre in enumerate(centres):
        piece = signal * np.maximum(1 - np.abs(logs - centre), 0)
        if (plain := weights @ squared_magnitude(piece)) > _SILENT * total:
            kept = max(float(mixture.overlaps(piece).given(presence)[1] / plain), _LEAST_KEPT)
            factors[index] = 1 / kept + abs(np.vdot(piece, weights * left)) ** 2 / plain
    return np.exp(np.interp(logs, centres, np.log(factors)))
