"""The time that subtraction takes, and the peak memory of ``wavpsd clean`` on long files."""

import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py

import wavpsd
from benchmarks.common import timing
from wavpsd import testing

RATE, GPS, PIECE = 4096, 1_200_000_000, 128


def speed() -> list[list[str]]:
    """Time subtraction on 128 s at 2048 Hz over PyCBC's median Welch, for five draws."""
    import pycbc.psd
    from pycbc.types import TimeSeries

    def ratio(count: int, seed: int, rate: int = 2048) -> float:
        strain = testing.noise(testing.detector, PIECE, seed, rate)
        strain += testing.glitches(testing.detector, PIECE, count, seed, rate)
        series = TimeSeries(strain, 1 / rate)
        jobs = {
            "ours": functools.partial(wavpsd.subtract_transients, strain, rate),
            "welch": functools.partial(pycbc.psd.welch, series, 4 * rate, 2 * rate),
        }
        best = timing.best_times(jobs, 3)
        return best["ours"] / best["welch"]

    rows = [["Glitches in 128 s at 2048 Hz", "Time over PyCBC's Welch", "Slowest of five draws"]]
    for count in (0, 1, 12):
        ratios = sorted(ratio(count, seed) for seed in range(5))
        rows.append([str(count), f"{ratios[2]:.0f}", f"{ratios[-1]:.0f}"])
    return rows


def memory() -> list[list[str]]:
    """Clean simulated strain with a glitch in every 32 s, and then the frames that gives."""
    rows = [["Strain at 4096 Hz", "Peak memory", "CPU time"]]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for seconds in (256, 4096):
            source = _simulated(folder / "in.hdf5", seconds)
            rows.append([f"{seconds} s, HDF5 to GWF", *_cost(source, folder / "out.gwf")])
        rows.append(["4096 s, GWF to GWF", *_cost(folder / "out.gwf", folder / "again.gwf")])
    return rows


def _simulated(path: Path, seconds: int) -> Path:
    # Made in another process: a child's peak memory counts that of its parent at the start.
    subprocess.run([sys.executable, "-m", __name__, path, str(seconds)], check=True)
    return path


def _cost(source: Path, output: Path) -> list[str]:
    command = [sys.executable, "-m", "wavpsd", "clean", source, "-o", output]
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise RuntimeError(f"{command} failed")
    return [f"{usage.ru_maxrss / 1024:.0f} MB", f"{usage.ru_utime + usage.ru_stime:.0f} s"]


def _write(path: str, seconds: int) -> None:
    strain = testing.noise(testing.detector, seconds, 0, RATE)
    for index, piece in enumerate(strain.reshape(-1, PIECE * RATE)):
        piece += testing.glitches(testing.detector, PIECE, PIECE // 32, index, RATE)
    with h5py.File(path, "w") as file:
        file.create_dataset("L1:STRAIN", data=strain).attrs.update(x0=GPS, dx=1 / RATE, xunit="s")


if __name__ == "__main__":
    _write(sys.argv[1], int(sys.argv[2]))
