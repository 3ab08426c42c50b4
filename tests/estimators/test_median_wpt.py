"""The packet transform and the median-wpt estimator."""

import tracemalloc

import numpy as np
import pytest
import pywt

import real_data
import wavpsd
from wavpsd import testing
from wavpsd._transforms import packets

RATE = testing.RATE


def estimate(strain, rate=RATE, **options):
    return wavpsd.estimate(strain, rate, "median-wpt", **options)


def level_between(spectrum, low, high):
    return spectrum.values[(spectrum.frequencies >= low) & (spectrum.frequencies <= high)].mean()


@pytest.mark.parametrize(
    ("wavelet", "level", "bins"), [("sym20", 11, 6), ("db4", 3, 5), ("coif2", 4, 2**14)]
)
def test_nodes_are_those_of_pywavelets_in_frequency_order(wavelet, level, bins):
    series = np.random.default_rng(0).normal(size=bins << level)
    tree = pywt.WaveletPacket(series, wavelet, "periodization", maxlevel=level)
    expected = [node.data for node in tree.get_level(level, "freq")]
    nodes = packets.packets_of(series, pywt.Wavelet(wavelet), level)
    np.testing.assert_allclose(nodes, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("wavelet", "level", "bins"), [("sym20", 11, 6), ("db4", 3, 5), ("coif2", 2, 20_000)]
)
def test_splitting_the_transform_gives_the_same_packets(wavelet, level, bins):
    real, imaginary = np.random.default_rng(0).normal(size=(2, bins << level))
    filters = pywt.Wavelet(wavelet)
    rows = packets.split_transform(np.fft.fft(real + 1j * imaginary, norm="ortho"), filters, level)
    expected = [packets.packets_of(part, filters, level) for part in (real, imaginary)]
    np.testing.assert_allclose(
        rows[packets.frequency_order(level)], expected[0] + 1j * expected[1], atol=1e-11
    )


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["default", "paper"])
@pytest.mark.parametrize(("count", "level"), [(4011, 6), (40009, 9), (2**14, 10), (2**17, 4)])
def test_white_noise_has_its_level_with_few_time_bins_or_many(count, level, preset):
    # The median of n squared normals has a relative variance of 5.4 / n: here, 0.23% in all.
    draws = np.random.default_rng(count).normal(size=(2**20 // count, count))
    levels = [estimate(x, 2, level=level, preset=preset).values.mean() for x in draws]
    assert np.mean(levels) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("seconds", [32, 256])
def test_the_default_is_the_papers_wavelet_and_level_on_its_data(seconds):
    spectrum = estimate(np.random.default_rng(0).normal(size=seconds * RATE))
    assert (spectrum.options["wavelet"], spectrum.options["level"]) == ("sym20", 11)
    assert spectrum.frequencies[-1] == RATE / 2


def test_the_default_has_about_half_the_published_variance():
    strain = np.random.default_rng(0).normal(size=32 * RATE)
    assert estimate(strain).values.var() < 0.65 * estimate(strain, preset="paper").values.var()


def test_a_line_is_mirrored_about_a_split_unless_prewhitened():
    line = testing.with_lines(np.ones_like, [(499.5, 0.05, 1e5)])
    strain = testing.noise(line, 64, seed=0)
    published, default = estimate(strain, preset="paper"), estimate(strain)
    assert level_between(published, 524, 525) > 100
    assert level_between(default, 524, 525) < 2
    for spectrum in published, default:
        assert spectrum.frequencies[spectrum.values.argmax()] == pytest.approx(499.5, abs=0.5)


@pytest.mark.parametrize("band", [(21, 23), (524, 525), (1565, 1568)])
def test_the_papers_false_lines_show_in_real_data(band):
    strain = real_data.strain(real_data.L1_GW170817)
    welch = wavpsd.Spectrum(*testing.median_welch(strain))
    assert level_between(estimate(strain, preset="paper"), *band) > 4 * level_between(welch, *band)
    assert level_between(estimate(strain), *band) < 2 * level_between(welch, *band)


@pytest.mark.slow
def test_the_seismic_wall_does_not_leak_into_the_band_above_it():
    # 20 bands of 254 bins in 8 draws give a standard error of 1.2%.
    spectra = [estimate(testing.noise(testing.bucket, 128, seed)) for seed in range(8)]
    band = slice(40, 81)
    ratios = [s.values[band] / testing.bucket(s.frequencies[band]) for s in spectra]
    assert np.mean(ratios) == pytest.approx(1, abs=0.04)


@pytest.mark.slow
def test_a_loud_glitch_barely_moves_it():
    noise = testing.noise(testing.detector, 128, seed=1)
    glitch = testing.burst(testing.detector, 128, time=50, snr=1000)
    before, after = (level_between(estimate(x), 80, 120) for x in (noise, noise + glitch))
    assert 1 <= after / before < 1.25
    assert np.var(glitch) > 10 * before * 40


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_noiseless_data_give_a_positive_spectrum():
    square_wave = np.tile([1.0, -1.0], 2**11)
    for preset in "default", "paper":
        spectrum = estimate(square_wave, wavelet="haar", level=6, preset=preset)
        assert spectrum.values.argmax() >= spectrum.values.size - 2


@pytest.mark.slow
def test_memory_stays_under_five_times_the_input():
    strain = np.random.default_rng(0).normal(size=2**20)
    estimate(strain[:4096])
    tracemalloc.start()
    try:
        estimate(strain)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 5 * strain.nbytes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 11}, r"level 11 needs at least 32768 samples \(8 s\)"),
        ({"level": 0}, "level must be from 1 to"),
        ({"level": 1000}, "level must be from 1 to"),
        ({"wavelet": "sym21"}, "unknown wavelet 'sym21'"),
        ({"wavelet": "bior3.3"}, "does not conserve power"),
        ({"wavelet": "dmey"}, "does not conserve power"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        estimate(np.random.default_rng(0).normal(size=RATE), **options)
