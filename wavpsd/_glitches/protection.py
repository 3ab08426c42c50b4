"""Find a protected signal among glitches, so that the two are fitted together.

A loud glitch draws the waveform to itself, and once the glitches have all been modelled the signal
has gone with them. So atoms are taken loudest first, and the waveform is sought after each few. Of
the matches that this gives, the one is kept with which the least is left unexplained.
"""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavpsd._core.arrays import Floats
from wavpsd._input.strain import Strain

from .filters import Filters
from .model import GlitchModel
from .records import Transient
from .signals import Guess, Match, whitened

_CLEAR = 1.1  # a match this much louder than any tile is not a glitch
_AS_GUESSED, _FAR = 4, 15  # penalties
_LOUD = 80  # SNR above which the steps down are larger
_FOUND, _SURELY_FOUND = 6.0, 15.0
_ABOVE_SIGNAL = 2  # atoms this many times louder than a match are no part of it
_TRUST = 3
_SAME, _MOVED, _SETTLED = 0.7, 0.3, 0.03  # radians
_MOST_RIVALS = 2
_RETUNINGS = 3
# A glitch of this SNR and so many atoms can mimic a signal that has this share of its power
# within these seconds.
_OVERWHELMING_SNR, _OVERWHELMING_ATOMS = 200, 12
_EXPOSED, _BESIDE = 0.3, 0.2


class _Stage(NamedTuple):
    """A model that has the atoms over some SNR, and the best match to what it leaves."""

    level: float
    model: GlitchModel
    match: Match
    clearness: float


def protected(model: GlitchModel, waveform: Floats, threshold: float) -> GlitchModel:
    """Return a model that has a signal like the waveform, and the glitches round it."""
    guess = Guess(waveform, model.filters)
    stages, trials = _stages(model, guess, threshold), []
    for match, residual in _rivals(stages, guess):
        safe = _ABOVE_SIGNAL * max(match.snr, _SURELY_FOUND)
        start = [stage.model for stage in stages if stage.level > safe][-1]
        cost, fitted, moved = _joint_fit(start, guess, match, residual, threshold)
        if np.linalg.norm(moved.shifts - match.shifts) > _MOVED:
            # Atoms that made up for the first match's errors would hold on to part of the signal.
            residual = fitted.residual + fitted.signal() - start.signal()
            cost, fitted, _ = _joint_fit(start, guess, moved, residual, threshold)
        trials.append((cost, fitted))
    return min(trials, key=lambda trial: trial[0])[1]


def is_overwhelming(glitch: Transient, atoms: int) -> bool:
    """Tell whether a glitch is too loud and intricate to be told from a signal under it."""
    return glitch.snr > _OVERWHELMING_SNR and atoms >= _OVERWHELMING_ATOMS


def warn_if_overwhelmed(
    waveforms: Sequence[Floats], glitches: Sequence[Transient], strain: Strain, filters: Filters
) -> None:
    """Warn the caller's caller of each overwhelming glitch that lies on a signal."""
    for waveform in waveforms if glitches else ():
        power = whitened(waveform, filters) ** 2
        times = strain.start_time + np.arange(power.size) / strain.sample_rate
        for glitch in glitches:
            if power[np.abs(times - glitch.time) < _BESIDE].sum() > _EXPOSED * power.sum():
                warnings.warn(
                    f"the glitch of SNR {glitch.snr:.0f} at {glitch.time:.2f} s lies on a "
                    "protected signal, and may have taken part or all of it. Check that the "
                    "signal is in the cleaned strain, as the other detectors have it",
                    stacklevel=3,
                )


def _stages(model: GlitchModel, guess: Guess, threshold: float) -> list[_Stage]:
    """Take out ever fainter atoms, until the signal stands clear where it was said to be."""
    span, level, stages = (guess.first, guess.stop), np.inf, []
    while True:
        loudest = math.sqrt(2 * model.look(_FOUND, span).energy.max(initial=_FOUND**2 / 2))
        match = guess.search(model.residual)
        stages.append(_Stage(level, model, match, match.snr / loudest))
        if level <= threshold or _is_clear(stages[-1]):
            return stages
        level = max(min(loudest, level) / (2.5 if loudest > _LOUD else 1.3), threshold)
        model = model.branch()
        model.fit(level, span, fringes=False)


def _is_clear(stage: _Stage) -> bool:
    return stage.clearness > _CLEAR and stage.match.penalty < _AS_GUESSED


def _rivals(stages: list[_Stage], guess: Guess) -> list[tuple[Match, Floats]]:
    """Return the matches worth a joint fit, each with the residual in which it was found."""
    last = stages[-1].model.residual
    if _is_clear(stages[-1]):
        return [(stages[-1].match, last)]
    found = [stage for stage in stages if stage.match.snr > _FOUND]
    nearest = min((stage.match.penalty for stage in found), default=0)
    found.sort(key=lambda stage: -stage.clearness / (1 + stage.match.penalty / 10))
    rivals: list[tuple[Match, Floats]] = []
    for _, model, match, _ in found:
        if len(rivals) < _MOST_RIVALS and match.penalty < nearest + _FAR and _is_new(match, rivals):
            rivals.append((match, model.residual))
    given = guess.climb(last, np.zeros(3), steps=0)
    return [*rivals, (given, last)] if _is_new(given, rivals) else rivals


def _is_new(match: Match, rivals: list[tuple[Match, Floats]]) -> bool:
    return all(np.linalg.norm(match.shifts - other.shifts) > _SAME for other, _ in rivals)


def _joint_fit(
    model: GlitchModel, guess: Guess, match: Match, found_in: Floats, threshold: float
) -> tuple[float, GlitchModel, Match]:
    """Fit the glitches along with the signal, from one match; return the cost and the last too."""
    model, span = model.branch(), (guess.first, guess.stop)
    signal = guess.signal(match, found_in)
    first_fit = found_in.copy()
    signal.fit(first_fit)
    model.residual += first_fit - found_in
    model.signals.append(signal)
    model.fit(threshold, span)
    for _ in range(_RETUNINGS):
        signal.move(np.zeros(signal.amplitudes.size), model.residual)
        previous, match = match, guess.climb(model.residual, match.shifts)
        model.signals[-1] = signal = guess.signal(match, model.residual)
        signal.fit(model.residual)
        model.refit(span, threshold)
        if np.linalg.norm(match.shifts - previous.shifts) < _SETTLED:
            break
    # The cost of a loud glitch's atoms is rough. In doubt, keep a signal where it was said to be.
    found = min(float(signal.amplitudes @ signal.gram @ signal.amplitudes), _SURELY_FOUND**2)
    return model.cost() + _TRUST * match.penalty - found / 2, model, match
