"""Run the code of docs/other-samplers.md, on what `wavpsd clean` writes and on untreated strain."""

import functools
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.common import environments
from benchmarks.common.runs import ROOT, Arrays, Run, Table

from . import cases

_PACKAGES = {"cogwheel": "cogwheel-pe==1.6.0", "ringdown": "ringdown==1.1.0"}
_TREATMENTS = ("Untreated", "Cleaned")
# Run after a recipe, in its environment, to save its samples in a form that needs only NumPy.
_SAVING = {
    "cogwheel": """
import pandas
table = pandas.read_feather("cogwheel/samples.feather")
np.savez("samples", values=table[["mchirp", "chieff"]].T, weights=table["weights"])
""",
    "ringdown": """
values = [fit.result.posterior[name].values.ravel() for name in ("m", "chi")]
np.savez("samples", values=values, weights=np.ones(values[0].size))
""",
}


def cogwheel(run: Run) -> Table:
    """Measure the chirp mass and the effective spin, with a glitch just before the merger."""
    chirp_mass = np.prod(cases.MASSES) ** 0.6 / sum(cases.MASSES) ** 0.2
    truths = {"Chirp mass": (chirp_mass, 1), "Effective spin": (0, 2)}
    return _table(run, "cogwheel", -0.05, truths)


def ringdown(run: Run) -> Table:
    """Measure the final mass and spin, with a glitch just after the merger."""
    mass, spin = cases.remnant()
    return _table(run, "ringdown", 0.05, {"Final mass": (mass, 0), "Final spin": (spin, 2)})


def _table(run: Run, sampler: str, delay: float, truths: dict[str, tuple[float, int]]) -> Table:
    """Give each parameter's median and 90% interval, given its truth and the digits to show."""
    glitches = list(cases.GLITCHES)[: 1 if run.small else None]
    items = {f"{cases.GLITCHES[g][0]}-{t}": (g, t) for g in glitches for t in _TREATMENTS}
    results = run.results(sampler, functools.partial(_sample, run, sampler, delay), items)
    rows = [["Glitch", "Strain", *(f"{name}, truly {t:.{n}f}" for name, (t, n) in truths.items())]]
    for item, result in zip(items.values(), results, strict=True):
        rows.append(list(item))
        if not result:
            rows[-1] += ["The sampler fails", ""]
            continue
        for values, (_, digits) in zip(result["values"], truths.values(), strict=True):
            quantiles = np.quantile(
                values, [0.5, 0.05, 0.95], weights=result["weights"], method="inverted_cdf"
            )
            rows[-1].append("{} ({} to {})".format(*(f"{q:z.{digits}f}" for q in quantiles)))
    return rows


def _sample(run: Run, sampler: str, delay: float, item: tuple[str, str]) -> Arrays:
    glitch, treatment = item
    folder = run.folder / f"{sampler}-{cases.GLITCHES[glitch][0]}-{treatment}"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    cases.write_frames(folder, glitch, delay)
    page = (ROOT / "docs" / "other-samplers.md").read_text()
    command, *recipes = re.findall(r"(?ms)^```(?:sh|py)\n(.*?)^```", page)

    def execute(*words: object, may_fail: bool = False) -> None:
        with (folder / "log.txt").open("a") as log:
            done = subprocess.run(list(map(str, words)), cwd=folder, stdout=log, stderr=log)
        if done.returncode and not may_fail:
            raise SystemExit(f"A recipe failed; see {log.name}")

    if treatment == "Cleaned":
        execute(sys.executable, "-m", *shlex.split(command.replace("\\\n", "")))
    else:
        _leave_untreated(folder, execute)
    if sampler == "ringdown":
        execute(sys.executable, "-c", recipes[1])
    recipe = recipes[0 if sampler == "cogwheel" else 2]
    # A loud glitch can stop a sampler, which is a result too.
    python = environments.python(run.folder.parent, _PACKAGES[sampler])
    execute(python, "-I", "-c", recipe + _SAVING[sampler], may_fail=treatment == "Untreated")
    if not (folder / "samples.npz").exists():
        print(f"{sampler} stopped; see {folder / 'log.txt'}")
        return {}
    with np.load(folder / "samples.npz") as file:
        return dict(file)


def _leave_untreated(folder: Path, execute: Callable[..., None]) -> None:
    """Put the raw strain and its stationary PSD under the names that the recipes read."""
    for name in ("H1", "L1"):
        shutil.copy(folder / f"{name}.gwf", folder / f"{name}-clean.gwf")
        flags = f"{name}.gwf --segment-duration 4 -o {name}-clean-psd.txt"
        execute(sys.executable, "-m", "wavpsd", "estimate", *flags.split())
