"""The template is LALSimulation's waveform, and its harmonics lie where the higher modes do."""

import numpy as np
import pytest

from wavpsd._input.binaries import Binary, seconds_before
from wavpsd._signals.template import Template

STEP = 1 / 192
FREQUENCIES = np.arange(round(20 / STEP), round(700 / STEP)) * STEP


def match(binary, transform):
    """The overlap at the best time and phase, under a rough design curve."""
    exact = 1e21 * binary.transform(STEP, 15, round(700 / STEP))[-FREQUENCIES.size :]
    weight = 1 / (1 + (40 / FREQUENCIES) ** 4 + (FREQUENCIES / 250) ** 2)
    overlaps = np.fft.ifft(exact * transform.conj() * weight, 2**21, norm="forward")
    norms = np.sum(np.abs(exact) ** 2 * weight) * np.sum(np.abs(transform) ** 2 * weight)
    return np.abs(overlaps).max() / np.sqrt(norms)


@pytest.mark.parametrize(
    ("masses", "spin"), [((36, 29), 0.2), ((1.4, 1.3), 0), ((20, 3), -0.5), ((200, 150), 0.9)]
)
def test_the_table_gives_imrphenomd(masses, spin):
    binary = Binary(*masses, 0, (0, 0, spin) * 2)
    assert match(binary, Template.like(binary).transform(FREQUENCIES, 0)) > 0.9995


@pytest.mark.parametrize(
    ("masses", "tides"),
    [((1.4, 1.4), (1500, 1500)), ((2, 1.1), (30, 4000))],
)
def test_tides_have_the_sign_and_size_of_a_tidal_model(masses, tides):
    binary = Binary(*masses, 0, tides=tides, approximant="IMRPhenomD_NRTidalv2")
    tidal = Template.like(binary)
    with_tides, without = (
        match(binary, each.transform(FREQUENCIES, 0)) for each in (tidal, tidal._replace(tides=0))
    )
    assert 1 - with_tides < (1 - without) / 5


def test_a_neutron_stars_tides_count_for_little_beside_a_black_hole():
    binary = Binary(6.3, 1.55, 0, tides=(0, 1000), approximant="IMRPhenomD_NRTidalv2")
    assert match(binary, Template.like(binary).transform(FREQUENCIES, 0)) > 0.999


def test_the_third_harmonic_makes_up_most_of_what_the_main_one_lacks():
    binary = Binary(20, 4, 0, inclination=np.pi / 2, approximant="IMRPhenomHM")
    main, third = (
        match(binary, Template.like(binary).transform(FREQUENCIES, 0, m)) for m in (2, 3)
    )
    assert third**2 > 0.6 * (1 - main**2) > 0.02


def test_the_track_is_the_newtonian_one_long_before_the_merger():
    frequencies = np.array([15.0, 20.0])
    times, durations = Template(1.2, time=500.0).track(frequencies)
    before = seconds_before(1.2, frequencies)
    np.testing.assert_allclose(500 - times, before, rtol=0.03)
    np.testing.assert_allclose(durations**2, 8 / 3 * before / frequencies / (4 * np.pi), rtol=0.1)
