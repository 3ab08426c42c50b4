"""All that an adapter may use besides the public interface."""

import importlib
from typing import TYPE_CHECKING

from wavpsd._core.arrays import Floats, Span
from wavpsd._core.catalogue import DEFAULT_METHOD, select
from wavpsd._core.options import convert, merge_options, parse_method, unknown_name

from .gwpy_methods import register as register_with_gwpy
from .times import (
    check_options,
    is_segment,
    model_options,
    read_span,
    read_spans,
    refuse_subtraction,
    span_within,
    subtracts,
)

__all__ = [
    "DEFAULT_METHOD",
    "Floats",
    "Span",
    "accounts",
    "bilby_pipe_segment",
    "check_options",
    "convert",
    "is_segment",
    "merge_options",
    "model_options",
    "parse_method",
    "products",
    "provenance",
    "read_span",
    "read_spans",
    "refuse_subtraction",
    "register_with_gwpy",
    "select",
    "span_within",
    "steering",
    "subtracts",
    "unknown_name",
]

if TYPE_CHECKING:
    from wavpsd._api import inner_product as products
    from wavpsd._input import steering

    from . import accounts, bilby_pipe_segment, provenance
else:

    def __getattr__(name: str) -> object:
        # Every process that loads a host imports this module, and few need these.
        homes = {
            "accounts": "wavpsd._hosts.accounts",
            "bilby_pipe_segment": "wavpsd._hosts.bilby_pipe_segment",
            "products": "wavpsd._api.inner_product",
            "provenance": "wavpsd._hosts.provenance",
            "steering": "wavpsd._input.steering",
        }
        if name in homes:
            return importlib.import_module(homes[name])
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
