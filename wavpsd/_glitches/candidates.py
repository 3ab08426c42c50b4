"""The one test of merger against glitch, for transients that nobody has protected.

The statistic is twice the log of the odds of two models of the same data: that with a signal in
place of some wavelets, and that with the wavelets. Neither model is exact, so its two thresholds
are calibrated on real glitches, by ``python -m benchmarks glitches``.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavpsd._core.arrays import Span
from wavpsd._signals.binaries import TIME_SLOPE
from wavpsd._signals.model import Signal
from wavpsd._signals.search import (
    CHIRP_MASSES,
    LEAST_RATE,
    WIDEST,
    Bank,
    Match,
    Prior,
    refined,
    span_of,
)

from .model import GlitchModel
from .wavelets import Wavelet, summed

#: The statistic from which a transient may be a merger, and from which it is taken for one.
POSSIBLE, CONVINCING = -20.0, 30.0

_WIDTHS = 0.1, 0.3
# A merger's best template in the bank has at least this share of its best wavelet's squared SNR.
_LEAST_SHARE = 0.7
_LEAST_SNR = 6.0
_EARLIEST = 0.5  # seconds before a transient's peak at which its merger may be
_ON_THE_SIGNAL = 0.5  # of a wavelet
_MOST_TRIALS = 2
# A louder scrap of an inspiral has others nearer the merger. Fainter ones are followed for so long.
_LONE_SCRAP, _LATEST = 12.0, 10.0  # an SNR, and seconds
_ROUGHNESS = 3.0  # of the cost of each wavelet, since matching pursuit is greedy


class Candidate(NamedTuple):
    """A signal that could stand in for some of a model's wavelets, and the statistic for that."""

    signal: Signal
    wavelets: Sequence[Wavelet]
    statistic: float


def find_candidates(
    model: GlitchModel,
    glitches: Sequence[Sequence[Wavelet]],
    times: Span = (0.0, math.inf),
    chirp_masses: tuple[float, float] = CHIRP_MASSES,
) -> list[Candidate]:
    """Return the likeliest merger in each of a model's glitches that has any, loudest first."""
    rate, latest = model.filters.sample_rate, min(model.detector.duration, times[1])
    if not glitches or rate < LEAST_RATE:
        return []
    bank = Bank(model.detector, Prior.blind((0, 0), chirp_masses))
    found: list[Candidate] = []
    explained: set[Wavelet] = set()
    tried: set[Wavelet] = set()
    for glitch in sorted(glitches, key=lambda glitch: -max(each.snr for each in glitch)):
        loudest = max(glitch, key=lambda each: each.snr)
        start = max(
            loudest.time / rate - _EARLIEST, max(w.time for w in glitch) / rate - WIDEST / 2
        )
        end = start + min(max(_wait(loudest) / rate * (loudest.snr < _LONE_SCRAP), WIDEST), _LATEST)
        start, end = max(start, times[0]), min(end, latest)
        if loudest in explained or start > end:
            continue
        prior = Prior.blind((start, end))
        near = model.within((round((start - 1.5) * rate), round(prior.times[1] * rate)))
        fainter = [each for each in near if each.snr <= loudest.snr and each not in tried]
        tried.update(glitch)
        trials = []
        for rest, white in model.peeled(fainter):
            match = bank.best(white, prior)
            if match.snr**2 > max(_LEAST_SHARE * rest[0].snr ** 2, _LEAST_SNR**2):
                trials.append((match.merit / rest[0].snr ** 2, match, rest[0].snr))
        trials.sort(key=lambda trial: -trial[0])
        tested = [_tested(model, match, prior, most) for _, match, most in trials[:_MOST_TRIALS]]
        if tested:
            best = max(tested, key=lambda candidate: candidate.statistic)
            if best.wavelets and not explained.issuperset(best.wavelets):
                found.append(best)
            if best.statistic > POSSIBLE:
                explained.update(best.wavelets)
                tried.update(best.wavelets)
    return found


def faint_candidate(
    model: GlitchModel, times: Span, chirp_masses: tuple[float, float]
) -> list[Candidate]:
    """Return the likeliest merger in a range of times that is too faint to have a wavelet."""
    if model.filters.sample_rate < LEAST_RATE:
        return []
    bank = Bank(model.detector, Prior.blind((0, 0), chirp_masses))
    prior = Prior.blind(times)
    match = bank.best(model.residual, prior)
    return [_tested(model, match, prior, 0.0)] if match.snr > _LEAST_SNR else []


def _wait(wavelet: Wavelet) -> float:
    """Return the samples by which a merger may follow, if a wavelet is a scrap of its inspiral."""
    # A wavelet lasts as long as the chirp takes to cross its band, which gives the chirp's pace.
    return 2 * 4 * math.pi * wavelet.frequency * wavelet.duration**2 / -TIME_SLOPE


def _tested(model: GlitchModel, match: Match, prior: Prior, loudest: float) -> Candidate:
    """Put a signal in place of those wavelets, up to some SNR, that lie on it."""
    within = span_of(model.detector, match.template).within
    near = model.within((within.start, within.stop))
    free = [each for each in near if each.snr <= loudest]
    white = model.residual.copy()
    model.restore(free, white)
    template = refined(model.detector, white, match.template, prior).template
    signal = Signal(span_of(model.detector, template), template, [], white, _WIDTHS)
    signal.refit(white)
    replaced = _on_it(free, signal)
    trial = model.without(replaced)
    signal.mean = np.zeros(signal.mean.size)
    trial.attach(signal)
    if replaced:
        ends = min(each.start for each in replaced), max(each.stop for each in replaced)
        trial.refit(ends)
    statistic = model.cost() - trial.cost() - prior.penalty(template, signal.snr)
    first, last = (
        np.searchsorted(np.cumsum(signal.power()), [0.05, 0.95]) + signal.excerpt.within.start
    )
    across = sum(each.start < last and each.stop > first for each in trial.wavelets)
    return Candidate(signal, _on_it(near, signal), statistic - _ROUGHNESS * across)


def _on_it(wavelets: Sequence[Wavelet], signal: Signal) -> list[Wavelet]:
    first, mean = signal.excerpt.within.start, signal.mean
    shapes = (summed([each], first, mean.size) for each in wavelets)
    shares = (shape @ mean > _ON_THE_SIGNAL * (shape @ shape) for shape in shapes)
    return list(itertools.compress(wavelets, shares))
