"""Where a cleaned frame and its PSD are enough: four kinds of signal beside real glitches."""

import dataclasses
import itertools

import numpy as np

import wavpsd
from benchmarks.common.runs import Arrays, Run, Table
from benchmarks.glitches import linear
from benchmarks.glitches.cases import Stretch, corpus
from wavpsd._input.binaries import Binary, seconds_before

COUNT, SMALL_COUNT = 30, 1
_LAGS = -0.1, 0.3  # seconds from a glitch to a black holes' merger
_MOST_EACH = 4  # glitches from one stretch
# Neutron stars are followed from this frequency, so that they fit in a segment of this length.
_NEUTRON_STARS, _LOW, _SECONDS = "1.4 + 1.4", 40, 32
_PRECESSING = {"spins": (0.6, 0, 0.2, 0, 0, 0), "inclination": 1.0, "approximant": "IMRPhenomXPHM"}
KINDS = {
    "35 + 30": Binary(35, 30, 0),
    "45 + 15, precessing": Binary(45, 15, 0, **_PRECESSING),
    "100 + 100": Binary(100, 100, 0),
    _NEUTRON_STARS: Binary(1.4, 1.4, 0),
}


def _crossing(glitch: wavpsd.Transient) -> float:
    """Return when neutron stars merge, if their track crosses a glitch."""
    lag = seconds_before(KINDS[_NEUTRON_STARS].chirp_mass, max(glitch.frequency, 1.1 * _LOW))
    return glitch.time + lag


def _measure(
    kind: str, stretch: Stretch, glitch: wavpsd.Transient, random: np.random.Generator
) -> Arrays:
    is_long = kind == _NEUTRON_STARS
    time = (_crossing(glitch) if is_long else glitch.time) + random.uniform(*_LAGS)
    part, time = stretch.around(time, 64 if is_long else 32)
    binary = dataclasses.replace(KINDS[kind], time=time, phase=random.uniform(0, np.pi))
    return {"scores": linear.Injection(part, binary, *(_SECONDS, _LOW) * is_long).scores()}


def table(run: Run) -> Table:
    """Give both ways' scores, and the median share of samples that reweighting leaves effective."""
    places = [(s, glitch) for s in corpus() for glitch in s.glitches[:_MOST_EACH]]
    places = [places[index] for index in run.random("signals").permutation(len(places))]
    crossed = [
        (s, g) for s, g in places if g.high > 1.1 * _LOW and _SECONDS < _crossing(g) < s.seconds - 3
    ]
    rows = [["Solar masses", "Treatment", *linear.COLUMNS, "Effective"]]
    for index, kind in enumerate(KINDS):
        own = itertools.cycle(crossed if kind == _NEUTRON_STARS else places)
        counts = range(SMALL_COUNT if run.small else COUNT)
        items = {
            str(n): (kind, *place, run.random(kind, n))
            for n, place in zip(counts, own, strict=False)
        }
        found = run.results(f"signals-{index}", lambda item: _measure(*item), items)
        scores = np.array([each["scores"] for each in found]).swapaxes(0, 1)
        for arm, own in list(zip(linear.ARMS, scores, strict=True))[1:]:
            rows.append([kind, arm, *linear.summary(own), f"{np.median(own[:, 3]):.0%}"])
    return rows
