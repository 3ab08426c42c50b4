"""The one place where input is checked, for every estimator, feature and host."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavpsd._core.arrays import Flags, Floats, Integers, Span, merge_spans, read_only, runs
from wavpsd._core.catalogue import CommonOptions
from wavpsd._core.options import convert

from .gates import find_gates
from .paths import listing
from .series import unwrap, values_of

MIN_SAMPLES = 64
#: Twice 4096 s at 16384 Hz.
MAX_SAMPLES = 2**27


@dataclass(frozen=True, eq=False)
class Strain:
    """Checked data.

    Attributes
    ----------
    samples : numpy.ndarray
        Read-only float64, less ``offset``, and zero outside the good stretches.
    sample_rate : float
        In Hz.
    start_time : float
        GPS time of the first sample of a time series; 0 for an array.
    offset : float
        The mean of the good stretches, or a usual value if outliers make up the mean.
    good : numpy.ndarray
        One row of sample indices ``(start, stop)`` for each stretch that is free of gaps, gates
        and their tapers, and excluded times.
    unlike_noise : str
        Why the samples do not look like noise, if they do not.
    """

    samples: Floats
    sample_rate: float
    start_time: float
    offset: float
    good: Integers
    unlike_noise: str = ""
    #: False for a waveform, in which no gates and no start-up transients are sought.
    is_noise: bool = True

    def time(self, index: float) -> float:
        """Return the time of a sample."""
        return float(self.start_time + index / self.sample_rate)

    def within(self, *ranges: tuple[int, int]) -> "Strain":
        """Return the same samples, with only some ranges of indices left good."""
        good = np.concatenate([np.clip(self.good, start, stop) for start, stop in ranges])
        return replace(self, good=good[good[:, 1] > good[:, 0]])

    def without(self, start: int, stop: int) -> "Strain":
        """Return the same samples, with one range of indices no longer good."""
        return self.within((0, start), (stop, self.samples.size))

    def stretch(self, start: int, stop: int) -> Floats:
        """Return some samples, less their mean if a step has moved them off zero."""
        stretch = self.samples[start:stop]
        mean = float(stretch.mean())
        return stretch - mean if abs(mean) > stretch.std() else stretch

    def require_one_usable_stretch(self) -> None:
        """Refuse data that the gaps have cut into nothing but short pieces."""
        longest = int(np.diff(self.good).max())
        require_samples(longest, MIN_SAMPLES, self.sample_rate, "a stretch between gaps")

    def spans_outside(self, stretches: Integers) -> tuple[Span, ...]:
        """Return the times that some stretches do not cover."""
        holes = np.concatenate([[0], stretches.ravel(), [self.samples.size]]).reshape(-1, 2)
        return merge_spans([(self.time(a), self.time(b)) for a, b in holes if b > a])


def check_strain(
    data: Any,
    sample_rate: float | None = None,
    *,
    gaps: str = "refuse",
    exclude: Iterable[Span] = (),
    is_noise: bool = True,
) -> Strain:
    """Check an array, or a GWpy or PyCBC TimeSeries, and find its usable stretches."""
    gaps = convert("gaps", gaps, CommonOptions.__annotations__["gaps"])
    array, own_rate, start_time = unwrap(data, "the strain")
    if array.size > MAX_SAMPLES:
        raise ValueError(
            f"the strain has {array.size} samples, past the size limit of {MAX_SAMPLES} "
            "(8192 s at 16384 Hz); resample it or estimate from shorter stretches"
        )
    rate, samples = _checked_rate(sample_rate, own_rate), values_of(array)
    del array

    usable = np.ones(samples.size, dtype=bool)
    for span in _checked_spans(exclude):
        first, stop = np.clip(np.round((span - start_time) * rate), 0, samples.size).astype(int)
        usable[first:stop], samples[first:stop] = False, 0
    if not np.isfinite(samples).all():
        _refuse_non_finite(samples, rate, start_time, gaps)
        usable &= ~np.isnan(samples)
        samples[~usable] = 0
    if not is_noise and usable.any():
        return Strain(read_only(samples), rate, start_time, 0.0, runs(usable), is_noise=False)
    _check_amplitude(samples if usable.all() else samples[usable])

    gates, unlike_noise = find_gates(samples, usable, rate)
    for first, stop in gates:
        usable[first:stop] = False
    is_whole = usable.all()
    kept = samples if is_whole else samples[usable]
    require_samples(kept.size, MIN_SAMPLES, rate, "any estimate")
    samples -= (offset := _offset(kept))
    if not is_whole:
        samples[~usable] = 0
    good = np.array([[0, samples.size]]) if is_whole else runs(usable)
    return Strain(read_only(samples), rate, start_time, offset, good, unlike_noise)


def _offset(samples: Floats) -> float:
    """Return the mean, unless outliers have moved it so far that it would round the rest off."""
    mean, few = float(samples.mean()), np.sort(samples[:: 1 + samples.size // 63])  # for a median
    median = few[few.size // 2]
    deviation = np.sort(np.abs(few - median))[few.size // 2]
    return float(median) if abs(mean - median) > 1000 * deviation > 0 else mean


def require_samples(count: int, needed: int, sample_rate: float, purpose: str) -> None:
    """Refuse data that are too short, saying how much is needed."""
    if count < needed:
        raise ValueError(
            f"the strain is too short: {purpose} needs at least {needed} samples "
            f"({needed / sample_rate:g} s), and {count} ({count / sample_rate:g} s) are usable"
        )


def _checked_rate(given: Any, own: float | None) -> float:
    if given is None and own is None:
        raise ValueError("sample_rate is required when the strain is a plain array")
    if hasattr(given, "to_value"):
        given = given.to_value("Hz")
    rate = convert("sample_rate", own if given is None else given, float)
    if rate <= 0:
        raise ValueError(f"sample_rate must be positive, not {rate:g}")
    if own is not None and not math.isclose(rate, own, rel_tol=1e-9):
        raise ValueError(f"sample_rate is {rate:g} Hz, but the time series is at {own:g} Hz")
    return rate


def _checked_spans(exclude: Iterable[Span]) -> Floats:
    try:
        times = np.array([(float(start), float(end)) for start, end in exclude]).reshape(-1, 2)
    except (TypeError, ValueError):
        raise ValueError(f"exclude must be a list of (start, end) times, not {exclude!r}") from None
    if not (times[:, 0] < times[:, 1]).all():
        raise ValueError(f"each span of exclude must end after it starts: {times.tolist()}")
    return times


def _refuse_non_finite(samples: Floats, rate: float, start_time: float, gaps: str) -> None:
    def describe(flags: Flags) -> str:
        times = np.round(start_time + runs(flags) / rate, 6)
        return listing([f"{start} to {end} s" for start, end in times], 5)

    if np.isinf(samples).any():
        raise ValueError(f"the strain is infinite from {describe(np.isinf(samples))}")
    if np.isnan(samples).all():
        raise ValueError("the strain is NaN throughout")
    if gaps == "refuse":
        raise ValueError(
            f"the strain is NaN from {describe(np.isnan(samples))}; "
            "set the option gaps to 'skip' to estimate from the good data"
        )


def _check_amplitude(samples: Floats) -> None:
    if samples.size == 0:
        raise ValueError("no strain is left outside the gaps and excluded times")
    low, high = samples.min(), samples.max()
    if low == high:
        cause = "all zeros" if low == 0 else f"constant ({low:g})"
        raise ValueError(f"the strain is {cause}, so it has no spectrum")
    if not 1e-130 < max(-low, high) < 1e130:
        raise ValueError(
            f"the strain peaks at {max(-low, high):g}, so its spectrum would not fit in float64; "
            "rescale it"
        )
