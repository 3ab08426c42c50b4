"""The names and ``--wavpsd-options`` in PyCBC's two groups of PSD options."""

import argparse
import contextlib
import functools
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any

from wavpsd._hosts.options import check_options, model_options, subtracts

from . import _choice
from ._choice import DESTINATION, FLAG, estimator_names, is_estimator

# Detectors are upper case and options are not, so a value may hold a colon.
_FOR_DETECTOR = re.compile(r"([A-Z][A-Z0-9_]*):(.+:.+)")


class _PerDetectorOptions(argparse.Action):
    """Collect words into the per-detector mapping that PyCBC knows how to split."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        from pycbc.types.optparse import DictWithDefaultReturn

        words = [*_words(namespace), *values]
        shared = [word for word in words if not _FOR_DETECTOR.fullmatch(word)]
        options = DictWithDefaultReturn(functools.partial(list, shared))
        for match in filter(None, map(_FOR_DETECTOR.fullmatch, words)):
            options[match[1]].append(match[2])
        options.words = words
        setattr(namespace, self.dest, options)


def insert(
    original: Callable[..., Any], /, parser: Any, *args: Any, by_detector: bool = False, **kw: Any
) -> Any:
    """Add the names and ``--wavpsd-options`` to a group of PSD options, if it can estimate."""
    result, names = original(parser, *args, **kw), estimator_names()
    if action := parser._option_string_actions.get("--psd-estimation"):
        action.choices = action.choices and [*action.choices, *names]
        action.help += (
            f" Estimators from wavpsd, which need no segment length or stride: {', '.join(names)}."
        )
        add_options(action.container, by_detector)
    return result


def add_options(group: Any, by_detector: bool) -> None:
    """Add ``--wavpsd-options`` to a group, for one detector or for several."""
    text = "(Optional) Options of a wavpsd estimator, which 'wavpsd methods' lists."
    settings: dict[str, Any] = {"action": "extend", "metavar": "KEY:VALUE"}
    if by_detector:
        text += " KEY:VALUE alone applies to every detector that uses such an estimator."
        settings = {"action": _PerDetectorOptions, "metavar": "IFO:KEY:VALUE"}
    # With no default, programs that record their arguments record the same as before.
    group.add_argument(FLAG, nargs="+", default=argparse.SUPPRESS, help=text, **settings)


def verify(original: Callable[..., Any], /, opt: Any, parser: Any) -> None:
    """Check the estimator's options before any data are read."""
    if not is_estimator(getattr(opt, "psd_estimation", None)):
        original(opt, parser)
        refuse_unused(opt, parser, ())
        return
    original(_with_segments(opt, 1.0), parser)
    with usage_errors(parser):
        _check(opt)
    if _choice.options_of(opt):
        _choice.attach_options(opt)


def verify_multi_ifo(
    original: Callable[..., Any], /, opt: Any, parser: Any, ifos: Iterable[str]
) -> None:
    """Check each detector's estimator and options before any data are read."""
    from pycbc.types import copy_opts_for_single_ifo

    for ifo in (ifos := list(ifos)):
        if is_estimator(method := opt.psd_estimation[ifo]):
            original(_with_segments(opt, {ifo: 1.0}), parser, [ifo])
            with usage_errors(parser, f"{ifo}: "):
                _check(copy_opts_for_single_ifo(opt, ifo))
        elif method and method not in _choice.WELCH_METHODS:
            parser.error(f"{ifo}: {_choice.unknown_method(method)}")
        else:
            original(opt, parser, [ifo])
    # A program may verify only some of the detectors that it was given.
    ifos += [match[1] for match in map(_FOR_DETECTOR.fullmatch, _words(opt)) if match]
    refuse_unused(opt, parser, [ifo for ifo in ifos if is_estimator(opt.psd_estimation[ifo])])


@contextlib.contextmanager
def usage_errors(parser: Any, prefix: str = "") -> Iterator[None]:
    """Stop the program as argparse does, if a method or its options turn out to be wrong."""
    try:
        yield
    except (ValueError, ImportError, TypeError) as error:
        parser.error(f"{prefix}{error}")


def refuse_unused(opt: Any, parser: Any, with_estimator: Collection[str]) -> None:
    """Stop the program if an option would reach none of the detectors that use an estimator."""
    for word in _words(opt):
        match = _FOR_DETECTOR.fullmatch(word)
        if not (match[1] in with_estimator if match else with_estimator):
            parser.error(
                f"{FLAG} {word} would have no effect: "
                f"it needs --psd-estimation to be one of {', '.join(estimator_names())}"
            )


def _words(opt: Any) -> Iterable[str]:
    """Return the words that were given to either form of ``--wavpsd-options``."""
    given = getattr(opt, DESTINATION, None)
    return getattr(given, "words", given or ())


def _with_segments(opt: Any, placeholder: object) -> argparse.Namespace:
    """Copy the arguments, with the two that PyCBC demands for Welch's method filled in."""
    filled = dict.fromkeys(("psd_segment_length", "psd_segment_stride"), placeholder)
    return argparse.Namespace(**(vars(opt) | filled))


def _check(opt: Any) -> None:
    """Raise if one detector's estimator cannot work with its other arguments."""
    method, options = str(opt.psd_estimation), _choice.options_of(opt)
    if _choice.has_segment(opt) and subtracts(options):
        options = model_options(method, options)
    check_options(method, options)
    _choice.require_segment(options, opt)
    _choice.uses_whole_stretch(opt)
