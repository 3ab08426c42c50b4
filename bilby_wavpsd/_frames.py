"""Read and resample the strain, and write the PSD, as Bilby's own constructors do."""

import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from bilby.gw.detector import PowerSpectralDensity
from bilby.gw.utils import read_frame_file
from gwpy.timeseries import TimeSeries

from wavpsd._core.options import convert

from ._request import Request


def read_and_estimate(
    read: Callable[[float, float], TimeSeries],
    request: Request,
    psd_start_time: float,
    psd_duration: float,
    name: str | None,
    outdir: str | os.PathLike[str] | None,
) -> PowerSpectralDensity:
    """Estimate from ``read(start, end)`` at the analysis's rate, which is 4096 Hz by default."""
    start = convert("psd_start_time", float(psd_start_time), float)
    if (duration := convert("psd_duration", psd_duration, float)) <= 0:
        raise ValueError(f"psd_duration must be positive, not {duration:g}")
    request.times_within(start, start + duration, "set psd_start_time and psd_duration to hold it")
    strain = read(start, start + duration)
    rate, own = request.rate or 4096.0, strain.sample_rate.value
    if not math.isclose(rate, own):
        if rate > own:
            raise ValueError(
                f"{strain.name} is sampled at {own:g} Hz, so it has no spectrum for a "
                f"sampling_frequency of {rate:g} Hz"
            )
        strain = strain.resample(rate)
    psd = request.estimate(strain)
    if outdir:
        Path(outdir).mkdir(parents=True, exist_ok=True)
        path = Path(outdir, f"{name}_PSD_{strain.t0.value}_{strain.duration.value}.txt")
        np.savetxt(path, np.column_stack([psd.frequency_array, psd.psd_array]))
    return psd


def read_frames(frame_file: Any, channel: str | None, start: float, end: float) -> TimeSeries:
    """Read one channel, and refuse files that hold only part of the span."""
    is_one = isinstance(frame_file, str | os.PathLike)
    source = os.fspath(frame_file) if is_one else [os.fspath(path) for path in frame_file]
    wanted = f"GPS {start:.15g} to {end:.15g} from {source}"
    if channel is None:
        strain = read_frame_file(source, start, end)
        if strain is None:
            raise ValueError(
                f"cannot read any of Bilby's usual strain channels for {wanted}; "
                "check the times, or name the channel"
            )
    else:
        # Bilby's reader would go on to other channels, even another detector's, if this one failed.
        try:
            strain = TimeSeries.read(source, channel, start=start, end=end)
        except (RuntimeError, ValueError) as error:
            raise ValueError(f"cannot read {channel} for {wanted}: {error}") from error
    first, last = map(float, strain.span)
    if max(first - start, end - last) > 1.5 * strain.dt.value:
        raise ValueError(f"cannot read {wanted}: only {first:.15g} to {last:.15g} is there")
    return strain
