"""Every tool on stationary noise after random filters, resamplings, cut-offs and scales."""

import numpy as np
import pytest
from scipy import linalg

import conditioning
import wavpsd
from wavpsd import diagnostics

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error")]


@pytest.mark.parametrize("seed", range(32))
def test_every_tool_is_right(seed):
    strain, rate, band, curve = conditioning.random_case(seed)
    seconds = strain.size / rate
    # Four standard errors of a mean power over the band, and 1% for the ends.
    tolerance = 0.01 + 4 / np.sqrt(seconds * (band[1] - band[0]))

    model = wavpsd.NoiseModel(strain, rate)
    spectrum = model.stationary
    inside = (spectrum.frequencies > band[0]) & (spectrum.frequencies < band[1])
    level = np.median(spectrum.values[inside] / curve(spectrum.frequencies[inside]))
    assert level == pytest.approx(1, abs=tolerance)
    assert np.diff(spectrum.excluded).sum() < 0.05 * seconds
    linalg.cholesky(linalg.toeplitz(spectrum.autocovariance(256, band)))

    for chosen in (None, band):
        white = wavpsd.whiten(strain, rate, spectrum=spectrum, band=chosen)
        assert white.var() == pytest.approx(1, abs=tolerance + 0.03)
        assert np.abs(white).max() < 6
    for start in (0, 8, 16) if seed < 12 else (0, seconds / 2):
        local = model.at(start, start + 4).values / spectrum.values
        assert np.median(local[inside]) == pytest.approx(1, abs=0.05)
        assert np.abs(np.log(local)).max() < 0.3
    assert wavpsd.whiten(strain, rate, spectrum=model, band=band).var() == pytest.approx(
        1, abs=tolerance + 0.03
    )
    assert not wavpsd.subtract_transients(strain, rate).model.any()
    power = diagnostics.cross_validate(strain, rate, bands=list(band)).power
    assert power == pytest.approx(1, abs=tolerance + 0.02)
