"""The ranking on tapered segments is honest, and says no more than the data can."""

import numpy as np
import pytest
from scipy import fft, signal

import wavpsd
from cli_tools import RATE, white
from wavpsd._glitches.records import Transient
from wavpsd._input.strain import check_strain
from wavpsd.diagnostics._bands import Occupancy
from wavpsd.diagnostics._ranking import Contestant, Trial, clearly_beats, quiet_segments, welch

WINDOW = signal.get_window(("tukey", 0.2), 4 * RATE)


def trial(strain, window, band):
    rows = quiet_segments(strain, (), window.size).rows
    return Trial(strain, rows, window, Occupancy(strain.sample_rate, ()), np.array(band))


def transient(start, end, snr):
    return Transient(time=start, start=start, end=end, low=20, high=40, snr=snr, frequency=30)


def test_the_true_spectrum_scores_zero_and_is_tested_only_on_data_it_never_got():
    test, seen = trial(check_strain(white(256), RATE), WINDOW, (20, 500)), []

    def oracle(level):
        def fit(training):
            seen.append(training.good)
            return wavpsd.Spectrum([0, RATE / 2], [level * 2e-42 / RATE] * 2)

        return Contestant("oracle", fit)

    right, low, high = (test.score(oracle(level)) for level in (1, 0.9, 1.1))
    # There are 123000 bins, so the standard errors are 0.0023 and 0.003.
    assert right.excess.mean() == pytest.approx(0, abs=0.008)
    assert right.power.mean() == pytest.approx(1, abs=0.01)
    assert clearly_beats(right.excess, low.excess)
    assert clearly_beats(right.excess, high.excess)
    for fold, good in zip(np.array_split(test.segments, 8), seen[:8], strict=True):
        assert np.all((good[:, 1] <= fold.min()) | (good[:, 0] >= fold.max()))
        assert np.diff(good).sum() == 224 * RATE


@pytest.mark.slow
def test_equally_good_methods_are_seldom_told_apart():
    """Each averages the periodogram over the same width, one to the left and one to the right."""
    window, verdicts = np.ones(128), []

    def smoother(shift):
        def fit(training):
            power = welch(training, window, "mean").values
            return wavpsd.Spectrum(fft.rfftfreq(128), np.roll(power, shift) + power)

        return Contestant("", fit, is_welch=True)

    for seed in range(100):
        test = trial(check_strain(white(1024, rate=1, seed=seed), 1), window, (0.05, 0.45))
        left, right = (test.score(smoother(shift)).excess for shift in (-1, 2))
        verdicts.append(clearly_beats(left, right) or clearly_beats(right, left))
    assert sum(verdicts) <= 9  # 5 are allowed, with a standard deviation of 2.2


@pytest.mark.parametrize("average", ["mean", "median"])
@pytest.mark.parametrize("seconds", [28, 30])
def test_welch_is_scipys(average, seconds):
    strain = check_strain(white(seconds), RATE)
    _, reference = signal.welch(strain.samples, RATE, WINDOW, average=average)
    np.testing.assert_allclose(welch(strain, WINDOW, average).values[1:-1], reference[1:-1], 1e-9)


@pytest.mark.parametrize(("snr", "seconds", "avoided"), [(8, 4, 0), (40, 2, 8)])
def test_where_transients_leave_no_room_the_faint_stay_and_the_loud_shorten(snr, seconds, avoided):
    arches = [transient(start, start + 1, snr) for start in range(1, 32, 4)]
    segments = quiet_segments(check_strain(white(32), RATE), arches, None)
    assert (segments.size, len(segments.avoided)) == (seconds * RATE, avoided)
    for start, end in segments.rows / RATE:
        assert all(end < arch.start or start > arch.end for arch in segments.avoided)
