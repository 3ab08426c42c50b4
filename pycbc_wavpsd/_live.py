"""``--psd-estimation`` and ``--wavpsd-options`` for ``pycbc_live``, which has neither.

Live builds its own parser, so the flags join the one group of options that no other program uses.
Nothing else is touched unless a command line holds them.
"""

import argparse
import inspect
import sys
import warnings
from collections.abc import Callable
from typing import Any

from wavpsd._hosts.adapter import check_options

from . import _register
from ._arguments import add_options_for_detectors, refuse_unused_for_detectors
from ._choice import (
    DESTINATION,
    WELCH_METHODS,
    estimator_names,
    is_estimator,
    parse_options,
    unknown_method,
)
from ._live_buffer import bind

_GROUP_MODULE = "pycbc.population.live_pastro_utils"
_GROUP_FUNCTION = "insert_live_pastro_option_group"
_FLAG = "--psd-estimation"
# The attributes of StrainBuffer that `bind` relies on, under the method that must use them.
_RELIED_ON = {
    "__init__": "corruption total_corruption psd_samples psd_segment_length sample_rate",
    "advance": "recalculate_psd blocksize psd strain taper_immediate_strain autogating_taper",
    "invalidate_psd": "psd",
    "recalculate_psd": "welch",
}


def register() -> None:
    """Offer the flags to the parser that ``pycbc_live`` is about to build."""
    original = getattr(sys.modules[_GROUP_MODULE], _GROUP_FUNCTION, None)
    if not callable(original):
        raise _register.changed(f"{_GROUP_MODULE}.{_GROUP_FUNCTION} is missing")
    _register.wrap_everywhere(_GROUP_FUNCTION, original, _insert_group)


def _insert_group(original: Callable[..., Any], /, parser: Any, *args: Any, **kwargs: Any) -> Any:
    result = original(parser, *args, **kwargs)
    if _FLAG in parser._option_string_actions:
        cause = _register.changed(f"pycbc_live has a {_FLAG} of its own")
        warnings.warn(f"wavpsd adds nothing to pycbc_live ({cause})", RuntimeWarning, stacklevel=1)
        return result
    group = parser.add_argument_group("Options for the PSD estimator, from wavpsd")
    group.add_argument(
        _FLAG,
        nargs="+",
        action="extend",
        default=argparse.SUPPRESS,
        metavar="IFO:METHOD",
        help=f"One of {', '.join([*WELCH_METHODS, *estimator_names()])}. METHOD alone applies to "
        "every other detector. The default is median, which is Welch's method.",
    )
    add_options_for_detectors(group)
    parse = parser.parse_known_args

    def parse_and_verify(*args: Any, **kwargs: Any) -> Any:
        opt, rest = parse(*args, **kwargs)
        if hasattr(opt, "psd_estimation") or hasattr(opt, DESTINATION):
            _verify(opt, parser)
        return opt, rest

    parser.parse_known_args = parse_and_verify
    return result


def _verify(opt: Any, parser: Any) -> None:
    """Stop before any data are read if the choice is wrong or cannot be honoured."""
    detectors = list(getattr(opt, "channel_name", None) or ["each detector"])
    for ifo in _methods(opt):
        if ifo and ifo not in detectors:
            parser.error(f"{_FLAG} names {ifo}, which has no --channel-name")
    methods = {ifo: _method_of(opt, ifo) for ifo in detectors}
    for ifo, method in methods.items():
        try:
            if is_estimator(method):
                options = _options_of(opt, ifo)
                if "at" in options:
                    raise ValueError("pycbc_live takes no option at: its PSD follows the data")
                check_options(method, options)
            elif method not in WELCH_METHODS:
                raise unknown_method(method)
        except (ValueError, ImportError, TypeError) as error:
            parser.error(f"{ifo}: {error}")
    refuse_unused_for_detectors(opt, parser, [i for i in detectors if is_estimator(methods[i])])
    try:
        _connect_buffers()
    except RuntimeError as error:
        parser.error(f"{_FLAG} cannot be honoured. {error}")


def _methods(opt: Any) -> dict[str, str]:
    """Map detectors to methods, with the empty name for all the others."""
    methods = {"": "median"}
    for word in getattr(opt, "psd_estimation", ()):
        ifo, colon, method = word.partition(":")
        methods |= {ifo: method} if colon and ifo.isupper() else {"": word}
    return methods


def _method_of(opt: Any, ifo: str) -> str:
    methods = _methods(opt)
    return methods.get(ifo, methods[""])


def _options_of(opt: Any, ifo: str) -> dict[str, str]:
    return parse_options(getattr(opt, DESTINATION)[ifo] if hasattr(opt, DESTINATION) else ())


def _connect_buffers() -> None:
    import pycbc.strain

    _register.register()
    host = getattr(pycbc.strain, "StrainBuffer", None)
    for name, attributes in _RELIED_ON.items():
        code = getattr(inspect.unwrap(getattr(host, name, _connect_buffers)), "__code__", None)
        for attribute in attributes.split():
            if attribute not in getattr(code, "co_names", ()):
                raise _register.changed(f"StrainBuffer.{name} does not use {attribute}")
    method = inspect.getattr_static(host, "from_cli", None)
    if not isinstance(method, classmethod) or not {"ifo", "args"} <= set(
        inspect.signature(method.__func__).parameters
    ):
        raise _register.changed("StrainBuffer.from_cli does not take ifo and args")
    host.from_cli = classmethod(_register.wrapped(method.__func__, _from_cli))  # type: ignore[union-attr]


def _from_cli(original: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    buffer = original(*args, **kwargs)
    given = inspect.signature(original).bind(*args, **kwargs).arguments
    opt, ifo = given["args"], given["ifo"]
    bind(buffer, _method_of(opt, ifo), _options_of(opt, ifo))
    return buffer
