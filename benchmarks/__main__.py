"""Run a study, and write its tables and pictures into the manual.

A study that saves its results resumes if it is stopped. Timings want an idle machine.
"""

import argparse
import importlib
import inspect
import os
from pathlib import Path
from types import ModuleType

_HERE = Path(__file__).resolve().parent


def studies() -> dict[str, ModuleType]:
    """Return each study's package, by name."""
    names = sorted(path.parent.name for path in _HERE.glob("*/__init__.py"))
    return {n: importlib.import_module(f"benchmarks.{n}") for n in names if n != "common"}


def parser() -> argparse.ArgumentParser:
    """Return the parser of every study's command line."""
    flags = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    choices = flags.add_subparsers(dest="study", metavar="STUDY", required=True)
    for name, study in studies().items():
        summary, sections = study.__doc__.splitlines()[0], list(study.SECTIONS)
        add = choices.add_parser(name, help=summary, description=study.__doc__).add_argument
        add("--only", nargs="+", choices=sections, default=sections, help="by default, all")
        add("--small", action="store_true", help="be quick if possible, and leave docs/ alone")
        add("--seed", type=int, default=0, help="with any but 0, docs/ is left alone")
        add("--jobs", type=int, default=1, help="processes to run at once")
        add("--folder", type=Path, default=_HERE.parent / "build" / "evidence", help="for results")
        add("--reuse", action="store_true", help="accept results of another state of the code")
    return flags


def main(argv: list[str] | None = None) -> None:
    arguments = parser().parse_args(argv)
    from matplotlib import style

    from benchmarks.common import runs

    run = runs.Run(arguments)
    for name in arguments.only:
        module, function = studies()[run.study].SECTIONS[name].rsplit(".", 1)
        section = getattr(importlib.import_module(f"benchmarks.{run.study}.{module}"), function)
        with style.context(runs.STYLE):
            rows = section(run) if "run" in inspect.signature(section).parameters else section()
        if rows:
            run.write_table(name, rows)


if __name__ == "__main__":
    # These must be set before NumPy is imported.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    main()
