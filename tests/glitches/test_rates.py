"""A candidate's prior follows from what the same detector's other data hold."""

import numpy as np
import pytest

from wavpsd._glitches.rates import GlitchRates, normalised_tiles
from wavpsd._glitches.wavelets import Wavelet

RATE, SECONDS = 1024, 100


def wavelet(time, frequency=25, duration=0.2, snr=6):
    return Wavelet(time * RATE, frequency / RATE, duration * RATE, snr=snr)


def gain(glitches=(), faint=(), tested=None):
    """Return the prior odds of an arch at 50 s, over those in data that hold nothing."""
    both = (GlitchRates(*found, SECONDS * RATE, RATE) for found in ((glitches, faint), ((), ())))
    busy, empty = (each.log_odds(normalised_tiles([tested or wavelet(50)]))[0] for each in both)
    return np.exp(busy - empty)


def test_each_like_glitch_counts_once():
    arches = [[wavelet(time), wavelet(time + 0.3)] for time in range(5, 45, 4)]
    assert gain(arches) == pytest.approx(1 + len(arches) / SECONDS * 60 * 18)
    assert gain(arches, tested=wavelet(50, frequency=100)) == pytest.approx(1)
    assert gain(arches, tested=wavelet(50, duration=0.01)) == pytest.approx(1)


def test_a_candidate_does_not_vouch_for_itself():
    assert gain([[wavelet(50)], [wavelet(51)]]) == pytest.approx(1)


def test_faint_wavelets_count_only_as_far_as_noise_cannot_explain_them():
    times = range(5, 45, 4)
    assert gain(faint=[wavelet(t, snr=5.5) for t in times]) > 0.9 * gain(
        [[wavelet(t)] for t in times]
    )
    # At 400 Hz noise has sixteen times as many places to try, and reaches SNR 5 a few times.
    assert gain(faint=[wavelet(t, 400, snr=5.05) for t in times[:3]], tested=wavelet(50, 400)) < 2
