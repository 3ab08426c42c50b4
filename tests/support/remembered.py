"""Spare the tests that put the same strain through several of a host's routes."""

import hashlib

import numpy as np
import pytest

import wavpsd


@pytest.fixture(scope="module")
def remembered_estimates():
    """Have the adapters' calls of `wavpsd.estimate` work out each spectrum only once."""
    estimate, spectra = wavpsd.estimate, {}

    def remembering(strain, *arguments, **options):
        key = hashlib.sha256(np.asarray(strain).tobytes()).digest(), repr((arguments, options))
        if key not in spectra:
            spectra[key] = estimate(strain, *arguments, **options)
        return spectra[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(wavpsd, "estimate", remembering)
        yield
