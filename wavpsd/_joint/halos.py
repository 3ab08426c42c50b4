"""Allow for a glitch model's own error while a signal is fitted beside it."""

from collections.abc import Sequence

import numpy as np

from wavpsd._core.arrays import Floats
from wavpsd._glitches.grouping import squared_distance
from wavpsd._glitches.halo import SHARE, halo
from wavpsd._glitches.model import Glitch
from wavpsd._glitches.pursuit import Pursuit
from wavpsd._glitches.records import Tiles
from wavpsd._glitches.wavelets import Wavelet, as_tiles
from wavpsd._signals.search import TrackLevel
from wavpsd._signals.template import Template

from .model import JointModel

_MOST_ON_TRACK = 100.0  # times the noise's power
# The most that are fitted beside a signal, and the least that each adds to its variance.
_MOST_FITTED, _LEAST_EFFECT = 80, 1e-3


def track_level(wavelets: Sequence[Wavelet], sample_rate: float) -> TrackLevel:
    """Return the noise that the errors of some wavelets put on a signal's track.

    They were fitted round the last template, so without this they would seem to confirm it.
    """
    tiles = as_tiles(wavelets)
    energies = np.maximum(tiles.energy, 0)  # one that cancels another has a negative share

    def level(template: Template, frequencies: Floats) -> Floats:
        times, durations = (each[:, None] * sample_rate for each in template.track(frequencies))
        widths = durations, 1 / (4 * np.pi * durations)
        track = Tiles(times, frequencies[:, None] / sample_rate, *widths, np.zeros(1))
        power = energies / (1 + squared_distance(track, tiles)) ** 2
        return 1 + np.minimum(SHARE * power.sum(axis=1), _MOST_ON_TRACK)

    return level


def add_halos(model: JointModel, glitches: Sequence[Glitch]) -> None:
    """Add to some glitches the parts of their halos that lie on a signal, and fit it all again.

    Without them the signal would be credited with whatever of a glitch lies along its track.
    """
    for signal in model.signals if glitches else ():
        first, mean = signal.chunk.within.start, signal.mean
        window = Pursuit(model.residual, model.filters, signal.peak(), model.signals)
        own, ranked = [], []
        for glitch in glitches:
            for wavelet in (w for w in glitch.wavelets if window.holds(w.time) and not w.is_fixed):
                own.append(wavelet)
                for each in halo(wavelet):
                    where, shapes = each.within(first, mean.size)
                    effect = np.sum((shapes @ mean[where]) ** 2) / each.ridge
                    if effect > _LEAST_EFFECT * (mean @ mean):
                        ranked.append((effect, glitch, each))
        chosen = sorted(ranked, key=lambda item: -item[0])[:_MOST_FITTED]
        if chosen:
            window.fit(own + [each for *_, each in chosen], None, model.budget)
        for _, glitch, each in chosen:
            glitch.wavelets.append(each)
