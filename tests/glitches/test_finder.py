"""The search for transients, and its kernels against plain NumPy."""

import numpy as np
import pytest
from scipy import fft, signal

import _wavpsd_kernels.tiles
import conditioning
import injections
import wavpsd
from wavpsd import testing
from wavpsd._glitches import qscan as tiles
from wavpsd._glitches.finder import find_transients
from wavpsd._input.strain import check_strain

RATE = testing.RATE
CURVE = testing.remembering(testing.detector)


def found(strain, rate=RATE):
    return find_transients(check_strain(strain, rate), wavpsd.estimate(strain, rate))


def white_transform(series):
    return fft.rfft(series, norm="ortho").astype(np.complex64)


def test_a_tile_is_a_gaussian_wave_packet():
    series, step = np.random.default_rng(0).normal(size=4096), 32
    ((_, signals),) = tiles.tile_signals(white_transform(series), step, 16)
    for channel, column in ((3, 40), (10, 77)):
        lag = np.arange(series.size) - column * step
        packet = np.exp(
            -((lag / (2 * tiles.WIDTH * step)) ** 2) - 1j * np.pi * channel * lag / step
        )
        expected = abs(series @ packet) / np.linalg.norm(packet)
        assert abs(signals[channel - 1, column]) == pytest.approx(expected, abs=0.005)


def test_moments_are_those_of_numpy():
    series = np.random.default_rng(1).normal(size=200)
    lag = np.arange(200) - 20.3
    x = lag / 45.5
    wave = np.maximum(1 - x**2, 0) ** 6 * np.exp(-2j * np.pi * 0.07 * lag)
    expected = *(series @ (wave * x**k) for k in range(3)), np.sum(abs(wave) ** 2), np.sum(wave**2)
    np.testing.assert_allclose(
        _wavpsd_kernels.tiles.moments(series, 20.3, 0.07, 45.5, 6), expected, 1e-8
    )


def test_false_alarms_are_no_more_than_asked_for():
    draws = np.random.default_rng(2).normal(size=(100, 2**14))
    options = {"channels": 64, "false_alarms": 1.0}
    alarms = sum(
        tiles.search(white_transform(x), (8, 32, 128), (0, x.size - 1), **options).time.size > 0
        for x in draws
    )
    # The thresholds allow for an error of 8% in the PSD, and count boxes as if they were tiles.
    assert 2 <= alarms <= 63


@pytest.mark.slow
@pytest.mark.parametrize(
    ("snr", "frequency", "width"),
    [(12, 200, 0.003), (12, 170, 0.3), (30, 28, 0.4), (3000, 90, 0.01)],
)
def test_a_burst_is_one_transient_with_its_time_band_and_snr(snr, frequency, width):
    strain = testing.noise(CURVE, 32, 0) + testing.burst(CURVE, 32, 11.3, snr, frequency, width)
    (transient,) = found(strain)
    assert transient.start < 11.3 < transient.end < transient.start + 1 + 8 * width
    assert transient.time == pytest.approx(11.3, abs=width)
    assert transient.low < frequency < transient.high
    assert transient.snr == pytest.approx(snr, rel=0.3)


@pytest.mark.slow
def test_arches_are_found_and_their_times_are_not_listed_as_lost():
    strain = testing.noise(CURVE, 64, 1) + testing.arches(CURVE, 64, count=4, snr=25, top=35)
    loud = [t for t in found(strain) if t.snr > 10]
    assert sorted({round(t.time / 8) for t in loud}) == [1, 3, 5, 7]
    assert sum(end - start for start, end in wavpsd.estimate(strain, RATE).excluded) < 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "condition",
    [
        lambda: (conditioning.cut_off(20), 2048),
        lambda: (conditioning.filtered(4, [35, 350], "bandpass", crop=0), RATE),
        lambda: (conditioning.filtered(8, [55, 65], "bandstop", crop=0), RATE),
        lambda: (signal.resample(testing.noise(CURVE, 16, 0, 1024), 16 * RATE), RATE),
        lambda: (signal.resample_poly(testing.noise(CURVE, 24, 0), 1, 4), 1024),
    ],
    ids=["cut off", "band-passed", "notched", "upsampled", "downsampled"],
)
def test_conditioned_noise_raises_no_alarm(condition):
    strain, rate = condition()
    result = wavpsd.subtract_transients(strain, rate)
    assert result.times == result.spectrum.excluded == found(strain, rate) == ()


@pytest.mark.slow
def test_a_known_spectrum_finds_nothing_in_its_own_noise():
    true = injections.true_spectrum()
    for seed in range(4):
        assert find_transients(check_strain(testing.noise(CURVE, 16, seed), RATE), true) == ()
