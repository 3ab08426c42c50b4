"""What every reader returns, and the few steps that readers share."""

import contextlib
import math
import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from wavpsd._core.arrays import Floats, Span
from wavpsd._input.headings import names_strain

ALL_TIME = (-math.inf, math.inf)
#: The glitch model beside cleaned strain.
MODEL_CHANNEL = "WAVPSD-GLITCH_MODEL"
_NAMES_SHOWN = 20
# The field's convention for names: OBSERVATORY-DESCRIPTION-GPSSTART-DURATION.extension
_SPAN_IN_NAME = re.compile(r"-(\d{9,10})-(\d+)\.")


class NoSuchChannelError(ValueError):
    """A file lacks the channel asked for, which may be another file's."""


@dataclass(frozen=True, eq=False)
class Recording:
    """Evenly sampled values, with as much about them as their source tells.

    Attributes
    ----------
    samples : numpy.ndarray
        One-dimensional. Gaps are NaN. A lazy reader gives `Stored` in its place.
    sample_rate : float
        In Hz.
    start : float or None
        Time of the first sample.
    channel, detector : str
        Empty if unknown.
    timing_error : float
        How far ``start`` may be off, in samples, because times were printed with few digits.
    release : mapping or None
        For data fetched from GWOSC: the event's version, its catalogue, and the files' addresses.
    extent : (float, float) or None
        The times that the source holds, if only a range of them was read. That may be empty.
    """

    samples: Floats
    sample_rate: float
    start: float | None = None
    channel: str = ""
    detector: str = ""
    timing_error: float = 0.0
    release: Mapping[str, Any] | None = None
    extent: Span | None = None

    @classmethod
    def from_gwpy(cls, series: Any) -> "Recording":
        """Unwrap a GWpy TimeSeries."""
        name = str(series.channel or series.name or "")
        rate, start = series.sample_rate.to_value("Hz"), series.t0.to_value("s")
        return cls(series.value, float(rate), float(start), name, detector_in(name))

    @property
    def span(self) -> tuple[float, float]:
        """Start and end. Times count from the first sample if the source gives none."""
        start = self.start or 0.0
        return start, start + self.samples.size / self.sample_rate

    def loaded(self) -> "Recording":
        """Return the recording with its samples in memory."""
        return replace(self, samples=np.asarray(self.samples))

    def to_gwpy(self) -> Any:
        """Return a GWpy TimeSeries of the same samples, which carries the times into messages."""
        from gwpy.timeseries import TimeSeries

        return TimeSeries(self.samples, sample_rate=self.sample_rate, t0=self.span[0], copy=False)


def format_time(seconds: float) -> str:
    """Print a GPS time to the microsecond, without trailing zeros."""
    return f"{seconds:.6f}".rstrip("0").rstrip(".")


def format_span(start: float, end: float) -> str:
    """Print two times."""
    return f"{format_time(start)} to {format_time(end)}"


def detector_in(name: str) -> str:
    """Return the detector that starts a channel's name (H1:...) or a file's (H-H1_...)."""
    match = re.match(r"(?:[A-Z]-)?([A-Z]\d)(?:[:_/ (\[-]|$)", name)
    return match[1] if match else name.upper() if re.fullmatch("[ghklv]1", name) else ""


def span_in(name: str) -> tuple[int, int] | None:
    """Return the GPS start and end that a file's name gives, if it follows the convention."""
    match = _SPAN_IN_NAME.search(name)
    return (int(match[1]), int(match[1]) + int(match[2])) if match else None


def required_rate(sample_rate: float | None) -> float:
    """Return the rate that the user gave for a file that has none."""
    if sample_rate is None:
        raise ValueError("the file gives no sample rate and no times; add --sample-rate")
    return sample_rate


def choose_channel(names: Sequence[str], wanted: str | None, kind: str) -> str:
    """Return the wanted name, or else the only one that can be the strain."""
    if wanted in names:
        return str(wanted)
    if not names:
        raise ValueError(f"the file holds no {kind} that could be strain")
    likely = [name for name in names if re.search("strain|hrec_hoft", name, re.IGNORECASE)]
    likely = likely or list(filter(names_strain, names))
    likely = likely or [name for name in names if not name.endswith(MODEL_CHANNEL)]
    if wanted is None and len(likely or names) == 1:
        return (likely or names)[0]
    ordered = likely + [name for name in names if name not in likely]
    listing = ", ".join(ordered[:_NAMES_SHOWN])
    if len(ordered) > _NAMES_SHOWN:
        listing += f" and {len(ordered) - _NAMES_SHOWN} more"
    problem = f"there is no {kind} {wanted!r}" if wanted else f"cannot tell which {kind} is strain"
    kind_of_error = NoSuchChannelError if wanted else ValueError
    raise kind_of_error(f"{problem}; give --channel one of: {listing}")


@contextlib.contextmanager
def plain_alias(path: Path, suffix: str) -> Iterator[str]:
    """Give a file a plain name: GWpy goes by the extension, and LAL reads a name as a glob."""
    with tempfile.TemporaryDirectory() as folder:
        alias = Path(folder, "strain" + suffix)
        alias.symlink_to(path.resolve())
        yield str(alias)
