"""Find the signs that a spectrum from short strain has taken a glitch for noise.

A narrow band of a few seconds holds few independent samples. A glitch that fills many of them
raises the spectrum estimated there, and hides under it. It can leave two signs:

- The model has found a narrow-band glitch, which may be only the top of what is there.
- In some channel of a Q-scan, one tile is far louder than that channel's own quiet times.
"""

import math

import numpy as np

from wavpsd._core.arrays import squared_magnitude
from wavpsd._transforms.fourier import fast_even_length

from .model import GlitchModel
from .qscan import WIDTH, tile_signals
from .records import Tiles
from .wavelets import as_tiles

#: The seconds of strain from which the corpus's scattered light no longer hides in its spectrum.
ENOUGH_SECONDS = 32
_FEW_SAMPLES = 64  # independent ones in a wavelet's band, which give its level to 12%
_SURE_SNR = 5.0  # of a wavelet; noise beside a glitch seldom gives more
_TILES_PER_SECOND = (2, 4, 8)
_QUIET = 0.4  # the share of the time that sets a channel's level; arches may fill half of it
_FALSE_ALARMS = 0.01  # for each stretch of Gaussian noise
_LEAST_SNR = 8.0  # against that level, whose error can make SNR 10 look so


def sign_of_hidden_glitch(model: GlitchModel) -> Tiles:
    """Return the one tile that best shows where a glitch may be hidden, or none."""
    filters = model.filters
    seconds = (filters.spectrum.duration or math.inf) * filters.sample_rate / filters.second
    if max(seconds, model.samples.size / filters.second) >= ENOUGH_SECONDS:
        return Tiles.joined()
    wavelets = [each for glitch in model.glitches() for each in glitch.wavelets]
    found = as_tiles([each for each in wavelets if each.snr > _SURE_SNR])
    # A Gaussian of unit deviation is as good as one sample in every 2 sqrt(pi).
    samples = model.samples.size / (2 * math.sqrt(math.pi) * found.duration)
    steps = (filters.second // count for count in _TILES_PER_SECOND)
    signs = Tiles.joined(
        found.where(samples < _FEW_SAMPLES), *(_standing_out(model, s) for s in steps)
    )
    return signs.where(np.argsort(-signs.energy)[:1])


def _standing_out(model: GlitchModel, step: int) -> Tiles:
    """Return the residual's tiles that stand out of their channels only at those channels' level.

    The level is the k-th faintest of a channel's n tiles. In stationary Gaussian noise another tile
    is over x times that with a chance of prod((n - i) / (n - i + x)) for i under k.
    """
    second, size = model.filters.second, model.residual.size
    length = second * fast_even_length(size // second + 2)
    white = model.filters.high_passed_fft(model.residual, length)
    channels = np.concatenate([block for _, block in tile_signals(white, step, step)])
    power = squared_magnitude(channels[:, 1 : size // step])
    count = power.shape[1]
    rank = math.ceil(_QUIET * count)
    quiet, peak = np.sort(power)[:, [rank - 1, -1]].astype(float).T
    rest = count - np.arange(rank)
    ratio = peak / np.maximum(quiet, np.finfo(np.float32).tiny)
    chance = np.prod(rest / (rest + ratio[:, None]), axis=1)
    energy = ratio * np.sum(1 / rest)
    is_sign = chance * power.size * len(_TILES_PER_SECOND) < _FALSE_ALARMS
    # A stop band has no tile at the spectrum's level, and the fit deals with those far over it.
    is_sign &= (peak > 1) & (2 * peak < _LEAST_SNR**2) & (2 * energy > _LEAST_SNR**2)
    times, frequencies = (power.argmax(axis=1) + 1) * step, np.arange(1, step + 1) / (2 * step)
    widths = np.full(step, WIDTH * step), np.full(step, WIDTH / (2 * step))
    return Tiles(times.astype(float), frequencies, *widths, energy).where(is_sign)
