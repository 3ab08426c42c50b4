"""The campaign's two kinds of data, and the searches of each with and without injections."""

import functools
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import signal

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
    """One stretch. Its samples are made only when they are to be searched.

    Attributes
    ----------
    truth : callable or None
        Makes the table of frequencies and the true PSD of simulated noise.
    signals : str
        Jobs that share this name and a span get the same injections. By default each has its own.
    """

    name: str
    make: Callable[[], Stretch]
    seconds: int
    event: float
    settings: Settings
    rounds: int
    truth: Callable[[], np.ndarray] | None = None
    signals: str = ""

    @property
    def span(self) -> tuple[int, int]:
        return self.settings.searched(self.seconds)


def real_jobs(rounds: int = 0) -> list[Job]:
    """Return a job for each stretch of the corpus that is long enough."""
    real = corpus_data.stretches(_LEAST_SECONDS)
    return [Job(s.name, lambda s=s: s, s.seconds, s.event, SHORT, rounds) for s in real]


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
            curve = simulated_noise.spectrum_of(donor)
            return simulated_noise.simulate(name, curve, library(), seconds, run.random(name))

        def truth() -> np.ndarray:
            # The same draw with a flat spectrum and no glitches gives the drift's mean level.
            calm = [part._replace(glitches=0 * part.glitches) for part in library()]
            flat = simulated_noise.simulate(name, np.ones_like, calm, seconds, run.random(name))
            coarse, level = signal.welch(flat.samples, flat.rate, nperseg=flat.rate // 4)
            grid = np.linspace(0, flat.rate / 2, 16 * flat.rate + 1)
            level = np.interp(grid, coarse[2:-1], level[2:-1])
            return np.transpose([grid, level * simulated_noise.spectrum_of(donor)(grid)])[1:]

        name, donor = f"simulated-{index}", real[donors[index % len(real)]]
        return Job(name, make, seconds, np.nan, PRODUCTION, size.simulated_rounds, truth)

    return {
        "real": real_jobs(size.real_rounds)[:: size.real_every],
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

            if campaign_search.TRUE in searches:
                np.savetxt(folder / campaign_search.TRUE_PSD, job.truth())

            def write_frame() -> None:
                signals = signals_of(run, job, round_) if round_ else None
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
        signals, triggers = signals_of(run, job, round_), run.load(f"{job.name}-{round_}-{search}")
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


def signals_of(run: Run, job: Job, round_: int) -> Arrays:
    """Return the injections of one round."""
    random = run.random(job.signals or job.name, round_)
    return campaign_injections.draw(job.span, job.event, random)
