"""The inner product of one segment's data with signals, under a model of its noise."""

import numpy as np
from numpy.typing import ArrayLike

from wavpsd._core.arrays import Complexes, Flags
from wavpsd._drift.pixels import InnerProduct, PixelWeights

from .model import NoiseModel, _require_within


def inner_product(
    model: NoiseModel,
    data: Complexes,
    in_band: Flags,
    start: float,
    sample_rate: float,
    window: ArrayLike,
) -> InnerProduct:
    """Return the inner product for a segment, given its transform under a window."""
    size = np.size(window)
    _require_within(model, start, sample_rate, size)
    density = np.where(in_band, model.stationary.for_segment(window).values, np.inf)
    weights = PixelWeights(model._levels, start, sample_rate, size)
    return InnerProduct(weights, data, density, size / sample_rate)
