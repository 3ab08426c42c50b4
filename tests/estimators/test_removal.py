"""Holes in the WDM plane, and their kernels against plain NumPy."""

import numpy as np
import pytest
from scipy import signal

import _wavpsd_kernels.holes
import wavpsd
from wavpsd import testing
from wavpsd._transforms.fourier import tapered_transform
from wavpsd._transforms.layout import Layout
from wavpsd._transforms.wdm import analyse
from wavpsd.estimators.adaptive.inpainting import inpaint
from wavpsd.estimators.adaptive.pilot import Pilot


def prepared(seconds=64, rate=1024):
    strain = testing.noise(testing.detector, seconds, 0, rate)
    layout = Layout(strain.size)
    transform = tapered_transform(strain, layout.edge, layout.length)
    return transform, Pilot(transform, layout, rate), layout.search.window


def test_the_pilots_gain_is_geometric_between_its_channels():
    transform, pilot, _ = prepared(8)
    logs = -pilot.log_floor / 2 - pilot.log_height
    knots = np.arange(logs.size) * pilot.bins_per_channel
    gain = np.exp(np.interp(np.arange(transform.size), knots, logs))
    np.testing.assert_allclose(pilot.whiten(transform), transform * gain, rtol=1e-5, atol=1e-30)


@pytest.mark.parametrize("bins", [5, 120])
def test_inpainting_empties_a_hole_and_carries_the_lines_through(bins):
    transform, pilot, window = prepared()
    before = analyse(pilot.whiten(transform), window)
    power = np.abs(transform) ** 2
    holes = np.zeros(before.shape, dtype=bool)
    holes[:, 100 : 100 + bins] = True
    inpaint(transform, pilot.whiten(transform), pilot, holes, window)
    after = analyse(pilot.whiten(transform), window)
    assert after[holes].std() < 0.1
    assert np.mean(after[~holes] ** 2) < 1.01 * np.mean(before[~holes] ** 2)
    # The lines hold most of the power above the seismic wall, and zeroing would take theirs too.
    kept = np.sum(np.abs(transform[2000:]) ** 2) / power[2000:].sum()
    assert 1 - 0.6 * bins / window.size < kept < 1.02


def test_a_blip_briefer_than_any_tile_is_left_out_of_long_data():
    noise = np.random.default_rng(5).normal(size=2**16)
    assert Layout(noise.size).steps[0] == 32
    blip = np.zeros(noise.size)
    blip[30_000] = 40  # its SNR, which would add 2.4% to the power
    clean, spoilt = (wavpsd.estimate(x, 1024) for x in (noise, noise + blip))
    ((start, end),) = spoilt.excluded
    assert start < 30_000 / 1024 < end
    # The hole is 1% of the data, whose power scatters by 0.06% of the whole.
    assert spoilt.values.mean() / clean.values.mean() == pytest.approx(1, abs=0.003)


def test_sums_along_tracks_are_those_of_numpy():
    draw = np.random.default_rng(0)
    values = draw.normal(size=(7, 24)).astype(np.float32)
    sums = np.pad(np.cumsum(values, axis=1)[:, 1::2], ((0, 0), (15, 0)))
    sums = np.pad(sums, ((0, 0), (0, 3)), "edge")
    first, last = places = draw.integers(0, 16, (2, 4, 7)).astype(np.intp)
    weights = draw.random((4, 7)).astype(np.float32)
    rows, shifts = np.arange(7)[:, None], np.arange(15)
    inside = sums[rows, last[..., None] + shifts] - sums[rows, first[..., None] + shifts]
    np.testing.assert_allclose(
        _wavpsd_kernels.holes.track_sums(values, 2, places, weights, 15),
        np.einsum("ij,ijk->ik", weights, inside),
        atol=1e-5,
    )


def test_ellipses_are_painted_and_cut_at_the_edges():
    holes = np.zeros((12, 20), dtype=np.uint8)
    _wavpsd_kernels.holes.paint(holes, np.array([[1.2, 9.7, 5.1, 3.6]]))
    row, column = np.indices(holes.shape)
    np.testing.assert_array_equal(holes, np.hypot((column - 1.2) / 5.1, (row - 9.7) / 3.6) <= 1)


@pytest.mark.filterwarnings("ignore:the strain does not look like")
def test_bare_tones_gain_no_power():
    t = np.arange(3023)
    tones = 3.45 * np.sin(0.4 * np.pi * t + 3.45) + 0.16 * np.sin(0.3 * np.pi * t + 0.16)
    spectrum = wavpsd.estimate(tones, 4096)
    total = np.trapezoid(spectrum.values, spectrum.frequencies)
    assert total == pytest.approx(tones.var(), rel=0.05)


def test_a_burst_on_a_line_does_not_become_its_skirt():
    time = np.arange(16 * 1024) / 1024
    noise = np.random.default_rng(3).normal(size=time.size)
    line = 30 * np.cos(2 * np.pi * 150 * time)
    quiet = wavpsd.estimate(noise + line, 1024)
    bursting = wavpsd.estimate(noise + line * (1 + np.exp(-(((time - 8) / 0.4) ** 2)) / 3), 1024)
    skirt = np.abs(np.abs(quiet.frequencies - 150) - 1) < 0.2
    # The burst's own power there is 40 times the noise's.
    assert np.mean(bursting.values[skirt] / quiet.values[skirt]) < 4


def test_a_line_from_short_data_is_not_spread_twice():
    window, ratios = signal.get_window(("tukey", 0.2), 4096), []
    for seed, frequency in enumerate(np.linspace(200, 200.25, 8, endpoint=False)):
        line = np.cos(2 * np.pi * frequency * np.arange(4096) / 1024 + seed)
        noise = np.random.default_rng(seed).normal(size=4096)
        estimate = wavpsd.estimate(noise + line, 1024).for_segment(window).values
        truth = signal.periodogram(line, 1024, window)[1]
        ratios.append(estimate[truth.argmax()] / truth.max())
    assert np.mean(ratios) > 0.7
