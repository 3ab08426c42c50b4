"""``--psd-estimation`` and ``--wavpsd-options`` for ``pycbc_live``, which has neither.

Live builds its own parser, so the flags join the one group of options that no other program uses.
Nothing else is touched unless a command line holds them.
"""

import argparse
import warnings
from collections.abc import Callable
from typing import Any

from wavpsd._hosts.options import check_options
from wavpsd._hosts.patches import Patch, changed, wrap

from . import _arguments, _choice, _register
from ._choice import DESTINATION, WELCH_METHODS, is_estimator

_FLAG = "--psd-estimation"


def register() -> None:
    """Offer the flags to the parser that ``pycbc_live`` is about to build."""
    wrap(FLAGS)


def _insert_group(original: Callable[..., Any], /, parser: Any, *args: Any, **kwargs: Any) -> Any:
    result = original(parser, *args, **kwargs)
    if _FLAG in parser._option_string_actions:
        cause = changed(FLAGS.module, f"{FLAGS.name} is given a parser with a {_FLAG} of its own")
        warnings.warn(f"wavpsd adds nothing to pycbc_live ({cause})", RuntimeWarning, stacklevel=1)
        return result
    group = parser.add_argument_group("Options for the PSD estimator, from wavpsd")
    group.add_argument(
        _FLAG,
        nargs="+",
        action="extend",
        default=argparse.SUPPRESS,
        metavar="IFO:METHOD",
        help=f"One of {', '.join([*WELCH_METHODS, *_choice.estimator_names()])}. METHOD alone "
        "applies to every other detector. The default is median, which is Welch's method.",
    )
    _arguments.add_options(group, by_detector=True)
    parse = parser.parse_known_args

    # Live makes its buffers only after its templates, which is too late to learn of a mistake.
    def parse_and_verify(*args: Any, **kwargs: Any) -> Any:
        opt, rest = parse(*args, **kwargs)
        if hasattr(opt, "psd_estimation") or hasattr(opt, DESTINATION):
            _verify(opt, parser)
        return opt, rest

    parser.parse_known_args = parse_and_verify
    return result


def _verify(opt: Any, parser: Any) -> None:
    """Stop before any data are read if the choice is wrong or cannot be honoured."""
    detectors, with_estimator = getattr(opt, "channel_name", None) or ["each detector"], []
    for ifo in _methods(opt).keys() - {"", *detectors}:
        parser.error(f"{_FLAG} names {ifo}, which has no --channel-name")
    for ifo in detectors:
        with _arguments.usage_errors(parser, f"{ifo}: "):
            method, options = _choice_of(opt, ifo)
            if is_estimator(method):
                if "at" in options:
                    raise ValueError("pycbc_live takes no option at: its PSD follows the data")
                check_options(method, options)
                with_estimator.append(ifo)
            elif method not in WELCH_METHODS:
                raise _choice.unknown_method(method)
    _arguments.refuse_unused(opt, parser, with_estimator)
    try:
        wrap(*_register.PATCHES, BUFFERS)
    except RuntimeError as error:
        parser.error(f"{_FLAG} cannot be honoured. {error}")


def _methods(opt: Any) -> dict[str, str]:
    """Map detectors to methods, with the empty name for all the others."""
    methods = {"": "median"}
    for word in getattr(opt, "psd_estimation", ()):
        ifo, colon, method = word.partition(":")
        methods |= {ifo: method} if colon and ifo.isupper() else {"": word}
    return methods


def _choice_of(opt: Any, ifo: str) -> tuple[str, dict[str, str]]:
    """Return one detector's method and options."""
    methods = _methods(opt)
    words = getattr(opt, DESTINATION)[ifo] if hasattr(opt, DESTINATION) else ()
    return methods.get(ifo, methods[""]), _choice.parse_options(words)


def _from_cli(original: Callable[..., Any], /, cls: type, ifo: str, args: Any) -> Any:
    """Have PyCBC build our subclass of its buffer."""
    from ._live_buffer import EstimatingBuffer

    buffer = original(EstimatingBuffer, ifo, args)
    buffer.choose(*_choice_of(args, ifo))
    return buffer


FLAGS = Patch(
    "pycbc.population.live_pastro_utils", "insert_live_pastro_option_group", _insert_group, "parser"
)
BUFFERS = Patch(
    "pycbc.strain",
    "StrainBuffer.from_cli",
    _from_cli,
    "cls ifo args",
    {
        "__init__": "corruption total_corruption psd_samples psd_segment_length sample_rate",
        "advance": "recalculate_psd blocksize psd strain taper_immediate_strain autogating_taper",
        "invalidate_psd": "psd",
        "recalculate_psd": "welch",
    },
)
