"""Look things up in an analysis's part of the ledger."""

import math
from collections.abc import Mapping
from typing import Any


def lookup(meta: Mapping[str, Any], *paths: str) -> Any:
    """Return the value at the first of some dotted paths that has one, or None."""
    for path in paths:
        value: Any = meta
        for key in path.split("."):
            value = value.get(key) if isinstance(value, Mapping) else None
        if value is not None:
            return value
    return None


def number(meta: Mapping[str, Any], *paths: str, default: float | None = None) -> float:
    """Look up a number, or raise a ValueError that names the key."""
    value = lookup(meta, *paths)
    if value is None and default is None:
        raise ValueError(f"the ledger gives no {paths[0]}")
    try:
        found = float(default if value is None else value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        found = math.nan
    if not 0 <= found < math.inf:
        raise ValueError(f"{paths[0]} must be a number, and not negative; it is {value!r}")
    return found


def users_of(analysis: Any) -> list[Any]:
    """Return the analyses that need this one."""
    return [other for other in analysis.event.analyses if analysis.name in other.dependencies]


def needed_by(analysis: Any) -> list[Any]:
    """Return the analyses that this one needs."""
    return [other for other in analysis.event.analyses if other.name in analysis.dependencies]


def is_bilby(analysis: Any) -> bool:
    """Tell an analysis that bilby_pipe runs."""
    return str(analysis.pipeline.name).lower().startswith("bilby")
