"""What every reader of strain returns, and how channels, files and times are named."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavpsd._core.arrays import Floats, Span
from wavpsd._input.paths import listing
from wavpsd._input.tables import STRAIN_NAME

ALL_TIME = (-math.inf, math.inf)
#: The glitch model beside cleaned strain. It lacks the word "strain", which readers go by.
MODEL_CHANNEL = "WAVPSD-GLITCH_MODEL"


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


@dataclass(frozen=True)
class Stored:
    """Some samples of an HDF5 dataset, read only when they are sliced. No file is held open."""

    path: str
    dataset: str
    dtype: np.dtype[Any]
    indices: range

    def __len__(self) -> int:
        return len(self.indices)

    size = property(__len__)

    def __getitem__(self, part: slice) -> Floats:
        import h5py

        wanted = self.indices[part]
        try:
            with h5py.File(self.path, "r") as file:
                return file[self.dataset][wanted.start : wanted.stop : wanted.step]
        except (OSError, KeyError) as error:
            raise ValueError(f"{self.path}: the file is damaged ({error})") from None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.asarray(self[:], dtype)


def format_time(seconds: float) -> str:
    """Print a GPS time to the microsecond, without trailing zeros."""
    return f"{seconds:.6f}".rstrip("0").rstrip(".")


def format_span(start: float, end: float) -> str:
    """Print two times."""
    return f"{format_time(start)} to {format_time(end)}"


def rate_of(step: float) -> float:
    """Return the sample rate, undoing the rounding of a step to single precision or six digits."""
    whole = round(1 / step)
    return float(whole if math.isclose(whole * step, 1, rel_tol=3e-6) else 1 / step)


def detector_in(name: str) -> str:
    """Return the detector that starts a channel's name (H1:...) or a file's (H-H1_...)."""
    match = re.match(r"(?:[A-Z]-)?([A-Z]\d)(?:[:_/ (\[-]|$)", name)
    return match[1] if match else name.upper() if re.fullmatch("[ghklv]1", name) else ""


def span_in(name: str) -> tuple[int, int] | None:
    """Return the GPS start and end of a file named OBSERVATORY-DESCRIPTION-START-DURATION."""
    match = re.search(r"-(\d{9,10})-(\d+)\.", name)
    return (int(match[1]), int(match[1]) + int(match[2])) if match else None


def choose_channel(names: Sequence[str], wanted: str | None, kind: str) -> str:
    """Return the wanted name, or else the only one that can be the strain."""
    if wanted in names:
        return str(wanted)
    if not names:
        raise ValueError(f"the file holds no {kind} that could be strain")
    likely = [name for name in names if re.search("strain|hrec_hoft", name, re.IGNORECASE)]
    likely = likely or list(filter(STRAIN_NAME.search, names))
    likely = likely or [name for name in names if not name.endswith(MODEL_CHANNEL)] or list(names)
    if wanted is None and len(likely) == 1:
        return likely[0]
    advice = f"give --channel one of: {listing(list(dict.fromkeys([*likely, *names])))}"
    if wanted:
        raise NoSuchChannelError(f"there is no {kind} {wanted!r}; {advice}")
    raise ValueError(f"cannot tell which {kind} is strain; {advice}")
