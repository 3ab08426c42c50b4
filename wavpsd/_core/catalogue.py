"""Find estimators by name through the ``wavpsd.estimators`` entry-point group."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import metadata
from typing import Any, Literal, NamedTuple

from .arrays import Floats, Span
from .options import Spans, build_options, unknown_name
from .spectrum import Spectrum

GROUP = "wavpsd.estimators"
DEFAULT_METHOD = "wavelet-adaptive"


@dataclass(frozen=True)
class _NoOptions:
    pass


@dataclass(frozen=True)
class CommonOptions:
    """The options that every method takes."""

    gaps: Literal["refuse", "skip"] = dataclasses.field(
        default="refuse", metadata={"help": "refuse NaN gaps, or skip them"}
    )
    workers: int = dataclasses.field(default=1, metadata={"help": "threads for the FFTs"})
    at: Span | None = dataclasses.field(
        default=None,
        metadata={"help": f"START..END: the PSD of the noise in this span ({DEFAULT_METHOD} only)"},
    )
    exclude: Spans | None = dataclasses.field(
        default=None, metadata={"help": "START..END+START..END: times to leave out"}
    )

    def __post_init__(self) -> None:
        if self.workers < 1:
            raise ValueError(f"option workers must be at least 1, not {self.workers}")


@dataclass(frozen=True)
class Estimator:
    """What an entry point in the ``wavpsd.estimators`` group refers to.

    Attributes
    ----------
    run : callable
        ``run(samples, sample_rate, options)`` returns a `Spectrum` from 0 Hz to the Nyquist
        frequency. The samples are read-only float64, finite, of zero mean, and free of gaps.
    options : type
        A frozen dataclass whose fields, all with defaults, are the estimator's options. A field's
        ``metadata["help"]`` describes it.
    summary : str
        One line for listings.
    """

    run: Callable[[Floats, float, Any], Spectrum]
    options: type = _NoOptions
    summary: str = ""


class Selection(NamedTuple):
    """An estimator with checked options."""

    estimator: Estimator
    options: Any
    common: CommonOptions


@functools.cache
def _entry_points() -> dict[str, set[str]]:
    targets: dict[str, set[str]] = {}
    for point in metadata.entry_points(group=GROUP):
        targets.setdefault(point.name, set()).add(point.value)
    return targets


def methods() -> list[str]:
    """Return the names of the installed estimators, in alphabetical order."""
    return sorted(_entry_points())


def load(method: str) -> Estimator:
    """Import the estimator of that name."""
    if not _entry_points():
        raise ValueError("no estimators are registered: install wavpsd with pip")
    if not isinstance(method, str) or method not in _entry_points():
        raise unknown_name("method", method, methods())
    target, *rivals = sorted(_entry_points()[method])
    if rivals:
        raise ValueError(f"method {method!r} is defined by both {target} and {rivals[0]}")
    try:
        estimator = metadata.EntryPoint(method, target, GROUP).load()
    except Exception as error:
        raise ImportError(f"cannot load method {method!r} from {target}: {error}") from error
    if not isinstance(estimator, Estimator):
        raise TypeError(f"method {method!r} refers to {target}, which is not a wavpsd.Estimator")
    return estimator


def option_fields(method: str) -> tuple[dataclasses.Field[Any], ...]:
    """Return a method's own options, followed by the common ones."""
    return dataclasses.fields(load(method).options) + dataclasses.fields(CommonOptions)


def select(method: str, options: Mapping[str, object]) -> Selection:
    """Check a name and its options, which may be text and may have hyphens for underscores."""
    estimator = load(method)
    valid = [field.name for field in option_fields(method)]
    given = {name.replace("-", "_"): value for name, value in options.items()}
    for name in given:
        if name not in valid:
            raise unknown_name(f"{method} option", name, valid)
    common = build_options(CommonOptions, given)
    if common.at is not None:
        require_signal_proof(method, "option at")
    return Selection(estimator, build_options(estimator.options, given), common)


def require_signal_proof(method: str, purpose: str) -> None:
    """Refuse a method whose PSD would be raised by a signal in the data."""
    if method != DEFAULT_METHOD:
        raise ValueError(
            f"{purpose} needs the method {DEFAULT_METHOD}: {method} does not take a signal out of "
            "the data, so it cannot give the PSD of the noise alone at the time of one"
        )
