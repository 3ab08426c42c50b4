"""The PSDs that BayesWave made for GWTC-1 beside ours, on the other segments of each file."""

from pathlib import Path

import numpy as np
from gwpy.timeseries import TimeSeries
from scipy import fft, signal

import wavpsd
from benchmarks.common.tables import Table
from wavpsd.testing import open_data

RATE = 4096
ROLL_OFFS = (0.1, 0.2, 0.4, 1.0)  # seconds
MERGERS = {
    "GW150914": 1126259462.4,
    "GW151226": 1135136350.6,
    "GW170104": 1167559936.6,
    "GW170809": 1186302519.8,
    "GW170814": 1186741861.5,
}
AFTER_MERGER = 2  # seconds in BayesWave's segment


def file_leads(path: Path) -> np.ndarray:
    """Return our lead for each roll-off, from BayesWave's segment and from the rest of the file."""
    event, _, detector = path.name.split("_")[0].split("-")
    grid, amplitude = np.loadtxt(path.with_name(f"{event}-{detector}_ASD.txt")).T
    # Resampling spoils the ends.
    series = TimeSeries.read(path, format="hdf5.gwosc").resample(RATE)[RATE // 2 : -RATE // 2]
    strain, size = series.value, round(RATE / (grid[1] - grid[0]))
    end = round((MERGERS[event] + AFTER_MERGER - series.t0.value) * RATE)
    f = fft.rfftfreq(size, 1 / RATE)
    # The released PSDs follow a low-pass filter in their top eighth.
    band = (f >= max(grid[0], 20)) & (f <= 0.875 * min(grid[-1], 1024))
    windows = [signal.windows.tukey(size, 2 * roll_off * RATE / size) for roll_off in ROLL_OFFS]

    def loss(power: np.ndarray, psd: np.ndarray) -> float:
        return 1000 * np.mean((power / psd + np.log(psd))[band])

    theirs, same = np.interp(f, grid, amplitude**2), wavpsd.estimate(strain[end - size : end], RATE)
    rows = []
    for start in (*range(end - 2 * size, 0, -size), *range(end, strain.size - size, size)):
        rest = wavpsd.estimate(strain, RATE, exclude=[(start / RATE, (start + size) / RATE)])
        for window in windows:
            power = signal.periodogram(strain[start : start + size], RATE, window)[1]
            ours = [loss(power, spectrum.for_segment(window).values) for spectrum in (same, rest)]
            rows.append(loss(power, theirs) - np.array(ours))
    return np.median(np.reshape(rows, (-1, len(windows), 2)), axis=0)


def leads() -> Table:
    """How often we lead, and by how much log likelihood per 1000 bins."""
    paths = sorted(open_data.path("gwtc1").glob("*.hdf5"))
    scores = np.array([file_leads(path) for path in paths])

    def cell(values: np.ndarray) -> str:
        return (
            f"{np.sum(values > 0)} of {values.size}; {np.median(values):+.1f} ({values.min():+.1f})"
        )

    header = ["Taper's roll-off", "From BayesWave's 4 or 8 s", "From the rest of the 32 s"]
    rows = zip(ROLL_OFFS, scores.transpose(1, 2, 0), strict=True)
    return [header, *([f"{roll_off:g} s", *map(cell, pair)] for roll_off, pair in rows)]
