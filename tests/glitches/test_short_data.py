"""A glitch that hides under the spectrum of short strain is warned of, and noise is not."""

import warnings

import numpy as np
import pytest
from gwpy.timeseries import TimeSeries

import real_data
import wavpsd
from wavpsd import testing

RATE = 1024
WARNING = "too short to tell all such from the noise"

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_noise_and_a_blip_give_no_warning():
    for seed in range(6):
        strain = testing.noise(testing.detector, 8, seed, RATE)
        strain += testing.burst(testing.detector, 8, 4, 30 * (seed % 2) + 1, 120, 0.01, RATE)
        assert len(wavpsd.subtract_transients(strain, RATE).transients) == seed % 2


def test_the_remedies_end_the_warning():
    strain = testing.noise(testing.detector, 32, 0, RATE)
    for time in (2, 6):
        strain += testing.burst(testing.detector, 32, time, 60, 40, 0.5, RATE)
    with pytest.warns(UserWarning, match=f"near (39|40|41) Hz.*{WARNING}"):
        wavpsd.subtract_transients(strain[: 8 * RATE], RATE)
    whole = wavpsd.subtract_transients(strain, RATE)
    part = wavpsd.subtract_transients(strain[: 8 * RATE], RATE, spectrum=whole.spectrum)
    for result in (whole, part):
        np.testing.assert_allclose([each.time for each in result.transients], [2, 6], atol=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "first", "seconds"),
    [
        ("GW190519_153544-V1", 75264, 8),  # a line jumps, and nothing of that is found
        ("GW190519_153544-V1", 74444, 16),
        ("GW190514_065416-L1", 28774, 8),  # two arches raise the PSD a thousandfold
        ("GW191109_010717-H1", 44288, 16),
    ],
)
def test_real_glitches_that_hide_are_warned_of(name, first, seconds):
    strain = TimeSeries.read(real_data.path(f"corpus/{name}.hdf5"))
    with warnings.catch_warnings(record=True, action="always") as caught:
        wavpsd.subtract_transients(strain[first : first + round(seconds / strain.dt.value)])
    assert any(WARNING in str(each.message) for each in caught)
