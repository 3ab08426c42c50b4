"""Download the stretches that corpus.csv lists from GWOSC, and lay them out as a corpus."""

import csv
import math
import os
from pathlib import Path
from typing import NamedTuple

import h5py
from gwpy.timeseries import TimeSeries
from scipy import signal
from tqdm import tqdm

MARGIN = 4  # seconds at each end, for the filters to settle
_HIGH_PASS = 10


class Entry(NamedTuple):
    """One stretch. `event` is the real signal's time after `start`."""

    name: str
    start: float
    seconds: int
    rate: int
    event: float


def listed() -> list[Entry]:
    """Read the table of stretches."""
    _, *rows = csv.reader(Path(__file__).with_name("corpus.csv").read_text().splitlines())
    return [
        Entry(name, float(start), int(seconds), int(rate), float(event))
        for name, start, seconds, rate, event in rows
    ]


def write(path: Path, entry: Entry, raw: TimeSeries) -> None:
    """High-pass, downsample and cut some strain that reaches MARGIN past each end."""
    own = round(raw.sample_rate.value)
    first = round((entry.start - MARGIN - raw.t0.value) * own)
    size = (entry.seconds + 2 * MARGIN) * own
    samples = raw.value[max(first, 0) : first + size]
    if samples.size < size or not math.isfinite(samples.sum()):
        raise ValueError(f"the strain does not cover {entry.name} and {MARGIN} s either side")
    samples = signal.sosfiltfilt(
        signal.butter(8, _HIGH_PASS, "high", fs=own, output="sos"), samples
    )
    samples = samples * signal.windows.tukey(size, MARGIN * own / size)
    samples = signal.resample(samples, size * entry.rate // own)
    stretch = TimeSeries(
        samples[MARGIN * entry.rate : -MARGIN * entry.rate],
        sample_rate=entry.rate,
        t0=raw.t0.value + first / own + MARGIN,
        name=f"{entry.name[-2:]}:STRAIN",
    )
    draft = path.with_suffix(".part")
    stretch.write(draft, format="hdf5", overwrite=True)
    with h5py.File(draft, "a") as file:
        file.attrs["event_time"] = entry.start + entry.event
    draft.replace(path)


def fetch() -> None:
    """Download the stretches that are not yet in WAVPSD_TEST_DATA/corpus."""
    if not os.environ.get("WAVPSD_TEST_DATA"):
        raise SystemExit("Set WAVPSD_TEST_DATA to the folder that is to hold the corpus.")
    folder = Path(os.environ["WAVPSD_TEST_DATA"], "corpus")
    folder.mkdir(parents=True, exist_ok=True)
    failures = []
    for entry in tqdm(listed()):
        if (path := folder / f"{entry.name}.hdf5").exists():
            continue
        start, end = (
            math.floor(entry.start) - MARGIN,
            math.ceil(entry.start) + entry.seconds + MARGIN,
        )
        try:
            write(path, entry, TimeSeries.fetch_open_data(entry.name[-2:], start, end))
        except (OSError, ValueError, ExceptionGroup) as error:
            failures.append(f"{entry.name}: {error}")
    if failures:
        raise SystemExit("\n".join(["These stretches were not written:", *failures]))
