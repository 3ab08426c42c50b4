"""The batched WDM transform against wdm-transform, and ``median-wdm``'s normalisation."""

import numpy as np
import pytest
from scipy import fft
from wdm_transform.transforms import from_time_to_wdm

import wavpsd
from wavpsd._transforms import wdm


@pytest.mark.parametrize(("nt", "nf", "flat"), [(32, 16, 1 / 3), (30, 4096, 0.05), (250, 6, 0.25)])
def test_coefficients_are_the_librarys(nt, nf, flat):
    series = np.random.default_rng(0).normal(size=nt * nf)
    theirs = np.squeeze(from_time_to_wdm(series, nt=nt, nf=nf, a=flat, d=1.0, dt=1.0)).T
    ours = wdm.analyse(fft.rfft(series), wdm.meyer_window(nt, flat))
    channel, time = np.ogrid[: nf + 1, :nt]
    signs = (-1) ** ((channel + 1) * time)
    np.testing.assert_allclose((signs * ours)[1:-1], theirs[1:-1], atol=1e-9)
    # The library lists each edge channel's coefficients twice, at half the variance.
    edges = np.tile(ours[[0, -1], ::2], 2) / np.sqrt(2)
    np.testing.assert_allclose(edges, theirs[[0, -1]], atol=1e-8)


def test_transform_is_orthogonal():
    series = np.random.default_rng(1).normal(size=64 * 32)
    window = wdm.meyer_window(64)
    coefficients = wdm.analyse(fft.rfft(series), window)
    assert np.sum(coefficients**2) == pytest.approx(series.size * np.sum(series**2))


@pytest.mark.parametrize("bins", [12, 13, 17, 64, 1000])
def test_white_noise_is_at_its_level_with_few_time_bins_or_many(bins):
    channels = 2 ** int(np.log2(2**21 / bins))  # a standard error under 0.25%
    noise = np.random.default_rng(bins).normal(size=bins * channels)
    spectrum = wavpsd.estimate(noise, 2, "median-wdm", band_width=1 / channels)
    assert spectrum.delta_f == 1 / channels
    assert spectrum.values.mean() == pytest.approx(1, abs=0.01)


def test_edge_channels_are_at_the_same_level():
    noise = np.random.default_rng(2).normal(size=2**20)  # a standard error of 0.6%
    values = wavpsd.estimate(noise, 2, "median-wdm", band_width=1 / 4).values
    np.testing.assert_allclose(values, 1, atol=0.02)


def test_band_width_follows_the_duration():
    noise = np.random.default_rng(3).normal(size=2**21)
    short, long = (wavpsd.estimate(noise[: s * 4096], 4096, "median-wdm") for s in (32, 512))
    assert short.delta_f == short.options["band_width"] == 1
    assert 0.2 < long.delta_f < 0.3


def test_a_steady_tone_is_overstated_as_the_manual_says():
    strain = np.random.default_rng(4).normal(size=2**17) + 30 * np.sin(0.7 * np.arange(2**17))
    spectrum = wavpsd.estimate(strain, 4096, "median-wdm")
    power = spectrum.values.sum() * spectrum.delta_f
    assert power / strain.var() == pytest.approx(1 / np.log(2), rel=0.03)
