"""Free the data of transients: by inpainting where that can be done, and else by cutting in time.

Inpainting loses the least data and leaves the lines whole. But it relies on filters, whose tails
carry an overload everywhere, and on a search that takes a common excess for noise.
"""

from typing import NamedTuple

from wavpsd._core.arrays import Complexes, Floats, Span
from wavpsd._input.overloads import OVERLOAD_SNR
from wavpsd._transforms.fourier import tapered_transform
from wavpsd._transforms.layout import FEWEST_SAMPLES, Layout
from wavpsd.estimators._cutting import cut

from .bursts import clip_bursts
from .pilot import Pilot
from .removal import Removal, remove_transients

_SHORTEST_FRAME = 32
_EXCESS = 0.1  # of the noise's power, past which it is worth looking for stretches to cut
_LOUD_LEVEL = 3.0  # times the noise's power; a lesser rise counts as noise
_MOST_CUTS = 2  # a loud overload can hide a lesser one


class Cleaned(NamedTuple):
    """The samples that were kept, their tapered transform after inpainting, and the times lost."""

    samples: Floats
    layout: Layout
    transform: Complexes
    removal: Removal
    excluded: tuple[Span, ...]


def clean(samples: Floats, sample_rate: float, cuts: int = _MOST_CUTS) -> Cleaned:
    """Take the transients out of some samples."""
    layout = Layout.for_size(samples.size)
    transform = tapered_transform(samples, layout.edge, layout.length)
    pilot = Pilot.measure(transform, layout, sample_rate)
    frame = max(layout.pilot_channels // 2, _SHORTEST_FRAME)
    excess, rest = pilot.excess(transform, layout), None
    if cuts and excess > min(OVERLOAD_SNR**2 / 4 / transform.size, 1):
        rest = cut(samples, sample_rate, FEWEST_SAMPLES, frame)
    if rest is None:
        removal = remove_transients(transform, pilot, layout, sample_rate)
        if cuts and excess > _EXCESS and pilot.excess(transform, layout) > _EXCESS / 2:
            rest = cut(samples, sample_rate, FEWEST_SAMPLES, frame, _LOUD_LEVEL)
    if rest is None:
        clip_bursts(transform, pilot, layout)
        spans = tuple((a / sample_rate, b / sample_rate) for a, b in removal.stretches)
        return Cleaned(samples, layout, transform, removal, spans)
    del transform
    cleaned = clean(rest.samples, sample_rate, cuts - 1)
    return cleaned._replace(excluded=rest.left_out(cleaned.excluded))
