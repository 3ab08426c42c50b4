"""All that an adapter may use besides the public interface."""

from typing import TYPE_CHECKING

from wavpsd._core.arrays import Floats, Span
from wavpsd._core.catalogue import DEFAULT_METHOD, select
from wavpsd._core.options import convert, merge_options, parse_method, unknown_name

from .gwpy_methods import register as register_with_gwpy
from .times import check_options, is_segment, read_span, read_spans, span_within

__all__ = [
    "DEFAULT_METHOD",
    "Floats",
    "Span",
    "check_options",
    "convert",
    "inner_product",
    "is_segment",
    "merge_options",
    "parse_method",
    "read_span",
    "read_spans",
    "register_with_gwpy",
    "select",
    "span_within",
    "unknown_name",
]

if TYPE_CHECKING:
    from wavpsd._api.inner_product import inner_product
else:

    def __getattr__(name: str) -> object:
        # Every process that loads a host imports this module, and few need the noise model.
        if name == "inner_product":
            from wavpsd._api.inner_product import inner_product

            return inner_product
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
