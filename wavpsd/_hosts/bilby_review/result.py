"""Find a Bilby result, and what bilby_pipe kept beside it."""

import logging
import os
import pickle
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import bilby
import numpy as np

from wavpsd._hosts.frames import matching


class BilbyRun:
    """A result, from its object, its file or its folder, and what else is known of its run.

    Attributes
    ----------
    record, settings : mapping
        What Bilby recorded of the likelihood, and the run's settings in bilby_pipe if it has any.
    reweighting : dict
        The settings that bilby_pipe changed to reweight the samples, spelt with hyphens.
    interferometers : dict
        By name, or empty if they were not kept.
    folder, configuration
        bilby_pipe's output folder and the text of its complete ini file, if they were found.
    files : list of pathlib.Path
        Those that were read.
    """

    def __init__(self, source: Any, interferometers: Any = None) -> None:
        self.files, self.folder, self.configuration = [], None, ""
        if isinstance(source, str | os.PathLike):
            self.files.append(path := _result_in(Path(source)))
            source, above = _read_result(path), path.resolve().parent.parent
            self.folder = above if (above / "data").is_dir() else None
        elif not (hasattr(source, "posterior") and hasattr(source, "meta_data")):
            raise ValueError(f"expected a Bilby result or a path, not {type(source).__name__}")
        self.result, meta = source, source.meta_data or {}
        self.record = meta.get("likelihood") or {}
        self.settings = meta.get("command_line_args") or {}
        needed = "interferometers start_time duration sampling_frequency waveform_arguments"
        if lacking := [name for name in needed.split() if self.record.get(name) is None]:
            raise ValueError(
                f"the result does not record its likelihood's {', '.join(lacking)}; "
                "it must come from one of Bilby's likelihoods for gravitational-wave transients"
            )
        self.likelihood = (self.record.get("wavpsd") or {}).get("likelihood")  # if it is ours
        self.is_marginalized = self.likelihood not in (None, "WDMLikelihood")
        self.detectors = [str(name) for name in self.record["interferometers"]]
        listed = re.findall(r"[A-Z]+\d", str(self.settings.get("detectors")))
        self.network = listed or self.detectors  # a coherence test's result has only one of these
        self.sample_rate = float(self.record["sampling_frequency"])
        start, self.duration = float(self.record["start_time"]), float(self.record["duration"])
        self.span = start, start + self.duration
        changes = meta.get("reweighting_configuration")
        changes = changes if isinstance(changes, Mapping) else {}
        self.reweighting = {name.replace("_", "-"): value for name, value in changes.items()}
        if self.folder and (dump := meta.get("data_dump")):
            dump = self.folder / "data" / Path(dump).name
            if interferometers is None and dump.is_file():
                interferometers = [x for x in _read_dump(dump) if x.name in self.detectors]
                self.files.append(dump)
            for ini in sorted(self.folder.glob("*_config_complete.ini")):
                if str(self.settings.get("label")).startswith(ini.name.rsplit("_config_", 1)[0]):
                    self.files.append(ini)
                    self.configuration = ini.read_text()
        self.interferometers = {each.name: each for each in interferometers or ()}
        self._require_same_segment()

    def setting(self, name: str, detector: str = "") -> Any:
        """Return a setting, or one detector's value of one that may be a dictionary, or None."""
        value = self.settings.get(name)
        if detector and isinstance(value, str) and ":" in value:
            from bilby_pipe.utils import convert_string_to_dict

            value = convert_string_to_dict(value, name)
        value = value.get(detector) if detector and isinstance(value, Mapping) else value
        return None if isinstance(value, str) and value in ("None", "") else value

    def channel(self, detector: str) -> str:
        """Return the full name of a detector's channel."""
        name = str(self.setting("channel_dict", detector))
        return f"{detector}:{name.removeprefix(f'{detector}:')}"

    def slide(self, detector: str) -> float:
        """Return how much later than the segment a detector's strain was recorded."""
        if (seconds := self.setting("timeslide_dict", detector)) is not None:
            return float(seconds)
        if (name := self.setting("timeslide_file")) is None:
            return 0.0
        if not os.path.isfile(path := self.located(name)):
            raise ValueError(f"the run's time slides are in {name}, which is not there")
        row, column = int(self.settings["idx"]), self.network.index(detector)
        return float(np.loadtxt(path, ndmin=2)[row, column])

    def located(self, name: str) -> str:
        """Return a path or a pattern of the run's, which may be relative to where that started."""
        bases = [self.folder.parent, self.folder] if self.folder else []
        return next(filter(matching, (str(base / name) for base in bases)), name)

    def _require_same_segment(self) -> None:
        if self.interferometers and set(self.interferometers) != set(self.detectors):
            raise ValueError(
                f"the result is of {', '.join(self.detectors)}, "
                f"but the interferometers are {', '.join(self.interferometers)}"
            )
        for name, each in self.interferometers.items():
            span = float(each.start_time), float(each.start_time + each.duration)
            if not np.allclose(span, self.span, rtol=0, atol=0.01):
                raise ValueError(
                    "the result is of {:.3f} to {:.3f}, ".format(*self.span)
                    + "but {}'s data are of {:.3f} to {:.3f}".format(name, *span)
                )


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back Bilby's running commentary."""
    logger = bilby.core.utils.logger
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def _result_in(source: Path) -> Path:
    """Return a file, or a folder's one result of all the detectors, as reweighted and merged."""
    if not source.exists():
        raise ValueError(f"{source}: there is no such file or folder")
    if not source.is_dir():
        return source
    for place in (source / "result", source / "final_result", source):
        formats = "hdf5", "h5", "json", "json.gz", "pkl"
        found = sorted(path for suffix in formats for path in place.glob(f"*_result.{suffix}"))
        most = max(map(_detectors_in, found), default=0)
        # A running job's result is empty.
        found = [path for path in found if _detectors_in(path) in (0, most) and path.stat().st_size]
        for mark in ("_merge", "_reweighted"):
            found = [path for path in found if mark in path.name] or found
        if len(found) > 1:
            names = ", ".join(path.name for path in found)
            raise ValueError(f"{place}: it holds several results, so name one: {names}")
        if found:
            return found[0]
    raise ValueError(f"{source}: it holds no Bilby result; has the run finished?")


def _detectors_in(path: Path) -> int:
    """Count the detectors in the name that bilby_pipe gives a result."""
    names = re.findall(r"_analysis_((?:[A-Z]+\d)+)_", path.name)
    return sum(map(str.isdigit, names[-1])) if names else 0


@quietly()
def _read_result(path: Path) -> Any:
    try:
        return bilby.core.result.read_in_result(str(path))
    except Exception as error:  # Bilby lets each format's own errors through
        raise ValueError(f"{path}: cannot be read as a Bilby result ({error})") from error


@quietly()
def _read_dump(dump: Path) -> Any:
    try:
        return pickle.loads(dump.read_bytes()).interferometers
    except Exception as error:  # a pickle can raise anything
        raise ValueError(
            f"{dump}: cannot be read ({error}); use the versions of Bilby and bilby_pipe that "
            "wrote it, or copy the result out of its folder and give the strain"
        ) from error
