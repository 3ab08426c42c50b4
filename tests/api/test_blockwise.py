"""A long strain is cleaned in blocks, and no seam shows."""

import itertools

import numpy as np
import pytest

from wavpsd import testing
from wavpsd._api.blockwise import clean_blocks, plan_blocks
from wavpsd._input.binaries import Binary
from wavpsd._input.protect import Grid, Piece, read_protect

RATE, SECONDS, GPS, SEAM = 512, 160, 1_200_000_000, 80
GRID = Grid(GPS, RATE, RATE * SECONDS)
NOISE = testing.noise(testing.detector, SECONDS, 2, RATE)


def blip(time, snr=60):
    return testing.burst(testing.detector, SECONDS, time, snr, 110, 0.02, RATE)


def merger(time):
    samples = Piece(*Binary(30, 30, time).waveform(RATE, 0)).cut(0, GRID.size)
    return testing.scaled_to_snr(samples, testing.detector, 25, RATE)


def snr_of(samples):
    scaled = testing.scaled_to_snr(samples, testing.detector, 1, RATE)
    return np.abs(samples).max() / np.abs(scaled).max()


def cleaned(samples, *arguments):
    blocks = list(clean_blocks(samples, GRID, *arguments))
    clean, model = (
        np.concatenate([getattr(block, name)[: block.settled] for block in blocks])
        for name in ("cleaned", "model")
    )
    np.testing.assert_array_equal(clean, samples - model)
    return model, blocks


@pytest.mark.parametrize("rate", [1, 100.5, 880, 16384])
@pytest.mark.parametrize("seconds", [3, 128, 129, 4096, 99999.5])
def test_cores_tile_the_strain_and_blocks_are_bounded(rate, seconds):
    size = int(rate * seconds)
    blocks = plan_blocks(size, rate)
    assert (blocks[0].core_start, blocks[-1].core_stop) == (0, size)
    for first, second in itertools.pairwise(blocks):
        assert first.start < second.start < first.core_stop == second.core_start < first.stop
    assert max(block.stop - block.start for block in blocks) <= 130 * max(rate, 310)


@pytest.mark.slow
@pytest.mark.parametrize("times", [(SEAM - 16, SEAM, SEAM + 16), (SEAM - 0.01, SEAM + 8)])
def test_a_glitch_on_any_edge_goes_once(times):
    assert plan_blocks(GRID.size, RATE)[0].core_stop == SEAM * RATE
    glitches = sum(map(blip, times))
    model, blocks = cleaned(NOISE + glitches)
    listed = [t.time - GPS for block in blocks for t in block.transients]
    assert listed == pytest.approx(times, abs=0.05)
    # A glitch's model takes the noise of its few tiles with it.
    assert snr_of(model - glitches) < 6 * np.sqrt(len(times))
    far = np.abs(np.arange(GRID.size)[:, None] / RATE - times).min(axis=1) > 3
    assert not model[far].any()


@pytest.mark.slow
@pytest.mark.parametrize("time", [SEAM - 3, SEAM + 0.05])
def test_a_merger_that_two_blocks_see_is_reported_once_or_protected(time):
    _, blocks = cleaned(NOISE + merger(time))
    (candidate,) = (candidate for block in blocks for candidate in block.candidates)
    assert candidate.time == pytest.approx(GPS + time, abs=0.02)

    glitch = blip(time + 0.2)
    model, blocks = cleaned(NOISE + merger(time) + glitch, read_protect(candidate.parameters, GRID))
    assert snr_of(model - glitch) < 7
    assert not any(block.candidates for block in blocks)


@pytest.mark.slow
def test_a_block_of_gaps_is_passed_over():
    samples = NOISE + blip(130)
    samples[: 95 * RATE] = np.nan
    model, (first, second) = cleaned(samples)
    assert first.spectrum is None
    assert [t.time - GPS for t in second.transients] == [pytest.approx(130, abs=0.05)]
    assert np.isfinite(model).all()
