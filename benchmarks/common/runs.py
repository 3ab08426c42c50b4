"""One run of a study: its seed, its saved results, and where its tables and pictures go."""

import argparse
import hashlib
import multiprocessing
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from tqdm import tqdm

from benchmarks.common import tables

ROOT = Path(__file__).resolve().parents[2]
_SOURCES = ("wavpsd/**/*.py", "*_wavpsd/*.py", "kernels/**/*.pyx", "benchmarks/**/*.py")

Arrays = dict[str, np.ndarray]
Table = tables.Table

WELCH, OURS, THIRD = "#8a8a8a", "#0b5cad", "#d9730d"
STYLE = [
    "default",
    {
        "font.size": 11,
        "axes.titlesize": 11.5,
        "axes.titlelocation": "left",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
    },
]


class Run:
    """A study's saved results. Only a full run with seed 0 writes into the manual."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self.study = arguments.study
        self.small, self.seed, self._jobs = arguments.small, arguments.seed, arguments.jobs
        size = "small" if self.small else "full"
        self.folder = arguments.folder.resolve() / f"{self.study}-{size}-{self.seed}"
        self.folder.mkdir(parents=True, exist_ok=True)
        self._reuse, self._code = arguments.reuse, _digest_of_code()
        self._published = not (self.small or self.seed)

    def random(self, *names: object) -> np.random.Generator:
        """Return a generator that depends on the seed and the names alone."""
        digest = hashlib.sha256(repr((self.seed, *names)).encode()).digest()
        return np.random.default_rng(int.from_bytes(digest))

    def has(self, name: str) -> bool:
        """Tell whether a result is saved, and was made by this state of the code."""
        if not (path := self.folder / f"{name}.npz").exists():
            return False
        with np.load(path) as file:
            return self._reuse or file["code"] == self._code

    def load(self, name: str) -> Arrays:
        """Return a saved result."""
        with np.load(self.folder / f"{name}.npz") as file:
            return {key: file[key] for key in file if key != "code"}

    def save(self, name: str, arrays: Arrays) -> None:
        """Save a result whole or not at all."""
        draft = self.folder / f"{name}.{os.getpid()}.part"
        with draft.open("wb") as file:
            np.savez(file, code=self._code, **arrays)
        draft.replace(self.folder / f"{name}.npz")

    def each(self, label: str, work: Callable[[Any], None], items: Sequence[Any]) -> None:
        """Do the work for every item, with a progress bar."""
        if not items:
            return
        bar = {"desc": label, "total": len(items), "mininterval": 2}
        if self._jobs == 1:
            for item in tqdm(items, **bar):
                work(item)
            return
        # The workers inherit the job, so that it need not be pickled.
        _INHERITED[:] = work, items
        with ProcessPoolExecutor(self._jobs, multiprocessing.get_context("fork")) as pool:
            list(tqdm(pool.map(_inherited_work, range(len(items))), **bar))

    def results(
        self, label: str, measure: Callable[[Any], Arrays], items: dict[str, Any]
    ) -> list[Arrays]:
        """Return the result for each named item, measuring those that are not saved."""
        named = {f"{label}-{name}": item for name, item in items.items()}
        missing = [name for name in named if not self.has(name)]
        self.each(label, lambda name: self.save(name, measure(named[name])), missing)
        return [self.load(name) for name in named]

    def write_table(self, name: str, rows: Table) -> None:
        """Print and save a table, and put it between the manual's markers STUDY.NAME."""
        text = tables.as_markdown(rows)
        print(name, text, sep="\n", flush=True)
        (self.folder / f"{name}.md").write_text(text + "\n")
        if self._published:
            tables.put(ROOT / "docs", f"{self.study}.{name}", text)

    def write_picture(self, name: str, figure: Figure, dpi: int = 150) -> None:
        """Save a picture among the manual's."""
        path = (ROOT / "docs" if self._published else self.folder) / "images" / name
        path.parent.mkdir(exist_ok=True)
        figure.savefig(path, dpi=dpi)
        print(f"Drew {path}")


_INHERITED: list[Any] = []


def _inherited_work(index: int) -> None:
    work, items = _INHERITED
    work(items[index])


def _digest_of_code() -> str:
    paths = sorted(path for pattern in _SOURCES for path in ROOT.glob(pattern))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def resamplings(count: int, random: np.random.Generator, repeats: int = 1000) -> np.ndarray:
    """Return how often each stretch is drawn in each bootstrap sample, as [sample, stretch]."""
    return random.multinomial(count, np.full(count, 1 / count), size=repeats)
