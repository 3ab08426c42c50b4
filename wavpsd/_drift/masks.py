"""The tiles in which the level of the noise can be measured.

A waveform that is fitted and subtracted takes some of the noise with it, and leaves some of itself
behind. Either would move the level, so the tiles round it are not measured.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from wavpsd._core.arrays import Flags, Floats
from wavpsd._core.spectrum import Spectrum
from wavpsd._input.strain import Strain

from .band_power import BandPower, power_of

_BANDS, _BINS = 9, 9  # half an octave and half a second on each side, for what a fit has missed
#: The share of the noise's power in a tile from which a fit could move the level there.
NOTICEABLE = 0.1
# A signal's model gives each harmonic at least 3% of its amplitude. So one with this many times
# the noise's power in a tile can take all the noise on any harmonic's track.
_LOUD = 1 / 0.03**2


class Fitted(NamedTuple):
    """The signals and the glitches that have been fitted to a strain, on its samples.

    No tile is measured while a loud signal lasts, unless a glitch in it is louder still. Nor is any
    near a tile in which the two together have over `least` times the noise's power.
    """

    signals: Floats
    glitches: Floats
    least: float = math.inf


def measurable(
    bands: BandPower,
    fitted: Fitted | None,
    strain: Strain,
    spectrum: Spectrum,
    first: int,
    stop: int,
) -> Flags:
    """Flag the tiles that count, given the arguments with which `measure` made the bands."""
    valid = np.broadcast_to(bands.valid, bands.power.shape)
    if fitted is None:
        return valid
    signals, glitches = (
        power_of(each, strain, spectrum, first, stop) if each.any() else np.zeros(valid.shape)
        for each in fitted[:2]
    )
    clear = valid & (ndimage.maximum_filter(signals + glitches, (_BANDS, _BINS)) < fitted.least)
    if signals.max() > _LOUD:
        loudest = ndimage.maximum_filter1d(signals.max(axis=0), _BINS)
        clear &= (loudest < NOTICEABLE) | (glitches > np.maximum(loudest, 1))
    return clear
