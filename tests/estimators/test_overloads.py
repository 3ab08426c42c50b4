"""Lock losses, steps, bad samples and padding, of any size, leave the default estimate alone."""

import numpy as np
import pytest
from scipy import fft, signal

import real_data
import wavpsd
from wavpsd import testing
from wavpsd._drift.band_power import measure
from wavpsd._input.strain import check_strain

RATE, SECONDS, WHEN = 1024, 32, 11
SNRS = 10.0 ** np.array([1, 2, 2.5, 3, 3.5, 4, 5, 6, 8, 10, 12])
OCTAVES = 20 * 2 ** np.arange(5)
SHAPES = {
    "pulse": lambda t: np.exp(-((t / 0.004) ** 2)),
    "step": lambda t: 1.0 * (t >= 0),
    "spike": lambda t: 1.0 * (t == 0),
    "ringing": lambda t: np.exp(-np.abs(t) / 0.1) * np.cos(2 * np.pi * 70 * t) * (t >= 0),
    "roar": lambda t: np.random.default_rng(0).normal(size=t.size) * (t >= 0) * (t < 4),
}


@pytest.fixture(scope="module")
def noise():
    return testing.noise(testing.detector, SECONDS, 5, RATE)


def unit_transient(name):
    """One of SNR 1 above 20 Hz. Its differences are transformed, so that a step has one edge."""
    shape = SHAPES[name](np.arange(SECONDS * RATE) / RATE - WHEN)
    f = fft.rfftfreq(shape.size, 1 / RATE)[20 * SECONDS :]
    size = np.abs(fft.rfft(np.diff(shape, prepend=0)))[20 * SECONDS :] / np.sin(np.pi * f / RATE)
    return shape / np.sqrt(np.sum(size**2 / testing.detector(f)) / (RATE * shape.size))


def error(frequencies, ratio):
    """The log of the median ratio, in the octave where that is furthest from 1."""
    octave = np.searchsorted(OCTAVES, frequencies)
    return max(abs(np.log(np.median(ratio[octave == k]))) for k in range(1, OCTAVES.size))


def our_error(spectrum, truth=testing.detector):
    return error(spectrum.frequencies, spectrum.values / truth(spectrum.frequencies))


def is_listed(spectrum, time):
    return any(start <= time <= end for start, end in spectrum.excluded)


@pytest.mark.parametrize("name", SHAPES)
def test_it_is_as_robust_as_median_welch_at_every_loudness(noise, name):
    transient = unit_transient(name)
    for snr in SNRS:
        strain = noise + snr * transient
        spectrum = wavpsd.estimate(strain, RATE)
        f, welch = signal.welch(strain, RATE, nperseg=4 * RATE, average="median")
        # The lowest octave has 640 values, so its level scatters by 4%.
        assert our_error(spectrum) < max(error(f, welch / testing.detector(f)), 0.12), snr
        assert snr < 300 or is_listed(spectrum, WHEN + 0.01), snr
        assert sum(end - start for start, end in spectrum.excluded) < 7


@pytest.mark.parametrize("method", ["median-wdm", "median-wpt"])
@pytest.mark.parametrize("name", ["pulse", "step", "spike"])
def test_the_medians_cut_overloads_out_too(noise, method, name):
    for snr in (1e4, 1e7, 1e12):
        spectrum = wavpsd.estimate(noise + snr * unit_transient(name), RATE, method)
        assert our_error(spectrum) < 0.2, snr
        assert is_listed(spectrum, WHEN), snr


@pytest.mark.parametrize("value", [1e-23, 1e-20, 1e-15, 42.0])
@pytest.mark.parametrize("span", [(0, 4), (10, 14), (12, 32), (10, 10.05)])
def test_padding_is_left_out(noise, value, span):
    strain = noise.copy()
    strain[round(span[0] * RATE) : round(span[1] * RATE)] = value
    spectrum = wavpsd.estimate(strain, RATE)
    assert our_error(spectrum) < 0.2
    assert is_listed(spectrum, span[0] + 0.01)
    assert is_listed(spectrum, span[1] - 0.01)


@pytest.mark.parametrize("value", [1.0, -3e38, 1e100])
@pytest.mark.parametrize("index", [0, 100, WHEN * RATE, -1])
def test_a_bad_sample_does_not_round_the_noise_away(noise, value, index):
    strain = noise.copy()
    strain[index] = value
    assert our_error(wavpsd.estimate(strain, RATE)) < 0.12


def test_a_loud_overload_does_not_hide_a_lesser_one(noise):
    strain = (
        noise + 1e12 * unit_transient("spike") + 500 * np.roll(unit_transient("roar"), 9 * RATE)
    )
    spectrum = wavpsd.estimate(strain, RATE, exclude=[(2, 3)])
    assert our_error(spectrum) < 0.15
    assert all(is_listed(spectrum, time) for time in (2.5, WHEN, WHEN + 11))
    assert not any(is_listed(spectrum, time) for time in (6, WHEN + 4, WHEN + 17))
    assert spectrum.duration < SECONDS - 5


@pytest.mark.parametrize("name", ["pulse", "step", "spike"])
@pytest.mark.parametrize("snr", [1e4, 1e5, 1e8, 1e12])
def test_an_overload_raises_the_level_only_at_its_own_time(noise, name, snr):
    strain = noise + snr * unit_transient(name)
    model = wavpsd.NoiseModel(strain, RATE)
    assert our_error(model.at(WHEN + 2, WHEN + 6)) < 0.2
    assert our_error(model.at(WHEN - 6, WHEN - 2)) < 0.2
    bands = measure(check_strain(strain, RATE), model.stationary, None, 0, strain.size)
    assert bands.power[:, np.searchsorted(bands.times, WHEN)].max() > min(snr**2 / 1000, 1e10)


@pytest.mark.parametrize("name", ["pulse", "step", "spike"])
def test_a_lock_loss_in_raw_strain(name):
    strain = real_data.strain(real_data.H1_GW150914)
    clean = wavpsd.estimate(strain, 4096)
    for size in (1e-18, 1e-15, 1e-9):
        broken = strain + size * SHAPES[name](np.arange(strain.size) / 4096 - WHEN)
        spectrum = wavpsd.estimate(broken, 4096)
        assert our_error(spectrum, lambda f: np.interp(f, clean.frequencies, clean.values)) < 0.08
        assert is_listed(spectrum, WHEN)
