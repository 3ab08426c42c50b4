"""The options that only hosts give, or give as text: ``at=segment``, ``glitches`` and spans."""

from collections.abc import Iterable, Mapping
from typing import Any

from wavpsd._core.arrays import Span
from wavpsd._core.catalogue import require_signal_proof, select
from wavpsd._core.options import Spans, convert


def is_segment(at: object) -> bool:
    """Tell whether ``at`` stands for the host's own analysis segment."""
    return isinstance(at, str) and at.strip().lower() == "segment"


def subtracts(options: Mapping[str, Any]) -> bool:
    """Tell whether a method's options hold ``glitches=subtract``."""
    if (value := options.get("glitches")) is not None and str(value).strip().lower() != "subtract":
        raise ValueError(
            f"option glitches must be 'subtract', not {value!r}; glitches that you know of go "
            "among the likelihood's settings"
        )
    return value is not None


def refuse_subtraction(options: Mapping[str, Any]) -> None:
    """Refuse ``glitches=subtract`` for a caller that can take only a PSD."""
    if subtracts(options):
        raise ValueError(
            "glitches=subtract changes the strain as well as the PSD, so it works only in "
            "bilby_pipe and pycbc_inference (if this is one of them, run 'wavpsd check'); "
            "elsewhere use wavpsd.clean_segment, or the command 'wavpsd clean'"
        )


def model_options(method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Check a method that is to give a `NoiseModel`, and return the options that this takes."""
    subtracts(options)
    own = {key: value for key, value in options.items() if key not in ("at", "glitches")}
    select(method, own)
    require_signal_proof(method, "a model of the glitches")
    return own


def check_options(method: str, options: Mapping[str, Any]) -> None:
    """Find a mistake in a name or its options before any data are read."""
    refuse_subtraction(options)
    # Any span will do in the place of a segment whose times are not known yet.
    select(method, {**options, "at": (0, 1)} if is_segment(options.get("at")) else options)


def excluding(options: Mapping[str, Any], spans: Iterable[Span] | str) -> dict[str, Any]:
    """Return a method's options, with more times in ``exclude``. Either set may be text."""
    old, new = (convert("exclude", each, Spans | None) for each in (options.get("exclude"), spans))
    return {**options, "exclude": [*(old or ()), *(new or ())]}


def span_within(span: Span, data: Span, step: float) -> Span | None:
    """Return a span if the data hold it, allowing for hosts that round times to whole samples."""
    if max(data[0] - span[0], span[1] - data[1]) > 2 * step:
        return None
    return max(span[0], data[0]), min(span[1], data[1])
