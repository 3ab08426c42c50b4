"""Name a run's signal to the glitch pipeline, by the waveforms that the run itself used."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import fft

from wavpsd._core.arrays import Complexes, Floats, Integers
from wavpsd._input.binaries import read_binary
from wavpsd._input.protect import Piece, Protected
from wavpsd._input.triggers import Trigger

from .analysis import Observed

_SAMPLES = 6
_MASSES = {"mass_1", "chirp_mass", "total_mass"}


def representative(likelihoods: Floats) -> Integers:
    """Return the likeliest sample, and others from all through the posterior."""
    return np.argsort(-likelihoods)[np.arange(_SAMPLES) * likelihoods.size // _SAMPLES]


def protected(
    name: str, observed: Observed, signals: Complexes, likeliest: Mapping[str, Any]
) -> Protected:
    """Return what to protect, given those samples' signals on the segment's whole grid."""
    segment = observed.segment
    first = round((segment.start - observed.strain.t0.value) * segment.sample_rate)
    waves = segment.window * fft.irfft(signals, segment.window.size)
    trigger = None
    if _MASSES & set(likeliest):
        numbers = {key: value for key, value in likeliest.items() if "approximant" not in key}
        trigger = Trigger.like(read_binary(numbers, name))
    return Protected(tuple(Piece(first, wave) for wave in waves), trigger, is_measured=True)
