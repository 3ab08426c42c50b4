"""Free the data of transients: by inpainting where that can be done, and else by cutting in time.

Inpainting loses the least data and leaves the lines whole. But it relies on filters, whose tails
carry an overload everywhere, and on a search that takes a common excess for noise.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from wavpsd._core.arrays import Complexes, Floats, Span, squared_magnitude
from wavpsd._input.overloads import OVERLOAD_SNR
from wavpsd._transforms.fourier import tapered_transform
from wavpsd._transforms.layout import FEWEST_SAMPLES, Layout, layout_for
from wavpsd._transforms.wdm import channel_slices, subtract_slices
from wavpsd.estimators._cutting import cut

from .pilot import Pilot
from .removal import remove_transients

_EXCESS = 0.1  # of the noise's power, past which it is worth looking for stretches to cut
_LOUD_LEVEL = 3.0  # times the noise's power; a lesser rise counts as noise
_BURST = 20.0  # times the channel's usual power, which Gaussian noise reaches with a chance of 2e-9
# A line's own amplitude wanders slowly. A burst has fallen this many times in so many time bins.
_FALL, _BRIEF = 10.0, 4


class Cleaned(NamedTuple):
    """The samples that were not cut, their tapered transform after inpainting, and what was lost.

    `kept` is the share of the noise's power that inpainting left, evenly from 0 Hz to Nyquist.
    """

    samples: Floats
    layout: Layout
    transform: Complexes
    kept: Floats
    excluded: tuple[Span, ...]


def clean(samples: Floats, sample_rate: float, cuts: int = 2) -> Cleaned:
    """Take the transients out. A loud overload can hide a lesser one, so there are two `cuts`."""
    layout = layout_for(samples.size)
    transform = tapered_transform(samples, layout.edge, layout.length)
    pilot = Pilot(transform, layout, sample_rate)
    frame = max(layout.pilot_channels // 2, 32)
    excess, rest = pilot.excess(transform, layout), None
    if cuts and excess > min(OVERLOAD_SNR**2 / 4 / transform.size, 1):
        rest = cut(samples, sample_rate, FEWEST_SAMPLES, frame)
    if rest is None:
        kept, spans = remove_transients(transform, pilot, layout, sample_rate)
        if cuts and excess > _EXCESS and pilot.excess(transform, layout) > _EXCESS / 2:
            rest = cut(samples, sample_rate, FEWEST_SAMPLES, frame, _LOUD_LEVEL)
    if rest is None:
        _clip_bursts(transform, pilot, layout)
        return Cleaned(samples, layout, transform, kept, spans)
    del transform
    cleaned = clean(rest.samples, sample_rate, cuts - 1)
    return cleaned._replace(excluded=rest.left_out(cleaned.excluded))


def _clip_bursts(transform: Complexes, pilot: Pilot, layout: Layout) -> None:
    """Clip, in place, the brief bursts on the skirts of lines, as when the mains jumps in phase.

    The search for transients is blind there, and inpainting carries them through with the line. In
    short data one such burst would make up most of the skirt.
    """
    channels = 1 + np.flatnonzero(((pilot.log_height > 0) & ~pilot.empty)[1:-1])
    if not channels.size:
        return
    window, _, untapered = layout.pilot
    signals = fft.ifft(channel_slices(transform, channels, window.size) * window, norm="ortho")
    usual = np.exp(pilot.log_floor + pilot.log_height)[channels, None] / 2
    power = squared_magnitude(signals) / usual
    if power.max() <= _BURST:
        return
    beside = np.maximum(np.roll(power, _BRIEF, axis=1), np.roll(power, -_BRIEF, axis=1))
    is_burst = (power > _BURST) & (power > _FALL * beside)
    # The taper's own slopes spread a line.
    is_burst[:, : untapered.start] = is_burst[:, untapered.stop :] = False
    is_burst = ndimage.maximum_filter1d(is_burst, 2 * _BRIEF - 1, mode="wrap")
    surplus = signals * is_burst * (1 - np.maximum(power, 1) ** -0.5)
    subtract_slices(transform, channels, fft.fft(surplus, norm="ortho") * window)
