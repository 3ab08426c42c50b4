"""A ringdown's SNR under the autocovariance of filtered strain."""

import numpy as np
import pytest
from scipy import linalg, signal

import real_data
import wavpsd

pytestmark = pytest.mark.filterwarnings("error")
RATE, COUNT = 4096, 820
TIMES = np.arange(COUNT) / RATE
# Each filter, the band that it leaves unchanged, and a mode that it inflates.
FILTERS = {
    "high-pass": ((8, 20, "highpass"), (28, 1600), 66),
    "gentle high-pass": ((4, 20, "highpass"), (35, 1600), 66),
    "low-pass": ((8, 500, "lowpass"), (15, 380), 250),
    "band-pass": ((8, [25, 500], "bandpass"), (35, 380), 125),
}


def mode(frequency, times=TIMES):
    return np.exp(-np.abs(times) * frequency / 1.25) * np.cos(2 * np.pi * frequency * times)


def norm(waveform, covariance):
    return np.sqrt(waveform @ linalg.solve_toeplitz(covariance, waveform))


def filtered(samples, design):
    return signal.sosfiltfilt(signal.butter(*design, fs=RATE, output="sos"), samples)[RATE:-RATE]


@pytest.fixture(scope="module")
def strain():
    return real_data.strain(real_data.H1_GW150914)


@pytest.mark.parametrize("kind", FILTERS)
def test_a_filter_is_warned_of_and_the_band_mends_it(strain, kind):
    design, band, frequency = FILTERS[kind]
    template = mode(frequency)
    honest = norm(template, wavpsd.estimate(strain, RATE).autocovariance(COUNT))
    spectrum = wavpsd.estimate(filtered(strain, design), RATE)
    with pytest.warns(RuntimeWarning) as caught:
        inflated = spectrum.autocovariance(COUNT)
    assert "inflates the SNR" in str(caught[0].message)
    assert norm(template, inflated) > 1.1 * honest

    safe = spectrum.autocovariance(COUNT, band)
    assert 0.6 * honest < norm(template, safe) < 1.05 * honest
    # What the filter does to a signal that rings up and down no longer shows.
    seen = filtered(mode(frequency, np.arange(-2 * RATE, 2 * RATE) / RATE), design)[RATE:][:COUNT]
    assert norm(seen - template, safe) < 0.03 * norm(template, safe)


def test_a_band_that_takes_in_the_filters_edge_is_warned_of(strain):
    spectrum = wavpsd.estimate(filtered(strain, (8, [30, 500], "bandpass")), RATE)
    with pytest.warns(RuntimeWarning, match=r"removed the noise from [56]\d\d Hz"):
        spectrum.autocovariance(COUNT, (40, 700))
    with pytest.raises(ValueError, match="holds no noise from 1 to 5 Hz"):
        spectrum.autocovariance(COUNT, (1, 5))
    with pytest.raises(ValueError, match="Nyquist"):
        spectrum.autocovariance(COUNT, (30, 5000))


@pytest.mark.parametrize("name", ["L-L1", "H-H1"])
def test_the_filters_of_open_data_are_not_warned_of(name):
    spectrum = wavpsd.estimate(real_data.strain(f"{name}_GWOSC_4KHZ_R1-1264316101-32.hdf5"), RATE)
    ((low, high),) = spectrum.stop_bands  # the roll-off to Nyquist is no notch
    assert low == 0 < high < 10
    assert spectrum.autocovariance(COUNT)[0] > 0
