"""Find a Bilby result, and what bilby_pipe kept beside it."""

import logging
import os
import pickle
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from wavpsd._core.arrays import Span

_FORMATS = ("hdf5", "h5", "json", "json.gz", "pkl")
_NEEDED = ("interferometers", "start_time", "duration", "sampling_frequency", "waveform_arguments")


@dataclass(frozen=True)
class Run:
    """A result, and whatever else is known of the run that made it.

    Attributes
    ----------
    record : mapping
        What Bilby recorded of the likelihood.
    interferometers : dict
        By name, or empty if they were not kept.
    folder : pathlib.Path or None
        bilby_pipe's output folder.
    files : tuple of pathlib.Path
        Those that were read.
    """

    result: Any
    record: Mapping[str, Any]
    interferometers: dict[str, Any] = field(default_factory=dict)
    folder: Path | None = None
    configuration: str = ""
    files: tuple[Path, ...] = ()

    @property
    def detectors(self) -> list[str]:
        """The detectors' names."""
        return [str(name) for name in self.record["interferometers"]]

    @property
    def span(self) -> Span:
        """The start and end of the segment."""
        start = float(self.record["start_time"])
        return start, start + float(self.record["duration"])

    @property
    def settings(self) -> Mapping[str, Any]:
        """The run's settings in bilby_pipe, or none."""
        return self.result.meta_data.get("command_line_args") or {}

    def setting(self, name: str, detector: str) -> Any:
        """Return one detector's value of a setting that may be a dictionary, or None."""
        value = self.settings.get(name)
        if isinstance(value, str) and ":" in value:
            from bilby_pipe.utils import convert_string_to_dict

            value = convert_string_to_dict(value, name)
        value = value.get(detector) if isinstance(value, Mapping) else value
        return None if isinstance(value, str) and value == "None" else value

    def channel(self, detector: str) -> str:
        """Return the full name of a detector's channel."""
        name = str(self.setting("channel_dict", detector))
        return f"{detector}:{name.removeprefix(f'{detector}:')}"

    def slide(self, detector: str) -> float:
        """Return how much later than the segment a detector's strain was recorded."""
        if (seconds := self.setting("timeslide_dict", detector)) is not None:
            return float(seconds)
        if (name := self.setting("timeslide_file", detector)) is None:
            return 0.0
        if not (path := self.located(name)).is_file():
            raise ValueError(f"the run's time slides are in {name}, which is not there")
        column = self.all_detectors.index(detector)
        return float(np.loadtxt(path, ndmin=2)[int(self.settings["idx"]), column])

    @property
    def all_detectors(self) -> list[str]:
        """The detectors of bilby_pipe's run, of which a coherence test's result has only one."""
        return re.findall(r"[A-Z]+\d", str(self.settings.get("detectors"))) or self.detectors

    @property
    def reweighting(self) -> dict[str, Any]:
        """The settings that bilby_pipe changed to reweight the samples."""
        changes = self.result.meta_data.get("reweighting_configuration")
        return dict(changes) if isinstance(changes, Mapping) else {}

    def located(self, name: str) -> Path:
        """Return a path of the run's, which may be relative to where that was started."""
        bases = [self.folder.resolve().parent, self.folder] if self.folder else []
        paths = [base / name for base in bases] + [Path(name)]
        return next((path for path in paths if any(path.parent.glob(path.name))), paths[-1])


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back Bilby's running commentary."""
    import bilby  # noqa: F401  # it sets its logger's level when it is first imported

    logger = logging.getLogger("bilby")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def read_run(source: Any, interferometers: Any = None) -> Run:
    """Read a result, its file or its folder."""
    path = folder = None
    if isinstance(source, str | os.PathLike):
        path = _result_in(Path(source)) if Path(source).is_dir() else Path(source)
        source = _read(path)
        above = path.resolve().parent.parent
        folder = above if (above / "data").is_dir() else None
    elif not (hasattr(source, "posterior") and hasattr(source, "meta_data")):
        raise ValueError(f"expected a Bilby result or a path, not {type(source).__name__}")
    record = (source.meta_data or {}).get("likelihood") or {}
    if lacking := [name for name in _NEEDED if record.get(name) is None]:
        raise ValueError(
            f"the result does not record its likelihood's {', '.join(lacking)}; "
            "it must come from one of Bilby's likelihoods for gravitational-wave transients"
        )
    files, configuration = [path] if path else [], ""
    if folder and (dump := source.meta_data.get("data_dump")):
        if interferometers is None and (dump := folder / "data" / Path(dump).name).is_file():
            kept = _interferometers_in(dump)  # a coherence test's results share them
            interferometers = [each for each in kept if each.name in record["interferometers"]]
            files.append(dump)
        label = (source.meta_data.get("command_line_args") or {}).get("label")
        inis = sorted(folder.glob("*_config_complete.ini"))
        own = [ini for ini in inis if str(label).startswith(ini.name.rsplit("_config_", 1)[0])]
        files += own[-1:]
        configuration = own[-1].read_text() if own else ""
    by_name = {each.name: each for each in interferometers or ()}
    run = Run(source, record, by_name, folder, configuration, tuple(files))
    if by_name:
        _require_same(run)
    return run


def _result_in(folder: Path) -> Path:
    """Return the one finished result of all the detectors, after any reweighting and merging."""
    for place in (folder / "result", folder / "final_result", folder):
        found = sorted(path for suffix in _FORMATS for path in place.glob(f"*_result.{suffix}"))
        most = max(map(_detectors_in, found), default=0)
        found = [path for path in found if _detectors_in(path) in (0, most)]
        found = [path for path in found if path.stat().st_size]  # a running job's is empty
        for mark in ("_merge", "_reweighted"):
            found = [path for path in found if mark in path.name] or found
        if len(found) > 1:
            names = ", ".join(path.name for path in found)
            raise ValueError(f"{place}: it holds several results, so name one: {names}")
        if found:
            return found[0]
    raise ValueError(f"{folder}: it holds no Bilby result; has the run finished?")


def _detectors_in(path: Path) -> int:
    """Count the detectors in the name that bilby_pipe gives a result."""
    names = re.findall(r"_analysis_((?:[A-Z]+\d)+)_", path.name)
    return sum(map(str.isdigit, names[-1])) if names else 0


def _read(path: Path) -> Any:
    import bilby

    if not path.is_file():
        raise ValueError(f"{path}: there is no such file or folder")
    try:
        with quietly():
            return bilby.core.result.read_in_result(str(path))
    except Exception as error:  # Bilby lets each format's own errors through
        raise ValueError(f"{path}: cannot be read as a Bilby result ({error})") from error


def _interferometers_in(dump: Path) -> Any:
    try:
        with dump.open("rb") as file, quietly():
            return pickle.load(file).interferometers
    except Exception as error:  # a pickle can raise anything
        raise ValueError(
            f"{dump}: cannot be read ({error}); use the versions of Bilby and bilby_pipe that "
            "wrote it, or copy the result out of its folder and give the strain"
        ) from error


def _require_same(run: Run) -> None:
    if set(run.interferometers) != set(run.detectors):
        raise ValueError(
            f"the result is of {', '.join(run.detectors)}, "
            f"but the interferometers are {', '.join(run.interferometers)}"
        )
    for name, each in run.interferometers.items():
        start = float(each.strain_data.start_time)
        span = start, start + float(each.strain_data.duration)
        if max(abs(a - b) for a, b in zip(span, run.span, strict=True)) > 0.01:
            raise ValueError(
                "the result is of {:.3f} to {:.3f}, ".format(*run.span)
                + "but {}'s data are of {:.3f} to {:.3f}".format(name, *span)
            )
