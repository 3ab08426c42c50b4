"""Every feature takes and refuses the same input as `wavpsd.estimate`, and loads on demand."""

import subprocess
import sys

import numpy as np
import pytest

import wavpsd
from wavpsd import diagnostics

RATE = 256
FLAT = wavpsd.Spectrum([0, RATE / 2], [1e6 * 2 / RATE] * 2)
FEATURES = {
    "whiten": lambda x: wavpsd.whiten(x, RATE),
    "evolutionary_spectrum": lambda x: wavpsd.evolutionary_spectrum(x, RATE).values,
    "subtract_transients": lambda x: wavpsd.subtract_transients(x, RATE).cleaned,
    "held_out": lambda x: diagnostics.held_out(x, RATE, spectrum=FLAT).power,
    "cross_validate": lambda x: diagnostics.cross_validate(x, RATE).power,
    "residuals": lambda x: diagnostics.residuals(x, RATE).values,
    "decompose": lambda x: diagnostics.decompose(x, RATE).smoothed,
}
EVERY_FEATURE = pytest.mark.parametrize("feature", FEATURES.values(), ids=FEATURES)


def counts():
    values = np.random.default_rng(0).normal(scale=1000, size=4011).round()
    values[2000] = 32000
    return values


@EVERY_FEATURE
def test_narrow_types_give_the_float64_answer_and_are_not_modified(feature):
    for given in counts().astype(np.int16), (counts() * 1e-25).astype(np.float32):
        given.flags.writeable = False
        result = feature(given)
        assert np.isfinite(result).all()
        np.testing.assert_array_equal(result, feature(given.astype(float)))


@EVERY_FEATURE
def test_bad_strain_is_refused_with_its_cause(feature):
    for strain, cause in (
        (np.append(counts(), np.nan), "NaN from"),
        (np.zeros(4096), "all zeros"),
        (counts() * 1j, "complex"),
        (counts().reshape(3, -1), "one-dimensional"),
        (counts()[:10], "too short"),
    ):
        with pytest.raises(ValueError, match=cause):
            feature(strain)


def test_public_names_load_on_demand_and_without_pyplot_or_a_host():
    code = """
import sys, wavpsd
assert "wavpsd._api.whiten" not in sys.modules and set(wavpsd.__all__) <= set(dir(wavpsd))
from wavpsd import *
assert callable(whiten) and callable(diagnostics.held_out) and not hasattr(wavpsd, "whitten")
print(sorted({"matplotlib.pyplot", "gwpy", "pycbc", "bilby"} & set(sys.modules)))
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stdout == "[]\n", result.stderr
