"""The sum over which glitches are present, beside a sum over every combination."""

import itertools

import numpy as np
import pytest
from scipy import special

from wavpsd._glitches.presence import Overlaps


def unaveraged(with_data, norm):
    return with_data.real - norm / 2


def over_phase(with_data, norm):
    return np.log(special.i0e(np.abs(with_data))) + np.abs(with_data) - norm / 2


def overlaps(taken, seed=0):
    """A signal of SNR 20, and candidates in doubt that each take some of its squared SNR."""
    random, taken = np.random.default_rng(seed), np.array(taken, float)
    changes = -taken + np.sqrt(taken) * random.normal(size=(taken.size, 2)).view(complex)[:, 0]
    odds = random.normal(0, 2, taken.size) - changes.real - taken / 2
    return Overlaps(400 + 10j, 400.0, changes, -taken, odds)


def by_every_combination(found, average):
    rows = np.array(list(itertools.product((0.0, 1.0), repeat=found.log_odds.size)))
    logs = average(*found.given(rows)) + rows @ found.log_odds
    total = special.logsumexp(logs) - special.logsumexp(rows @ found.log_odds)
    return total, special.softmax(logs) @ rows


@pytest.mark.parametrize("average", [None, unaveraged, over_phase])
@pytest.mark.parametrize("taken", [[], [90], [0.1, 60, 2, 40, 0, 30, 0.5, 3, 20]])
def test_it_is_the_sum_over_every_combination(taken, average):
    found = overlaps(taken)
    total, chances = by_every_combination(found, average or unaveraged)
    # Only the phase ties two candidates, by about the root of what they take over the whole norm.
    slack = 0.05 if average is over_phase and len(taken) > 4 else 1e-9
    assert found.log_ratio(average) == pytest.approx(total, abs=slack)
    np.testing.assert_allclose(found.probabilities(average), chances, atol=slack)


def test_a_waveform_defeats_more_candidates_than_are_combined_whatever_its_phase():
    taken, turn = np.full(12, 30.0), np.exp(2j)
    found = Overlaps(400 * turn, 400.0, -taken * turn, -taken, taken / 2 - 12)
    assert found.probabilities(over_phase).max() < 1e-3
    assert found.log_ratio(over_phase) == pytest.approx(
        by_every_combination(found, over_phase)[0], abs=1e-3
    )


def test_draws_follow_the_probabilities():
    found, count = overlaps([0.1, 60, 2, 40, 0, 30]), 1000
    uniforms = np.random.default_rng(0).random((count, 7))
    drawn = np.mean([found.draw(over_phase, row) for row in uniforms], axis=0)
    np.testing.assert_allclose(drawn, found.probabilities(over_phase), atol=4 * 0.5 / count**0.5)


def test_an_average_that_is_nowhere_finite_gives_no_nan():
    total, chances = overlaps([1] * 6).posterior(lambda _, norm: np.full(norm.shape, -np.inf))
    assert total == -np.inf
    assert np.isfinite(chances).all()
