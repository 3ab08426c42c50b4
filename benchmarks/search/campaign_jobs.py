"""The campaign's two kinds of data, and the searches of each with and without injections."""

import functools
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import corpus_data, simulated_noise
from benchmarks.common.corpus_data import Stretch
from benchmarks.common.runs import Arrays, Run
from benchmarks.search import campaign_injections, campaign_search, campaign_volume
from benchmarks.search.campaign_search import PRODUCTION, SHORT, Settings
from benchmarks.search.campaign_volume import Outcome

_LEAST_SECONDS = 48  # a shorter stretch has no time in which psdvar is defined
_PRODUCTION_SECONDS = 512


class Size(NamedTuple):
    """How much to run. A round is one set of injections in every stretch."""

    templates: int
    real_every: int
    real_rounds: int
    simulated_count: int
    simulated_rounds: int


FULL = Size(templates=24, real_every=1, real_rounds=18, simulated_count=44, simulated_rounds=2)
SMALL = Size(templates=8, real_every=16, real_rounds=1, simulated_count=1, simulated_rounds=1)


@dataclass(frozen=True)
class Job:
    """One stretch. Its samples are made only when they are to be searched."""

    name: str
    make: Callable[[], Stretch]
    seconds: int
    event: float
    settings: Settings
    rounds: int

    @property
    def span(self) -> tuple[int, int]:
        return self.settings.searched(self.seconds)


def plan(run: Run) -> dict[str, list[Job]]:
    """Return the jobs in real and in simulated noise."""
    size = SMALL if run.small else FULL
    real = corpus_data.stretches(_LEAST_SECONDS)[:: size.real_every]
    donors = run.random("spectra").permutation(len(real))
    seconds = _PRODUCTION_SECONDS + 2 * PRODUCTION.padding

    @functools.cache
    def library() -> list[simulated_noise.Disturbances]:
        return [simulated_noise.disturbances_of(stretch) for stretch in real]

    def simulated(index: int) -> Job:
        def make() -> Stretch:
            curve = simulated_noise.spectrum_of(real[donors[index % len(real)]])
            return simulated_noise.simulate(name, curve, library(), seconds, run.random(name))

        name = f"simulated-{index}"
        return Job(name, make, seconds, np.nan, PRODUCTION, size.simulated_rounds)

    return {
        "real": [
            Job(s.name, lambda s=s: s, s.seconds, s.event, SHORT, size.real_rounds) for s in real
        ],
        "simulated": [simulated(index) for index in range(size.simulated_count)],
    }


def search_all(run: Run, label: str, jobs: list[Job], searches: Sequence[str]) -> None:
    """Run those of the searches whose triggers are not saved. Round 0 has no injections."""

    def missing(job: Job, round_: int) -> list[str]:
        return [name for name in searches if not run.has(f"{job.name}-{round_}-{name}")]

    def work(item: tuple[Job, int]) -> None:
        job, round_ = item
        stretch = job.make()
        with tempfile.TemporaryDirectory() as temporary:
            folder = Path(temporary)
            campaign_search.write_bank(
                folder / "bank.hdf", (SMALL if run.small else FULL).templates
            )

            def write_frame() -> None:
                signals = _signals(run, job, round_) if round_ else None
                data = campaign_injections.inject(stretch, signals) if signals else stretch
                campaign_search.write_frame(folder, data)

            # LAL may start OpenMP threads, after which a process cannot safely fork.
            if campaign_search.in_child(write_frame):
                raise RuntimeError(f"the frame of {job.name} could not be written")
            for name in missing(job, round_):
                found = campaign_search.search(
                    name, folder, job.seconds, stretch.rate, job.settings
                )
                run.save(f"{job.name}-{round_}-{name}", found)

    items = [(job, index) for job in jobs for index in range(job.rounds + 1) if missing(job, index)]
    if items:
        campaign_search.preload()
    run.each(label, work, items)


def outcome(run: Run, job: Job, search: str, psdvar: bool) -> Outcome:
    """Rank the saved triggers of one stretch."""
    plain = run.load(f"{job.name}-0-{search}")
    rounds, found, inflations = [], [], []
    for round_ in range(1, job.rounds + 1):
        signals, triggers = _signals(run, job, round_), run.load(f"{job.name}-{round_}-{search}")
        inflation = campaign_volume.psd_inflation(triggers, plain)
        values = campaign_volume.statistic(triggers, psdvar, inflation)
        found.append(campaign_volume.recovered(triggers["time"], values, signals["time"]))
        rounds.append(signals)
        inflations.append(inflation)
    values = campaign_volume.statistic(plain, psdvar)
    return Outcome(
        seconds=campaign_volume.searched_seconds(job.span, job.event),
        background=campaign_volume.background(plain["time"], values, job.event),
        recovered=np.concatenate(found),
        volume=np.concatenate([signals["volume"] for signals in rounds]),
        snr=np.concatenate([signals["snr"] for signals in rounds]),
        inflation=float(np.median(np.concatenate(inflations))),
    )


def _signals(run: Run, job: Job, round_: int) -> Arrays:
    return campaign_injections.draw(job.span, job.event, run.random(job.name, round_))
