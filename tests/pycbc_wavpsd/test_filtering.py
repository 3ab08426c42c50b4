"""The SNR that a search loses with the PSDs that PyCBC ends up filtering with."""

import functools

import numpy as np
import pytest
from scipy import fft

import pycbc_host as host
import wavpsd
from remembered import remembered_estimates  # noqa: F401  It is a fixture.
from wavpsd import testing

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("remembered_estimates")]

WELCH = "median --psd-segment-length 4 --psd-segment-stride 2"
_uniform = np.random.default_rng(5).uniform
CURVES = {
    "few lines": testing.detector,
    "many lines": testing.with_lines(
        testing.bucket,
        [(_uniform(22, 300), 10 ** _uniform(-2.3, -1), 10 ** _uniform(1, 4.5)) for _ in range(25)],
    ),
}


@functools.cache
def strain(curve):
    return host.noise(256, curve=CURVES[curve])


@functools.cache
def quality(curve, arguments):
    psd = host.from_cli(f"--psd-estimation {arguments}", strain(curve), seconds=64, cutoff=20)
    return testing.filter_quality(psd.sample_frequencies.numpy(), psd.numpy(), CURVES[curve])


@pytest.mark.parametrize("method", wavpsd.methods())
@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize(
    ("truncation", "allowance"),
    # A 4 s filter cannot follow even the true lines. Unless they are widened, Hann's loses 3%.
    [("4", 0.0035), ("4 --invpsd-trunc-method hann", 0.006), ("16", 0.0005)],
)
def test_truncation_costs_only_what_the_filter_must(method, curve, truncation, allowance):
    flags = f"--psd-inverse-length {truncation}"
    loss, variance = quality(curve, f"{method} {flags}")
    whole_loss, whole_variance = quality(curve, method)
    welch_loss, welch_variance = quality(curve, f"{WELCH} {flags}")
    assert loss < whole_loss + allowance
    if method.startswith("wavelet"):
        assert loss < 0.75 * welch_loss
        assert variance == pytest.approx(1, abs=0.01)
    else:
        # The medians only tie with Welch's method.
        assert loss < welch_loss + 0.0015
        assert 0.99 < variance < min(whole_variance + 0.002, welch_variance + 0.005)


@pytest.mark.parametrize("method", wavpsd.methods())
@pytest.mark.parametrize("seconds", [4, 8])
def test_short_unwindowed_segments_need_no_widening(method, seconds):
    """pycbc_inference transforms a short segment with no window, and need not truncate."""
    curve = CURVES["few lines"]
    fine = fft.rfftfreq(256 * host.RATE, 1 / host.RATE)
    high_passed = curve(fine) / (1 + (15 / np.maximum(fine, 1)) ** 16) ** 2

    def snr_variance(arguments):
        psd = host.from_cli(f"--psd-estimation {arguments}", strain("few lines"), seconds).numpy()
        f = np.arange(psd.size) / seconds
        amplitude = np.clip(f / 5 - 4, 0, 1) * np.maximum(f, 20) ** (-7 / 6) * np.exp(-f / 300)
        centred = amplitude * (-1.0) ** np.arange(f.size)
        response = fft.rfft(fft.irfft(centred / psd), 256 * host.RATE)
        actual = np.sum(np.abs(response) ** 2 * high_passed) / 256
        return actual / (np.sum(amplitude**2 / psd) / seconds)

    error, welch_error = abs(snr_variance(method) - 1), abs(snr_variance(WELCH) - 1)
    assert error < (min(0.02, welch_error) if method.startswith("wavelet") else welch_error + 0.005)
