"""The inner products of a host's analysis segment with signals, under a model of its noise."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from wavpsd._core.arrays import Floats
from wavpsd._drift.covariance import InnerProduct, PixelWeights
from wavpsd._glitches.mixture import GlitchMixture
from wavpsd._glitches.presence import Overlaps
from wavpsd._input.segment import Segment
from wavpsd._joint.findings import Note, warn_of

from .accounting import SEEN_SNR, Ranges, accounted, naming, steered
from .model import NoiseModel, first_sample
from .same_data import differs, uncleaned

__all__ = [
    "GlitchMixture",
    "Overlaps",
    "Ranges",
    "Segment",
    "fitted_probabilities",
    "fitted_to",
    "glitch_mixture",
    "inner_product",
    "naming",
    "own_samples",
    "samples_of",
    "segment_density",
    "steered",
]


def segment_density(model: NoiseModel, window: ArrayLike) -> Floats:
    """Return the PSD that the inner product whitens by."""
    return model.stationary.for_segment(window).values


def inner_product(model: NoiseModel, segment: Segment) -> InnerProduct:
    """Return the inner product in which a glitch only raises the level of its pixels."""
    samples_of(model, segment)
    weights = PixelWeights(model._levels, segment.start, segment.sample_rate, segment.window.size)
    return InnerProduct(weights, segment.data, _density_in_band(model, segment), segment.duration)


def fitted_to(
    models: Mapping[str, NoiseModel], segments: Mapping[str, Segment], ranges: Ranges
) -> dict[str, NoiseModel]:
    """Return models that hold an account of the segments' signal and glitches."""
    has_signal = True
    for name, segment in segments.items():
        with naming(name):
            samples = own_samples(models[name], segment)
        if segment.injected and models[name]._account is None:
            has_signal &= not differs(segment, samples, _density_in_band(models[name], segment))
    starts, ends = zip(*(segment.span for segment in segments.values()), strict=True)
    own = {name: models[name] for name in segments}
    return accounted(own, (min(starts), max(ends)), ranges, has_signal=has_signal)


def glitch_mixture(model: NoiseModel, segment: Segment) -> GlitchMixture:
    """Return the products with and without each candidate, given a model from `fitted_to`.

    The data must be the model's own strain, that strain with an injection, or that strain less
    the model's clear glitches.
    """
    account, inside = model._findings, samples_of(model, segment)
    samples, density = own_samples(model, segment), _density_in_band(model, segment)
    segment = uncleaned(segment, samples, account.removed[inside], density, account.transients)
    return GlitchMixture(segment, inside.start, density, account.hypotheses)


def fitted_probabilities(
    detector: str, model: NoiseModel, segment: Segment, mixture: GlitchMixture
) -> Floats:
    """Return each candidate's probability under our own model of the signal.

    Warn of any that is loud and probable, but that the joint fit took for part of the signal.
    """
    account, inside = model._findings, samples_of(model, segment)
    (free, if_free), (stiff, if_stiff) = (
        mixture.overlaps(segment.transform(waveform[inside])).posterior()
        for waveform in (account.waveform, account.stiff_waveform)
    )
    chances = if_free + special.expit(account.stiff_log_odds + stiff - free) * (if_stiff - if_free)
    for candidate, chance in zip(mixture.candidates, chances, strict=True):
        glitch = candidate.transient
        if candidate.added == candidate.wavelets and chance > 0.5 and glitch.snr > SEEN_SNR:
            text = (
                f"a transient of SNR {glitch.snr:.0f} at {glitch.time:.2f} s lies on the signal, "
                "and could not be told cleanly from it, so the posterior may be biased"
            )
            warn_of([], [Note(glitch.time, text)], detector)
    return chances


def own_samples(model: NoiseModel, segment: Segment) -> Floats:
    """Return the model's strain over a segment, which must be unbroken."""
    inside = samples_of(model, segment)
    model._require_unbroken(segment.span)
    return model._strain.samples[inside] + model._strain.offset


def samples_of(model: NoiseModel, segment: Segment) -> slice:
    """Return where a segment lies in the model's strain, which must hold it."""
    first = first_sample(model, segment.start, segment.sample_rate, segment.window.size)
    return slice(first, first + segment.window.size)


def _density_in_band(model: NoiseModel, segment: Segment) -> Floats:
    return np.where(segment.in_band, segment_density(model, segment.window), np.inf)
