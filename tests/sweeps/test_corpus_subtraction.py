"""Subtraction, and the diagnostics of what it leaves, are sound on every stretch of real noise."""

import warnings

import numpy as np
import pytest

import wavpsd
from cli_tools import succeed
from real_noise import BAND, SHARES, level, quiet_welch, stretches
from wavpsd import diagnostics

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning"),
]


def check_subtraction(strain, spectrum):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*merger")
        if spectrum.duration < 32:
            warnings.filterwarnings("ignore", ".*too short to tell")
        result = wavpsd.subtract_transients(strain, spectrum=spectrum)
    before, after = (wavpsd.whiten(x, spectrum=spectrum).value for x in (strain, result.cleaned))
    assert np.sum(after**2) <= 1.001 * np.sum(before**2)
    outside = np.ones(strain.size, dtype=bool)
    for start, end in result.times:
        outside &= (strain.times.value < start - 1e-5) | (strain.times.value > end)
    np.testing.assert_array_equal(result.cleaned.value[outside], strain.value[outside])
    return result.cleaned


def check_diagnostics(strain, spectrum):
    assert 0.9 < diagnostics.held_out(strain, spectrum=spectrum, bands=BAND).power < 1.3
    assert 0.9 < diagnostics.cross_validate(strain, folds=2, bands=BAND).power < 1.5
    residuals = diagnostics.residuals(strain, spectrum=spectrum, band=BAND).values
    assert abs(np.median(residuals) - 0.21) < 0.3  # the median of the Gumbel noise
    assert np.isfinite(diagnostics.decompose(strain).smoothed).all()
    assert 0 < diagnostics.quality_factor(spectrum) < 1
    for transform in ("wdm", "packets"):
        values = wavpsd.evolutionary_spectrum(strain, transform=transform).values
        assert 0 < np.nanmedian(values) <= np.nanmax(values) < np.inf


def check_verb(source, welch, folder):
    succeed("clean", *source, "-o", folder / "clean.hdf", "--no-model", "--no-picture")
    succeed("estimate", folder / "clean.hdf", "--segment-duration", 4, "-o", folder / "psd.txt")
    assert level(np.loadtxt(folder / "psd.txt")[:, 1], welch) == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("share", range(SHARES))
def test_every_subtraction_is_sound(share, tmp_path, subtests):
    for path, strain, channel in stretches(share):
        with subtests.test(path.stem):
            model = wavpsd.NoiseModel(strain)
            assert all(np.isfinite(transient).all() for transient in model.transients)
            check_diagnostics(check_subtraction(strain, model.stationary), model.stationary)
            check_verb((path, *channel), quiet_welch(strain), tmp_path)
