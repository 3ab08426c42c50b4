"""The campaign's statistics and simulated noise, on cases whose answers are known."""

import numpy as np
import pytest
from scipy import signal

from benchmarks.common import simulated_noise
from benchmarks.common.corpus_data import Stretch
from benchmarks.search import campaign_injections, campaign_volume, coincidence
from wavpsd import testing

RATE = simulated_noise.RATE


def test_volume_goes_as_the_cube_of_the_signal_over_the_arms_own_background():
    random = np.random.default_rng(0)
    signals = campaign_injections.draw((0, 600_000), np.nan, random)
    noise = np.linspace(4, 7, 300)

    def measured(signal_scale, noise_scale):
        outcome = campaign_volume.Outcome(
            *(10_000, noise_scale * noise, signal_scale * signals["snr"]),
            *(signals["volume"], signals["snr"], 1.0),
        )
        return campaign_volume.sensitivity([outcome], [0.01], np.ones((2, 1), int))

    threshold, plain = measured(1, 1)
    assert np.sum(noise > threshold[0]) == 100
    # About 1700 of the injections lie between the two thresholds.
    assert campaign_volume.gain(measured(1.05, 1)[1], plain)[0] == pytest.approx(16.2, abs=1.3)
    assert campaign_volume.gain(measured(1.05, 1.05)[1], plain)[0] == pytest.approx(0, abs=0.05)


def test_the_background_is_clustered_and_leaves_out_the_real_signal():
    times, values = np.array([30.4, 10, 10.5, 20, 28]), np.array([20.0, 5, 6, 4, 9])
    assert campaign_volume.background(times, values, 30.4).tolist() == [6, 4]
    assert campaign_volume.background(times, values, np.nan).tolist() == [6, 4, 9, 20]
    seconds = [campaign_volume.searched_seconds((10, 32), at) for at in (20, 30, 50, np.nan)]
    assert seconds == [12, 15, 22, 22]
    assert campaign_volume.recovered(times, values, np.array([10.05, 15])).tolist() == [5, 0]


def test_time_slides_predict_the_rate_of_chance_coincidences():
    random = np.random.default_rng(0)

    def triggers(seconds):
        size = seconds // 10
        times, templates = random.uniform(0, seconds, size), random.integers(2, size=size)
        return coincidence.Triggers(times, templates, 4 + random.exponential(0.25, size))

    values, _ = coincidence.slid(triggers(2000), triggers(2000))
    outcome = coincidence.Outcome(
        np.full((2, 1), 2000), values, np.zeros((2, values.size), int), *np.ones((2, 1)), [0]
    )
    threshold = coincidence.sensitivity(outcome, [20_000], np.ones((1, 1), int))[0].item()
    chance = 0
    for _ in range(300):
        times, others, values = coincidence.pairs(triggers(4000), triggers(4000))
        chance += np.sum((np.abs(times - others) < coincidence.WINDOW) & (values > threshold))
    # 1.2e6 s should hold 60, with an error of 8, and the 200 triggers of the slides add 6.
    assert chance == pytest.approx(60, abs=25)


def test_an_injection_is_found_only_by_one_template_in_both_detectors_at_once():
    first = coincidence.Triggers(np.array([10.0, 20, 30]), np.array([1, 1, 1]), np.full(3, 6.0))
    second = coincidence.Triggers(np.array([10.01, 20.03, 30]), np.array([1, 1, 2]), np.full(3, 8))
    assert coincidence.recovered(first, second, np.array([10, 20, 30])).tolist() == [10, 0, 0]


@pytest.mark.parametrize("psdvar", [False, True])
def test_the_injections_effect_on_the_psd_is_undone(psdvar):
    plain = {"snr": np.array([6.0, 9]), "chisq": np.array([1.1, 1.8]), "template_hash": [1, 2]}
    plain |= {"psd_var_val": np.array([1.0, 1.2]), "sigmasq": np.array([3.0, 4])}
    raised = plain | {key: plain[key] / 1.2 for key in ("chisq", "psd_var_val", "sigmasq")}
    raised |= {"snr": plain["snr"] / 1.2**0.5, "template_hash": [1, 3]}
    inflation = campaign_volume.psd_inflation(raised, plain)
    assert campaign_volume.statistic(raised, psdvar, inflation) == pytest.approx(
        campaign_volume.statistic(plain, psdvar)
    )


@pytest.mark.slow
def test_simulated_noise_inherits_a_stretchs_spectrum_glitches_and_drift():
    quiet = testing.noise(testing.bucket, 128, 0, RATE)
    burst = testing.burst(testing.bucket, 128, time=40, snr=60, rate=RATE)

    def lifted(samples, event=np.nan):
        return simulated_noise.disturbances_of(Stretch("", samples, RATE, event))

    assert np.linalg.norm(lifted(quiet + burst).glitches) == pytest.approx(60, rel=0.1)
    assert np.linalg.norm(lifted(quiet + burst, event=40).glitches) < 8
    assert np.log(lifted(quiet).levels[-1]).std() < 0.025
    assert np.log(lifted(testing.drifting(quiet, 0.5)).levels[-1]).std() == pytest.approx(
        0.138, abs=0.02
    )

    curve = simulated_noise.spectrum_of(Stretch("", quiet, RATE))
    made = simulated_noise.simulate("", curve, [lifted(quiet)], 256, np.random.default_rng(1))
    frequencies, measured = signal.welch(made.samples, RATE, nperseg=4 * RATE)
    band = (frequencies > 25) & (frequencies < 400)
    assert np.mean(measured[band] / testing.bucket(frequencies[band])) == pytest.approx(1, abs=0.04)
