"""One quiet event and one beside a glitch, each reviewed once."""

from typing import Any, NamedTuple

import pytest

import bilby_runs
import wavpsd
from datafind_server import datafind  # noqa: F401  It is a fixture.


class Event(NamedTuple):
    strain: dict
    interferometers: Any
    result: Any
    review: Any


def reviewed(glitch):
    strain = bilby_runs.strain(1, glitch)
    interferometers = bilby_runs.interferometers(strain)
    result = bilby_runs.result(interferometers)
    review = wavpsd.review(result, strain, interferometers=interferometers)
    return Event(strain, interferometers, result, review)


@pytest.fixture(scope="session")
def quiet():
    return reviewed(0)


@pytest.fixture(scope="session")
def glitchy():
    return reviewed(20)
