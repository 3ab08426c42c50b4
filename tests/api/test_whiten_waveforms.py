"""With a given spectrum, whitening is linear, so a waveform keeps its SNR."""

import functools

import numpy as np
import pytest
from pycbc.waveform import get_td_waveform
from scipy import fft, signal

import wavpsd
from wavpsd import testing

RATE, SECONDS = 1024, 16
TIMES = np.arange(SECONDS * RATE) / RATE
GRID = fft.rfftfreq(TIMES.size, 1 / RATE)
TRUE = wavpsd.Spectrum(GRID, testing.detector(GRID))
NOISE = testing.noise(testing.detector, SECONDS, 0, RATE)
norm = np.linalg.norm


def merger(end, **parameters):
    plus, _ = get_td_waveform(delta_t=1 / 4096, f_lower=12, inclination=1.2, **parameters)
    samples = signal.resample_poly(plus.taper_timeseries("start").numpy(), 1, 4)
    return np.pad(samples, (TIMES.size, TIMES.size - round(end * RATE)))[-TIMES.size :]


def envelope(time, width):
    return np.exp(-(((TIMES - time) / width) ** 2))


WAVEFORMS = {
    "heavy": lambda: merger(10, approximant="IMRPhenomT", mass1=100, mass2=100),
    "precessing, at the end": lambda: merger(
        16, approximant="IMRPhenomXPHM", mass1=80, mass2=20, spin1x=0.8
    ),
    "two bursts": lambda: (envelope(0.3, 0.02) + envelope(9, 0.1)) * np.sin(600 * TIMES),
    "noise burst": lambda: envelope(8, 0.2) * np.random.default_rng(1).normal(size=TIMES.size),
    "one sample": lambda: 1.0 * (TIMES == 5),
}


@functools.cache
def waveform(name, snr=300):
    samples = WAVEFORMS[name]()
    power = np.abs(fft.rfft(samples)) ** 2 / TRUE.values
    return samples * snr / np.sqrt(4 * power.sum() / (RATE * samples.size))


def whiten(samples, spectrum=TRUE, **options):
    return wavpsd.whiten(samples, RATE, spectrum=spectrum, **options)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", WAVEFORMS)
def test_a_waveform_keeps_its_snr_and_adds_to_noise_and_to_other_waveforms(name):
    own, other = waveform(name), waveform("heavy")[::-1]
    white = whiten(own)
    assert norm(white) == pytest.approx(300, rel=0.01)
    assert norm(whiten(NOISE + own) - whiten(NOISE) - white) < 1e-3 * 300
    assert norm(whiten(other + own) - whiten(other) - white) < 1e-3 * 300


@pytest.mark.parametrize("factor", [0, -1e-9, 1e21])
@pytest.mark.filterwarnings("ignore:the whitened strain has a typical size")
def test_the_result_is_in_proportion_to_the_input(factor):
    for samples in (waveform("precessing, at the end"), NOISE):
        white = whiten(samples)
        assert norm(whiten(factor * samples) - factor * white) <= 1e-6 * norm(factor * white)


def test_a_noise_model_and_excluded_times_serve_a_waveform_too():
    own = waveform("two bursts")
    assert norm(whiten(own, wavpsd.NoiseModel(NOISE, RATE))) == pytest.approx(300, rel=0.05)
    white = whiten(own, exclude=iter([(8, 10)]))
    assert not white[8 * RATE : 10 * RATE].any()
    assert norm(white) == pytest.approx(norm(whiten(own)[:RATE]), rel=0.01)


def test_a_waveform_is_checked_as_strain_is():
    with pytest.raises(ValueError, match=r"NaN from 1\.0 to"):
        whiten(np.where(TIMES == 1, np.nan, waveform("heavy")))
