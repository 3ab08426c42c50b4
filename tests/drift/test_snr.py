"""The SNR of a noise model, for templates of any shape, in notched data and at any rate."""

import numpy as np
import pytest
from gwpy.frequencyseries import FrequencySeries
from scipy import fft, signal

import wavpsd
from wavpsd import testing
from wavpsd.testing import _changing

RATE, SECONDS, WHEN, BAND = 1024, 32, 20, (20, 500)
CURVE = testing.remembering(testing.detector)
TIME = np.arange(SECONDS * RATE) / RATE - WHEN
F = fft.rfftfreq(TIME.size, 1 / RATE)


def wavelet(frequency, width, delay=0.0):
    return np.exp(-(((TIME - delay) / width) ** 2)) * np.cos(2 * np.pi * frequency * (TIME - delay))


SHAPES = {
    "blip": wavelet(80, 0.02),
    "pulse": wavelet(0, 0.003),
    "tone": wavelet(230, 0.3),
    "down-chirp": np.exp(-((TIME / 0.5) ** 2)) * np.cos(2 * np.pi * (200 - 70 * TIME) * TIME),
    "echoes": sum(wavelet(140, 0.01, 0.7 * k) / 1.3**k for k in range(4)),
    "white burst": np.random.default_rng(0).normal(size=TIME.size) * wavelet(0, 0.1),
}


def at_snr(wave, snr):
    power = (np.abs(fft.rfft(wave)) ** 2 / CURVE(F))[BAND[0] * SECONDS : BAND[1] * SECONDS]
    return wave * snr / np.sqrt(4 * power.sum() / (RATE * TIME.size))


def peak(strain, template):
    snr = wavpsd.NoiseModel(strain, RATE).snr(template, BAND)
    return np.abs(snr[(WHEN - 1) * RATE : (WHEN + 1) * RATE]).max()


@pytest.fixture(scope="module")
def noise():
    return testing.noise(CURVE, SECONDS, 1, RATE)


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("snr", [10, 30, 300])
def test_a_template_keeps_the_snr_of_its_own_signal(noise, name, snr):
    turn = np.exp(1j - 2j * np.pi * F * 0.4 / RATE)  # another phase, at a time between samples
    found = peak(noise + fft.irfft(fft.rfft(at_snr(SHAPES[name], snr)) * turn), SHAPES[name])
    # The nearest sample misses up to 6% of the broadest of these.
    assert 0.9 * snr - 3 < found < 1.05 * snr + 3


def test_a_glitch_that_the_template_does_not_fit_is_still_weighted_down(noise):
    glitch = at_snr(SHAPES["white burst"], 100)
    assert peak(noise + glitch, SHAPES["blip"]) < 6


@pytest.fixture(scope="module")
def long_noise():
    return testing.noise(CURVE, 136, 3, RATE)


@pytest.mark.parametrize(("order", "notch"), [(2, (93.5, 94.5)), (4, (59, 61)), (1, (70, 76))])
def test_the_variance_is_one_in_notched_data_and_a_signal_survives(long_noise, order, notch):
    wave = _changing.binary(CURVE, (30, 30), 7, 1, 8 * RATE, RATE)
    strain = long_noise.copy()
    strain[60 * RATE : 68 * RATE] += 30 * wave
    sos = signal.butter(order, notch, "bandstop", fs=RATE, output="sos")
    notched = signal.sosfiltfilt(sos, strain)[4 * RATE : -4 * RATE]
    snr = np.abs(wavpsd.NoiseModel(notched, RATE).snr(wave, (25, 400)))
    assert np.median(snr[snr > 0] ** 2) / np.log(4) == pytest.approx(1, abs=0.05)
    assert snr.max() > 0.9 * 30 - 3


@pytest.mark.parametrize("rate", [0.2, RATE])
@pytest.mark.parametrize("ringing", [0.05, 1.0])
def test_a_frequency_series_keeps_its_ringdown(noise, rate, ringing):
    wave = np.exp(np.minimum(TIME / 0.05, -TIME / ringing)) * np.cos(
        2 * np.pi * (90 + 20 * TIME) * TIME
    )
    ring = np.roll(wave[(WHEN - 4) * RATE : (WHEN + 12) * RATE], -4 * RATE)
    template = FrequencySeries(fft.rfft(ring), df=rate / ring.size)
    model = wavpsd.NoiseModel(noise + at_snr(wave, 20), rate)
    snr = np.abs(model.snr(template, np.multiply(BAND, rate / RATE)))
    assert snr.max() == pytest.approx(20, abs=3)
    assert abs(snr.argmax() - WHEN * RATE) < 4


def test_slow_data_are_treated_as_the_same_samples_at_a_detectors_rate(noise):
    strain = noise + at_snr(wavelet(60, 0.01, -9), 50)
    strain[5 * RATE : 6 * RATE] *= 0.3
    fast, slow = (wavpsd.NoiseModel(strain, rate) for rate in (RATE, RATE / 4096))
    np.testing.assert_allclose(slow.stationary.values, 4096 * fast.stationary.values, rtol=1e-6)
    np.testing.assert_allclose(slow.stationary.excluded, 4096 * np.array(fast.stationary.excluded))
    snrs = fast.snr(SHAPES["blip"], BAND), slow.snr(SHAPES["blip"], np.divide(BAND, 4096))
    assert np.std(snrs[0] - snrs[1]) < 0.05
