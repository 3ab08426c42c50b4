"""Estimate again without the overloads, when a first look shows that there may be some."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wavpsd._core.arrays import Floats
from wavpsd._core.spectrum import Spectrum
from wavpsd._input.overloads import without_overloads
from wavpsd._input.splice import Spliced, splice
from wavpsd._input.strain import Strain

_SUSPECT, _SHARE = 10.0, 0.1  # mean power over median power, in at least a share of the bands
_FRAMES, _LOG_FRAME_LIMITS = 128, (5, 12)


def cut(
    samples: Floats,
    sample_rate: float,
    fewest: int,
    frame: int,
    level: float = np.inf,
) -> Spliced | None:
    """Join what lies between the overloads, if there are any and enough samples are left."""
    whole = Strain(samples, sample_rate, 0.0, 0.0, np.array([[0, samples.size]]))
    sound = without_overloads(whole, frame, level)
    if sound is whole or np.diff(sound.good).max() < fewest:
        return None
    return splice(sound)


def despite_overloads(
    medians: Callable[[Floats], tuple[Spectrum, Floats]],
    samples: Floats,
    sample_rate: float,
    fewest: int,
) -> tuple[Floats, Spectrum]:
    """Return the samples kept and their estimate.

    `medians` gives an estimate, and each band's mean power over it.
    """
    spectrum, ratios = medians(samples)
    # A frame goes by samples, so that the result does not depend on the sample rate.
    frame = 2 ** int(np.clip(np.log2(samples.size / _FRAMES), *_LOG_FRAME_LIMITS))
    is_suspect = np.mean(ratios > _SUSPECT) > _SHARE
    rest = cut(samples, sample_rate, fewest, frame) if is_suspect else None
    if rest is None:
        return samples, spectrum
    kept = rest.samples
    return kept, replace(
        medians(kept)[0], excluded=rest.left_out(()), duration=kept.size / sample_rate
    )
