"""A glitch does not repeat in a second detector, and what does repeat is never removed."""

import warnings

import numpy as np
import pytest

import injections
import wavpsd
from wavpsd import testing
from wavpsd._api.blockwise import clean_blocks
from wavpsd._input.binaries import Binary
from wavpsd._input.protect import Grid, Piece

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]
RATE, SECONDS = 1024, 16
CURVE = testing.remembering(testing.detector)
TRUE = injections.true_spectrum(rate=RATE)
NOISE = {name: testing.noise(CURVE, SECONDS, seed, RATE) for seed, name in enumerate(("H1", "L1"))}


def burst(time, snr, frequency=150):
    return testing.burst(CURVE, SECONDS, time, snr, frequency, 0.03, RATE)


def merger(mass, time, snr, phase=0.0):
    binary = Binary(mass, mass, time, phase=phase)
    samples = Piece(*binary.waveform(RATE, 0)).cut(0, SECONDS * RATE)
    return testing.scaled_to_snr(samples, CURVE, snr, RATE)


def subtract(hanford, livingston, **options):
    strains = {"H1": NOISE["H1"] + hanford, "L1": NOISE["L1"] + livingston}
    return wavpsd.subtract_transients(strains, RATE, **{"spectrum": TRUE} | options)


def times(result):
    return [round(transient.time, 1) for transient in result.transients]


def snr_taken(template, error):
    white = (wavpsd.whiten(each, RATE, spectrum=TRUE) for each in (template, error))
    return np.dot(*white)


def test_a_coherent_burst_stays_and_a_lone_one_goes():
    with pytest.warns(UserWarning, match=r"H1: .* at 8\.00 s is also in L1, .* was left in"):
        results = subtract(burst(8, 40) + burst(12, 40), -burst(8.007, 6.5))
    assert (times(results["H1"]), times(results["L1"])) == ([12], [])


def test_a_burst_that_light_could_not_have_carried_is_a_glitch():
    results = subtract(burst(8, 40), burst(8.15, 40))
    assert [len(result.transients) for result in results.values()] == [1, 1]


def test_a_heavy_merger_is_told_from_a_blip_by_the_other_detector():
    loud = merger(260, 10, 8.5)
    with pytest.warns(UserWarning, match="what was removed"):
        assert times(wavpsd.subtract_transients(NOISE["H1"] + loud, RATE, spectrum=TRUE))
    with pytest.warns(UserWarning, match="also in [HL]1, and was left in"):
        results = subtract(loud, merger(260, 10.005, 8, phase=1))
    assert [result.times for result in results.values()] == [(), ()]


def test_a_merger_seen_in_one_detector_is_protected_under_a_glitch_in_the_other():
    glitch = burst(9.9, 200, 70)
    with (
        pytest.warns(UserWarning, match="was left in"),
        pytest.warns(UserWarning, match="H1: the glitch .* lies on a protected signal"),
    ):
        results = subtract(merger(30, 10, 20) + glitch, merger(30, 10.005, 20, phase=1))
    assert abs(snr_taken(merger(30, 10, 1), results["H1"].model - glitch)) < 3
    assert results["L1"].times == ()


def test_a_signal_too_faint_for_a_wavelet_is_sought_at_the_other_detectors_glitch():
    faint = merger(10, 10.005, 9, phase=1)
    assert not wavpsd.subtract_transients(NOISE["L1"] + faint, RATE, spectrum=TRUE).times
    with pytest.warns(UserWarning, match=r"L1: the transient at 10\.0. s fits a .* was left in"):
        results = subtract(burst(9.5, 40), faint)
    assert (times(results["H1"]), times(results["L1"])) == ([9.5], [])


def test_options_may_be_given_for_each_detector():
    results = subtract(
        burst(5, 50) + merger(30, 10, 30),
        burst(12, 50),
        protect={"H1": {"mass1": 30, "mass2": 30, "time": 10}},
        exclude={"L1": [(11, 13)]},
        spectrum={"H1": TRUE},
    )
    assert (times(results["H1"]), times(results["L1"])) == ([5], [])
    assert results["H1"].spectrum is TRUE is not results["L1"].spectrum


def test_blocks_take_the_other_detectors_as_evidence():
    hanford, livingston = NOISE["H1"] + burst(8, 40), NOISE["L1"] + burst(8.005, 10)
    grids = [Grid(1e9, RATE, hanford.size, name) for name in NOISE]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UserWarning)
        (block,) = clean_blocks(hanford, grids[0], others={"L1": (livingston, grids[1])})
    assert not block.model.any()
    assert [str(item.message)[:3] for item in caught] == ["H1:"]


@pytest.mark.parametrize(
    ("strains", "options", "cause"),
    [
        ({}, {}, "is empty"),
        (NOISE | {"L1": NOISE["L1"] * np.nan}, {}, "^L1: "),
        (NOISE, {"exclude": {"H1": [], "V1": []}}, "exclude names 'V1', which is not among H1, L1"),
        (NOISE, {"shrinkage": "soft"}, "one detector's strain at a time"),
    ],
)
def test_bad_input_is_explained(strains, options, cause):
    with pytest.raises(ValueError, match=cause):
        wavpsd.subtract_transients(strains, RATE, **options)
