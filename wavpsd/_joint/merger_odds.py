"""The one test of merger against glitch, for transients that nobody has protected.

The statistic is twice the log of the odds of two models of the same data: that with a signal in
place of some wavelets, and that with the wavelets. Neither model is exact, so its two thresholds
are calibrated on real glitches, by ``python -m benchmarks glitches``.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from wavpsd._core.arrays import Floats, Span
from wavpsd._glitches.model import Glitch
from wavpsd._glitches.pursuit import Budget
from wavpsd._glitches.wavelets import Wavelet
from wavpsd._input.binaries import TIME_SLOPE
from wavpsd._signals.model import Signal
from wavpsd._signals.prior import CHIRP_MASSES, Prior
from wavpsd._signals.search import LEAST_RATE, Bank, Match, chunk_for, refined
from wavpsd._signals.template import Template

from .model import JointModel, explained_by

#: The statistic from which a transient may be a merger, and from which it is taken for one.
POSSIBLE, CONVINCING = -50.0, 20.0
#: No merger has such an SNR, nor could one be told under such a glitch.
LOUDEST = 1e4

_WIDTHS = 0.03, 0.4  # the least and most that a signal departs from its template, in amplitude
# A merger's best template in the bank has at least this share of its best wavelet's squared SNR.
_LEAST_SHARE, _LEAST_SNR = 0.6, 6.0
_BANK_MATCH = 0.9  # the share of the best template's squared SNR that the bank is sure of
_FEWEST_MODES = 8  # of a signal's model, that make up for a template's mismatch
_BEFORE, _AFTER, _WIDEST = 0.25, 1.5, 10.0  # seconds round a glitch in which its merger may be
_LONE_FRAGMENT = 12.0  # a louder fragment of an inspiral has others nearer to the merger
_HEAVIEST_BESIDE = 80.0  # a heavier chirp mass fits any one wavelet of a louder glitch
_MOST_TRIALS = 2  # matches that are fitted in full, for each glitch
_IN_DOUBT, _BATCHES = 100, 60  # the most that a second fit moves the statistic, and its budget
_WORTH_KEEPING = 8.0  # a fainter match cannot pay a signal's price and still be convincing
_ROUGHNESS = 3.0  # the error in the cost of each wavelet, since matching pursuit is greedy


class MergerFit(NamedTuple):
    """A signal that could replace some of a model's wavelets.

    ``statistic`` is 2 ln(odds) of that. It may be too high by ``error``, if a glitch overlaps it.
    """

    model: JointModel
    signal: Signal
    wavelets: Sequence[Wavelet]
    statistic: float
    error: float

    @property
    def template(self) -> Template:
        """The signal's template, with its merger in the strain's times."""
        return self.model.template(self.signal)

    @property
    def is_possible(self) -> bool:
        """Whether the user must be told before it is removed."""
        return self.statistic > POSSIBLE

    @property
    def is_likely(self) -> bool:
        """Whether a signal explains the data better than wavelets do."""
        return self.statistic > self.error

    @property
    def is_convincing(self) -> bool:
        """Whether it is kept without being asked for. If it replaces no wavelet, likely will do."""
        return self.statistic > max(CONVINCING if self.wavelets else 0, self.error)


def find_mergers(
    model: JointModel,
    glitches: Sequence[Glitch],
    times: Span = (0.0, math.inf),
    chirp_masses: tuple[float, float] = CHIRP_MASSES,
) -> list[MergerFit]:
    """Return the likeliest merger in each of a model's glitches that has any, loudest first."""
    rate = model.filters.sample_rate
    if not glitches or rate < LEAST_RATE:
        return []
    bank = Bank(model.detector, Prior.blind((0, 0), chirp_masses))
    found: list[MergerFit] = []
    explained: set[Wavelet] = set()
    tried: set[Wavelet] = set()
    for glitch in sorted(glitches, key=lambda glitch: -glitch.loudest.snr):
        loudest, (start, end) = glitch.loudest, merger_times(glitch)
        start, end = max(start, times[0]), min(end, times[1], model.detector.duration)
        if loudest in explained or start > end or loudest.snr > LOUDEST:
            continue
        near = model.within((round((start - _AFTER) * rate), round(end * rate)))
        fainter = [each for each in near if each.snr <= loudest.snr and each not in tried]
        tried.update(glitch.wavelets)
        best = _likeliest(model, bank, fainter, (start, end))
        if best is not None and not explained.issuperset(best.wavelets):
            found.append(best)
            explained.update(best.wavelets if best.is_possible else ())
            tried |= explained
    return found


def faint_merger(
    model: JointModel, times: Span, chirp_masses: tuple[float, float] = CHIRP_MASSES
) -> list[MergerFit]:
    """Return the likeliest merger in a range of times that is too faint to have a wavelet."""
    times = max(times[0], 0), min(times[1], model.detector.duration)
    if model.filters.sample_rate < LEAST_RATE or times[0] > times[1]:
        return []
    prior = Prior.blind(times)
    match = Bank(model.detector, Prior.blind((0, 0), chirp_masses)).best(model.residual, prior)
    return [_tested(model, match, prior, 0.0)] if match.snr > _LEAST_SNR else []


def merger_times(glitch: Glitch) -> Span:
    """Return how far into its stretch, in seconds, a binary may merge, if a glitch is from one."""
    loudest, rate = glitch.loudest, glitch.model.filters.sample_rate
    # A wavelet lasts as long as the chirp takes to cross its band, which gives the chirp's pace.
    wait = 4 * math.pi * loudest.frequency * loudest.duration**2 / -TIME_SLOPE / rate
    times = [each.time / rate for each in glitch.wavelets]
    end = max(times) + max(min(2 * wait, _WIDEST) * (loudest.snr < _LONE_FRAGMENT), _AFTER)
    return max(min(times) - _BEFORE, end - _WIDEST - _BEFORE), end


def _likeliest(
    model: JointModel, bank: Bank, wavelets: Sequence[Wavelet], times: Span
) -> MergerFit | None:
    """Search the bank as wavelets are subtracted, loudest first, and test the clearest matches."""
    prior, trials = Prior.blind(times), []
    for rest, white in model.removing_loudest(wavelets):
        is_beside = rest[0] is not wavelets[0]
        match = bank.best(white, prior, _HEAVIEST_BESIDE if is_beside else math.inf)
        if _is_worth_testing(match, rest):
            trials.append((match.ranking / rest[0].snr ** 2, match, rest[0].snr))
    trials.sort(key=lambda trial: -trial[0])
    tested = [_tested(model, match, prior, loudest) for _, match, loudest in trials[:_MOST_TRIALS]]
    return max(tested, key=lambda candidate: candidate.statistic, default=None)


def _is_worth_testing(match: Match, wavelets: Sequence[Wavelet]) -> bool:
    """Tell whether an upper bound on a match's statistic passes `POSSIBLE`, to save most fits."""
    loudest = wavelets[0].snr ** 2
    missed = max(loudest - match.snr**2 / _BANK_MATCH, 0)
    least_cost = 2 * (_FEWEST_MODES + 1) * math.log1p(missed / (2 * _FEWEST_MODES))
    least_cost += Prior.blind((0, 0)).penalty(match.template, match.snr) + 4 * math.log1p(match.snr)
    could_be = sum(each.cost for each in wavelets) - least_cost > POSSIBLE
    return could_be and match.snr**2 > max(_LEAST_SHARE * loudest, _LEAST_SNR**2)


def _tested(model: JointModel, match: Match, prior: Prior, loudest: float) -> MergerFit:
    """Replace the wavelets that lie on a match, up to some SNR, by a signal, and compare costs."""
    within = chunk_for(model.detector, match.template).within
    near = model.within((within.start, within.stop))
    free = [each for each in near if each.snr <= loudest]
    white = model.residual.copy()
    model.restore(free, white)
    signal = _fitted(model, white, match.template, prior)
    trial, baseline = model.without(explained_by(signal.fitted_to(white)[0], free)), model.cost()
    trial.attach(signal)
    if across := trial.overlapping(signal):
        times = [round(each.time) for each in across]
        span = min(times) - 1, max(times) + 1
        trial.refit(span)
        if match.snr > max(loudest, _WORTH_KEEPING) and abs(baseline - trial.cost()) < _IN_DOUBT:
            # The wavelets were chosen with no signal, and the template beside them. Each may do
            # better now, and the model without a signal gets the same chances.
            other = model.branch()
            trial.budget, other.budget = Budget(_BATCHES), Budget(_BATCHES)
            for each in (trial, other):
                each.refit(span, adding=True)
            trial.detach()
            signal = _fitted(model, trial.residual, signal.template, prior)
            trial.attach(signal)
            for each in (trial, other):
                each.refit(span, adding=True)
            baseline = min(baseline, other.cost())
    statistic = baseline - trial.cost() - prior.penalty(signal.template, signal.snr)
    error = _ROUGHNESS * math.sqrt(len(across))
    return MergerFit(model, signal, explained_by(signal, near), statistic, error)


def _fitted(model: JointModel, white: Floats, start: Template | None, prior: Prior) -> Signal:
    assert start is not None
    template = refined(model.detector, white, start, prior).template
    return Signal(chunk_for(model.detector, template), template, [], white, _WIDTHS)
