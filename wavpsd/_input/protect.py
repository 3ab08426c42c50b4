"""Turn every form of ``protect`` into waveforms on the strain's own samples."""

import math
import re
from collections.abc import Mapping
from fractions import Fraction
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
from scipy import signal, stats

from wavpsd._core.arrays import Floats, Integers
from wavpsd._core.tapers import rise

from .binaries import NAMES, TIME_NAMES, read_binary, seconds_before
from .paths import text_of
from .posteriors import is_posterior, read_posterior
from .series import detector_of, is_gwpy, is_pycbc, unwrap, values_of
from .strain import Strain
from .triggers import Trigger

_FADE = 0.1  # seconds over which a waveform that starts abruptly is brought in
_SAMPLES = 6  # of a posterior


class Grid(NamedTuple):
    """The samples of a strain, and its detector if that is known."""

    start_time: float
    sample_rate: float
    size: int
    detector: str = ""

    @property
    def end_time(self) -> float:
        """The time just after the last sample."""
        return self.start_time + self.size / self.sample_rate

    def missed_by(self, signal: str) -> ValueError:
        """Return the complaint about a signal that is not in the strain."""
        hint = "" if self.start_time else " (an array's times are seconds from its first sample)"
        return ValueError(
            f"{signal}, but the strain runs from {self.start_time:.3f} to {self.end_time:.3f}{hint}"
        )


class Piece(NamedTuple):
    """A waveform, and the strain's sample at which it starts. It may reach past either end."""

    first: int
    values: Floats

    @property
    def peak(self) -> int:
        """The strain's sample at which it is largest."""
        return self.first + int(np.abs(self.values).argmax())

    def cut(self, start: int, stop: int) -> Floats:
        """Return the waveform over a range of the strain's samples."""
        cut = np.zeros(stop - start)
        low, high = max(start, self.first), min(stop, self.first + self.values.size)
        if low < high:
            cut[low - start : high - start] = self.values[low - self.first : high - self.first]
        return cut


class Protected(NamedTuple):
    """All that is known of one signal in one detector.

    Attributes
    ----------
    waveforms : tuple of Piece
        The likeliest comes first. Their scale is arbitrary.
    trigger : Trigger, optional
        The nearest one, if its parameters were given. Its time is the strain's.
    is_measured : bool
        Whether the waveforms are a posterior's, as this detector sees them.
    times : (float, float)
        The range in which the analyst's priors put the merger.
    """

    waveforms: tuple[Piece, ...]
    trigger: Trigger | None = None
    is_measured: bool = False
    times: tuple[float, float] = (-np.inf, np.inf)

    def shifted(self, samples: int) -> "Protected":
        """Return the signal for a strain that starts some samples later."""
        moved = tuple(Piece(each.first - samples, each.values) for each in self.waveforms)
        return self._replace(waveforms=moved)


def grid_of(strain: Strain, original: Any, detector: str = "") -> Grid:
    """Return the samples of a checked strain, given the series that it came from."""
    name = detector_of(original) or (detector if re.fullmatch(r"[A-Z]\d", detector) else "")
    return Grid(strain.start_time, strain.sample_rate, strain.samples.size, name)


def read_protect(protect: Any, grid: Grid) -> list[Protected]:
    """Return each signal, with waveforms no longer than it is, which suits a long strain."""
    if protect is None:
        return []
    if isinstance(protect, list | tuple) and not hasattr(protect, "_asdict"):
        several = not (protect and isinstance(protect[0], Number))
    else:  # Each row of a structured array is a trigger.
        several = isinstance(protect, np.ndarray) and (protect.ndim, protect.dtype.kind) == (1, "V")
    signals = []
    for index, item in enumerate(protect if several else [protect]):
        try:
            signals.append(_protected(item, grid))
        except ValueError as error:
            raise ValueError(f"protect{f'[{index}]' if several else ''}: {error}") from None
    return signals


def _protected(item: Any, grid: Grid) -> Protected:
    if isinstance(item, Protected):
        return item
    is_series = is_pycbc(item) or is_gwpy(item) or hasattr(item, "delta_f")
    if is_posterior(item):
        return _from_posterior(item, {}, grid)
    if isinstance(item, dict) and "posterior" in item:
        beside = dict(item)
        return _from_posterior(beside.pop("posterior"), beside, grid)
    if not is_series and (parameters := _parameters(item)) is not None:
        return _from_parameters(parameters, grid)
    if not (is_series or isinstance(item, list | tuple) or hasattr(item, "__array__")):
        raise ValueError(
            "must be an array like the strain, a time series, a mapping with a trigger's masses "
            f"and time, a Bilby or PESummary result, or a list of these, not {type(item).__name__}"
        )
    return Protected((_from_waveform(item, grid),))


def _from_waveform(waveform: Any, grid: Grid) -> Piece:
    """Place an array of the strain's length, or a time series by its own times."""
    array, rate, start = unwrap(waveform, "the waveform")
    if not np.isfinite(values := values_of(array)).all():
        raise ValueError("the waveform holds NaN or infinity")
    if not values.any():
        raise ValueError("the waveform is all zeros")
    if rate is None:
        if values.size != grid.size:
            raise ValueError(
                f"an array must have the strain's {grid.size} samples, not {values.size}; "
                "give a shorter waveform as a time series, which has its own times"
            )
        return Piece(0, values)
    peak = start + np.abs(values).argmax() / rate
    if not math.isclose(rate, grid.sample_rate, rel_tol=1e-9):
        ratio = Fraction(grid.sample_rate / rate).limit_denominator(2**14)
        values = signal.resample_poly(values, ratio.numerator, ratio.denominator)
    piece = Piece(round((start - grid.start_time) * grid.sample_rate), values)
    inside = values[max(-piece.first, 0) : max(grid.size - piece.first, 0)]
    # A host's new waveform peaks at time 0, where an array starts, until it is given a time.
    if not inside.any() or (piece.first < 0 and peak < grid.start_time + _FADE):
        raise grid.missed_by(f"the waveform starts at {start:.3f} and peaks at {peak:.3f}")
    if piece.first > 0:
        fade = min(round(_FADE * grid.sample_rate), int(np.abs(values).argmax()) // 4)
        values[:fade] *= rise(fade)
    return piece


def _from_parameters(parameters: Mapping[str, Any], grid: Grid) -> Protected:
    detector = text_of(parameters.get("detector") or parameters.get("ifo") or "")
    binary = read_binary(parameters, grid.detector or detector)
    seen = binary.time - seconds_before(binary.chirp_mass, 20.0)  # when it enters the band
    if binary.time < grid.start_time or seen > grid.end_time:
        raise grid.missed_by(f"the merger is at {binary.time:.3f}")
    piece = Piece(*binary.waveform(grid.sample_rate, grid.start_time))
    return Protected((piece,), Trigger.like(binary))


def _from_posterior(source: Any, beside: Mapping[str, Any], grid: Grid) -> Protected:
    """Protect the likeliest sample, and others from all through the posterior.

    The parameters beside it, such as a time, replace the posterior's own.
    """
    samples, settings = read_posterior(source)
    others = "detector", "approximant", "reference_frequency"
    for name in beside.keys() - {*TIME_NAMES, *others}:
        raise ValueError(f"only a time, {', '.join(others)} can go beside a posterior, not {name}")
    if any(name in beside for name in TIME_NAMES):
        samples = {name: column for name, column in samples.items() if name not in TIME_NAMES}
    elif not any(name in samples for name in TIME_NAMES):
        raise ValueError(
            "the posterior has no time of merger, as in GWTC-1 or if it is marginalised over time. "
            "Give one beside it: {'posterior': ..., 'time': GPS}, or FILE,time=GPS in a flag"
        )
    times = next((samples[name] for name in TIME_NAMES if name in samples), None)
    is_table = not settings and "log_likelihood" not in samples
    if is_table and times is not None and np.ptp(times) > 0.3:  # A prior is usually 0.2 s wide.
        raise ValueError(
            f"a table is taken for a posterior, but its times span {np.ptp(times):.3g} s; "
            "give several triggers as table.to_dict('records')"
        )
    order = _likeliest_first(samples)
    detectors = list(settings.get("detectors") or ())
    shared = {**settings, **({"detector": detectors[0]} if len(detectors) == 1 else {})}
    rows = order[np.unique(np.arange(_SAMPLES) * order.size // _SAMPLES)]
    drawn = [{name: column[row] for name, column in samples.items()} for row in rows]
    signals = [_from_parameters({**shared, **sample, **beside}, grid) for sample in drawn]
    # Samples that have lost their times have lost their phases too.
    is_whole = times is not None and {"ra", "dec"} <= set(samples) and order.size >= _SAMPLES
    is_measured = is_whole and bool(grid.detector or "detector" in {*shared, *beside})
    return Protected(tuple(each.waveforms[0] for each in signals), signals[0].trigger, is_measured)


def _likeliest_first(samples: Mapping[str, Floats]) -> Integers:
    """Order samples by their likelihood or, without one, by their distance from the medians."""
    likelihoods = samples.get("log_likelihood", np.zeros(1))
    if likelihoods.max() > likelihoods.min():  # PESummary fills a missing column with zeros.
        return np.argsort(-likelihoods)
    ranks = stats.rankdata(list(samples.values()), axis=1, nan_policy="omit")
    return np.argsort(np.sum((ranks - ranks.shape[1] / 2) ** 2, axis=0), kind="stable")


def _parameters(item: Any) -> Mapping[str, Any] | None:
    """Return the parameters of anything that has some."""
    if isinstance(item, Mapping):
        return item
    if hasattr(item, "iloc") and item.index.dtype.kind not in "iuf":
        return dict(item)
    if names := getattr(getattr(item, "dtype", None), "names", None):
        return {name: item[name] for name in names}
    # A row of a LIGO_LW table keeps its columns as attributes.
    found = {name: getattr(item, name) for name in [*NAMES, "ifo"] if hasattr(item, name)}
    return found if "mass1" in found or "mass_1" in found else None
