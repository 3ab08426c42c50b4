"""Count the glitches in each half of the corpus that pass the merger test's thresholds."""

import numpy as np

from benchmarks.glitches.cases import Stretch, corpus
from wavpsd._input.strain import check_strain
from wavpsd._joint import merger_odds
from wavpsd._joint.model import JointModel


def table() -> list[list[str]]:
    """Give how near each half's glitches come to being kept, and how many pass each threshold."""
    passing = (f"Over {level:.0f}" for level in (merger_odds.POSSIBLE, merger_odds.CONVINCING))
    rows = [["Stretches", "Glitches", "Highest statistic", *passing]]
    for name, half in (("First half", corpus()[::2]), ("Second half", corpus()[1::2])):
        statistic, sure = np.array([row for stretch in half for row in _glitches(stretch)]).T
        counts = np.sum(statistic > merger_odds.POSSIBLE), np.sum(sure > merger_odds.CONVINCING)
        rows.append([name, *map(str, (statistic.size, round(statistic.max()), *counts))])
    return rows


def _glitches(stretch: Stretch) -> list[tuple[float, float]]:
    """Return the statistic of each transient but the real event, and at most 0 if in doubt."""
    (fit,) = JointModel.of_stretches(check_strain(stretch.samples, stretch.rate), stretch.spectrum)
    fit.fit()
    glitches = [
        glitch
        for glitch in fit.glitches()
        if all(abs(each.time / stretch.rate - stretch.event) > 0.1 for each in glitch.wavelets)
    ]
    found = [
        (each.statistic, each.statistic if each.is_likely else min(each.statistic, 0))
        for each in merger_odds.find_mergers(fit, glitches)
        if abs(each.signal.template.time - stretch.event) > 0.2
    ]
    # Most have no template that is worth a test.
    return found + [(-1000.0, -1000.0)] * (len(glitches) - len(found))
