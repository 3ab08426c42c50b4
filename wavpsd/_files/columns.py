"""Find the strain among columns of numbers, and its sample rate from the column of times."""

import math
import re
from collections.abc import Mapping

import numpy as np

from wavpsd._core.arrays import Floats
from wavpsd._input.tables import TIME_NAME, is_time_heading

from .recording import Recording, choose_channel, detector_in, format_time

_JITTER = 0.25  # in samples; a missing or repeated sample shifts the times by a whole one


def from_columns(
    columns: Mapping[str, Floats], channel: str | None, sample_rate: float | None
) -> Recording:
    """Read strain alone, or times and strain. Row numbers may come first."""
    names = list(columns)
    if not names or (first := columns[names[0]]).size < 2:
        raise ValueError("the file holds fewer than two samples")
    for column in columns.values():
        if column.dtype.kind not in "fiu":
            raise ValueError(f"the strain must hold real numbers, not {column.dtype}")
    if names[0].lower().startswith("freq"):
        raise ValueError("the file holds a spectrum, not strain: its first column is frequency")
    timed = [name for name in names if TIME_NAME.search(name.replace("(t)", ""))]
    if names[1:] and names[0] not in timed and first[0] in (0, 1) and (np.diff(first) == 1).all():
        del names[0]
    clock = (timed or names)[0] if names[1:] else ""
    name = choose_channel([name for name in names if name != clock], channel, "column")
    samples, label = np.ascontiguousarray(columns[name]), name if ":" in name else ""
    if samples.ndim != 1:
        raise ValueError(f"the strain has shape {samples.shape}, not one dimension")
    if np.isnan(samples).all():
        raise ValueError(f"the file holds no strain: column {name} is empty or NaN throughout")
    if _runs_one_way(samples) or (not clock and is_time_heading(name)):
        raise ValueError(
            f"the file holds no strain: column {name} has only times or row numbers; "
            "is the strain's column empty or missing?"
        )
    if not clock:
        if sample_rate is None:
            raise ValueError("the file gives no sample rate and no times; add --sample-rate")
        return Recording(samples, sample_rate, None, label, detector_in(name))
    times = columns[clock]
    if unit := re.search(r"(?<![a-z])([muμn])s(?![a-z])", clock.lower()):
        times = times / {"m": 1e3, "u": 1e6, "μ": 1e6, "n": 1e9}[unit[1]]
    rate, start, timing_error = infer_sampling(times, sample_rate)
    return Recording(samples, rate, start, label, detector_in(name), timing_error)


def _runs_one_way(values: Floats) -> bool:
    """Tell a clock, which turns only where it is set back, from noise. It takes a dozen values."""
    slips, ticks = sorted([np.sum(values[1:] > values[:-1]), np.sum(values[1:] < values[:-1])])
    return bool(ticks > 100 * slips) and values.size >= 12


def infer_sampling(times: Floats, stated_rate: float | None = None) -> tuple[float, float, float]:
    """Return the sample rate, the first sample's time, and how many samples that may be off.

    Evenly spaced times that were rounded to a quantum q stay within a band of width q about a
    straight line. The rate is the stated one, or else the roundest one, whose line does that.
    """
    if not np.isfinite(times).all():
        raise ValueError(f"the time of sample {np.argmin(np.isfinite(times)) + 1} is missing")
    precision = float(np.spacing(np.abs(times).max())) if times.dtype.kind == "f" else 0.0
    times = times.astype(float)
    quantum = max(_printed_quantum(times), precision)
    elapsed = times - times[0]
    steps = np.diff(elapsed)
    if steps[index := int(np.argmax(steps < 0))] < 0:
        raise ValueError(
            f"the times go backwards: sample {index + 1} is at {times[index]:.16g} s and the next "
            f"at {times[index + 1]:.16g} s"
        )

    # Where times repeat, only the samples at which they change say when they were taken.
    changes = np.flatnonzero(steps) + 1
    if changes.size < 2:
        if stated_rate is None:
            raise ValueError("the times have too few digits to give the rate; add --sample-rate")
        return stated_rate, float(times[0]), 0.0
    centred = changes - changes.mean()
    step = float(centred @ elapsed[changes] / (centred @ centred))
    doubt = 3 * (min(quantum, step) + _JITTER * step) / np.ptp(elapsed[changes])
    rates = [2.0 ** round(-math.log2(step))]
    for digits in range(1, 13):
        rates += [float(f"{1 / step:.{digits}g}"), 1 / float(f"{step:.{digits}g}")]
    rates = [rate for rate in dict.fromkeys(rates) if abs(rate * step - 1) <= doubt]

    for rate in filter(None, [stated_rate, *rates]):
        offsets = elapsed - np.arange(times.size) / rate
        quanta = 1 / (rate * quantum)
        # If a step is a whole number of quanta, printing has lost nothing.
        exact = math.isclose(quanta, round(quanta), rel_tol=1e-9)
        if np.ptp(offsets) <= (0 if exact else quantum) + _JITTER / rate:
            shift = float(offsets.max() + offsets.min()) / 2
            start = float(times[0]) + (shift if abs(shift) * rate > 0.6 else 0.0)
            return rate, start, 0.0 if exact else min(quantum * rate, 1.2)
        if exact and rate != stated_rate:
            break
    usual = float(np.median(steps)) or step
    worst = int(np.argmax(np.abs(steps - usual)))
    raise ValueError(
        f"the sampling is uneven: {steps[worst]:.4g} s pass after sample {worst + 1}, at "
        f"{format_time(times[worst])} s, where the usual step is {usual:.4g} s"
    )


def _printed_quantum(times: Floats) -> float:
    """Return the value of the last digit that the largest times were printed with."""
    ends = np.abs(np.append(times[:4096], times[-4096:]))
    if (ends := np.sort(ends[ends > 0])).size < 2:
        return 1.0
    decades = 10.0 ** np.floor(np.log10(ends))
    for decimals in range(15):
        scaled = ends / decades * 10.0**decimals
        if np.allclose(scaled, np.round(scaled), rtol=1e-15, atol=0):
            return float(decades[-2] / 10.0**decimals)
    return 0.0
