"""The tiles in which the level of the noise can be measured.

A waveform that is fitted and subtracted takes some of the noise with it, and leaves some of itself
behind. Either would move the level, so the tiles round it are not measured.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from wavpsd._core.arrays import Flags, Floats
from wavpsd._core.spectrum import Spectrum
from wavpsd._input.strain import Strain

from .band_power import BandPower, power_of

# Bands and time bins: half an octave and half a second on each side, for what the fit has missed.
_NEIGHBOURHOOD = 9, 9
_LOUD = 30.0


class Fitted(NamedTuple):
    """What has been subtracted from a strain, on its samples.

    Attributes
    ----------
    waveform : numpy.ndarray
        No tile is measured near one in which it has over `least` times the noise's power.
    glitches : numpy.ndarray or None
        A tile in which these are louder than both the noise and the waveform is still measured.
    """

    waveform: Floats
    least: float
    glitches: Floats | None = None

    @classmethod
    def signals(cls, signals: Floats, glitches: Floats) -> "Fitted":
        """Hide only the tiles of loud signals, so that all else counts as noise."""
        return cls(signals, _LOUD, glitches)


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
    if fitted is None or not fitted.waveform.any():
        return valid
    power = power_of(fitted.waveform, strain, spectrum, first, stop)
    clear = ndimage.maximum_filter(power, _NEIGHBOURHOOD) < fitted.least
    if fitted.glitches is not None and fitted.glitches.any():
        clear |= power_of(fitted.glitches, strain, spectrum, first, stop) > np.maximum(power, 1)
    return valid & clear
