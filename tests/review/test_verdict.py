"""The rules of the verdict, on findings that are made up."""

import numpy as np
import pytest
from scipy import stats

from wavpsd._glitches.records import Transient
from wavpsd._review.candidates import PosteriorCandidate
from wavpsd._review.residuals import TRACK, ResidualTest, sidak
from wavpsd._review.treatments import Shift, Treatment
from wavpsd._review.verdict import FALSE_ALARM, Evidence, judge

KINDS = "psd-at-segment", "glitches", "psd-draws", "low-band"
AT_SEGMENT, GLITCHES, UNCERTAINTY, LOW_BAND = KINDS
NAMES = "chirp_mass", "chi_eff", "luminosity_distance"
GLITCH = Transient(**dict.fromkeys(Transient._fields, 25.0))
STILL = Shift(0.0, 0.3, 1.0)


def evidence(shifts, p_values=(0.5, 0.5), glitches=(), is_marginalized=False):
    """The shifts are by kind, and the p-values are of a band and of the track."""
    outcomes = [
        Treatment(kind, kind, 500, 1, dict(zip(NAMES, own, strict=False)), np.ones(1), "L1", 40)
        for kind in KINDS
        for own in [shifts.get(kind, [STILL])]
    ]
    tests = [
        ResidualTest("L1", name, 2.0, p_value, sidak(p_value, 2), 10)
        for name, p_value in zip(("20 to 40 Hz", TRACK), p_values, strict=True)
    ]
    return Evidence(
        outcomes,
        tests,
        {"L1": [PosteriorCandidate(each, 0.1, 1.0, True, False) for each in glitches]},
        {"L1": [GLITCH]},
        is_marginalized,
    )


def test_chance_flags_as_often_as_stated_when_every_shift_would_matter():
    random, trials, flagged = np.random.default_rng(0), 6000, 0
    for _ in range(trials):
        shifts = {kind: [Shift(x, 9.0, 1.0) for x in random.normal(0, 9, 3)] for kind in KINDS}
        flagged += judge(evidence(shifts, random.random(2))).conclusion != "clear"
    low, high = stats.binom.interval(0.999, trials, FALSE_ALARM)
    assert low <= flagged <= high


@pytest.mark.parametrize(
    ("found", "remedy"),
    [
        (evidence({LOW_BAND: [Shift(1.0, 0.2, 1.0)]}), LOW_BAND),
        (evidence({LOW_BAND: [Shift(0.4, 0.01, 1.0)]}), None),
        (evidence({LOW_BAND: [Shift(1.0, 0.4, 3.0)]}), None),
        (evidence({k: [Shift(1.0, 0.2, 1.0)] for k in (LOW_BAND, AT_SEGMENT)}), AT_SEGMENT),
        (evidence({AT_SEGMENT: [Shift(1.0, 0.2, 1.0)]}, is_marginalized=True), None),
        (evidence({GLITCHES: [Shift(0.6, 0.6, 1.0)]}), None),
        (evidence({GLITCHES: [Shift(0.6, 0.6, 1.0)]}, glitches=[GLITCH]), GLITCHES),
        (evidence({GLITCHES: [Shift(0.0, 0.6, 1.3)]}, p_values=(1e-4, 0.5)), GLITCHES),
        (evidence({}, p_values=(1e-4, 0.5), glitches=[GLITCH]), None),
        (evidence({}, p_values=(0.5, 1e-4)), GLITCHES),
        (evidence({UNCERTAINTY: [Shift(0.0, 0.1, 1.3)]}), UNCERTAINTY),
    ],
)
def test_a_flag_needs_both_a_cause_and_an_effect(found, remedy):
    verdict = judge(found)
    assert verdict.conclusion == ("concern" if remedy else "clear")
    assert (verdict.remedy and verdict.remedy.kind) == remedy


def reaching(kind, reach):
    found = evidence({})
    short = [x._replace(reach=reach) if x.kind == kind else x for x in found.treatments]
    return found._replace(treatments=short)


@pytest.mark.parametrize(
    ("found", "remedy"),
    [
        (reaching(AT_SEGMENT, 0.5), AT_SEGMENT),
        (reaching(GLITCHES, 0.5), GLITCHES),
        (reaching(LOW_BAND, 0.2), LOW_BAND),
        (evidence({LOW_BAND: [Shift(np.nan, 0.2, 1.0)]}), LOW_BAND),
        (evidence({AT_SEGMENT: [Shift(3.0, np.inf, 1.0)]}), AT_SEGMENT),
        (evidence({UNCERTAINTY: [Shift(0.0, 0.1, np.nan)]}), UNCERTAINTY),
        (evidence({})._replace(tests=[ResidualTest("L1", TRACK, *[np.nan] * 3, 10)]), None),
        (evidence({})._replace(doubts=["The run was not rebuilt."]), None),
    ],
)
def test_what_was_not_tested_gets_no_all_clear(found, remedy):
    verdict = judge(found)
    assert verdict.conclusion == "could-not-tell"
    assert (verdict.remedy and verdict.remedy.kind) == remedy


def test_half_of_a_band_that_is_left_out_is_enough():
    assert judge(reaching(LOW_BAND, 0.5)).conclusion == "clear"
