"""The names and ``--wavpsd-options`` in PyCBC's two groups of PSD options."""

import argparse
import functools
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from wavpsd._hosts.adapter import check_options, model_options, subtracts

from ._analysis_segment import has_segment, require_segment
from ._choice import (
    DESTINATION,
    FLAG,
    SEGMENT_OPTIONS,
    WELCH_METHODS,
    attach_options,
    estimator_names,
    is_estimator,
    options_of,
    parse_options,
    unknown_method,
    uses_whole_stretch,
)

_HELP = "(Optional) Options of a wavpsd estimator, which 'wavpsd methods' lists."
# Detectors are upper case and options are not, so a value may hold a colon.
_FOR_DETECTOR = re.compile(r"([A-Z][A-Z0-9_]*):(.+:.+)")


class _PerDetectorOptions(argparse.Action):
    """Collect words into the per-detector mapping that PyCBC knows how to split."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        from pycbc.types.optparse import DictWithDefaultReturn

        earlier = getattr(namespace, self.dest, None)
        words = [*getattr(earlier, "words", ()), *values]
        shared = [word for word in words if not _FOR_DETECTOR.fullmatch(word)]
        options = DictWithDefaultReturn(functools.partial(list, shared))
        for match in filter(None, map(_FOR_DETECTOR.fullmatch, words)):
            options[match[1]].append(match[2])
        options.words = words
        setattr(namespace, self.dest, options)


def insert_psd_option_group(original: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """Extend the single-detector group."""
    group = original(*args, **kwargs)
    if _offer_names(group):
        _add_options(group, action="extend", metavar="KEY:VALUE", help=_HELP)
    return group


def insert_psd_option_group_multi_ifo(
    original: Callable[..., Any], /, *args: Any, **kwargs: Any
) -> Any:
    """Extend the multi-detector group."""
    group = original(*args, **kwargs)
    if _offer_names(group):
        add_options_for_detectors(group)
    return group


def add_options_for_detectors(group: Any) -> None:
    """Add the multi-detector form of ``--wavpsd-options`` to a group."""
    text = f"{_HELP} KEY:VALUE alone applies to every detector that uses such an estimator."
    _add_options(group, action=_PerDetectorOptions, metavar="IFO:KEY:VALUE", help=text)


def _add_options(group: Any, **settings: Any) -> None:
    # With no default, programs that record their arguments record the same as before.
    group.add_argument(FLAG, nargs="+", default=argparse.SUPPRESS, **settings)


def _offer_names(group: Any) -> bool:
    """Add the names to ``--psd-estimation``, and tell whether the group has that option."""
    for action in group._group_actions:
        if action.dest != "psd_estimation":
            continue
        names = estimator_names()
        if action.choices is not None:
            action.choices = [*action.choices, *names]
        action.help += (
            f" Estimators from wavpsd, which need no segment length or stride: {', '.join(names)}."
        )
        return True
    return False


def verify_psd_options(original: Callable[..., Any], /, opt: Any, parser: Any) -> None:
    """Check the estimator's options before any data are read."""
    method = getattr(opt, "psd_estimation", None)
    if not is_estimator(method):
        original(opt, parser)
        _refuse_unused(getattr(opt, DESTINATION, None), parser)
        return
    original(_with_segments(opt, 1.0), parser)
    try:
        options = options_of(opt)
        _check(opt, str(method), options, [getattr(opt, name, None) for name in SEGMENT_OPTIONS])
    except (ValueError, ImportError, TypeError) as error:
        parser.error(str(error))
    if options:
        attach_options(opt)


def verify_psd_options_multi_ifo(
    original: Callable[..., Any], /, opt: Any, parser: Any, ifos: Iterable[str]
) -> None:
    """Check each detector's estimator and options before any data are read."""
    ifos = list(ifos)
    ours = [ifo for ifo in ifos if is_estimator(opt.psd_estimation[ifo])]
    for ifo in ifos:
        method = opt.psd_estimation[ifo]
        if method and ifo not in ours and method not in WELCH_METHODS:
            parser.error(f"{ifo}: {unknown_method(method)}")
    original(opt, parser, [ifo for ifo in ifos if ifo not in ours])
    given = getattr(opt, DESTINATION, None)
    for ifo in ours:
        original(_with_segments(opt, dict.fromkeys(ours, 1.0)), parser, [ifo])
        try:
            options = parse_options(() if given is None else given[ifo])
            segments = [getattr(opt, name)[ifo] for name in SEGMENT_OPTIONS]
            _check(opt, opt.psd_estimation[ifo], options, segments)
        except (ValueError, ImportError, TypeError) as error:
            parser.error(f"{ifo}: {error}")
    # A program may verify only some of the detectors that it was given.
    named = [match[1] for match in map(_FOR_DETECTOR.fullmatch, _words(opt)) if match]
    refuse_unused_for_detectors(
        opt, parser, [ifo for ifo in [*ifos, *named] if is_estimator(opt.psd_estimation[ifo])]
    )


def refuse_unused_for_detectors(opt: Any, parser: Any, with_estimator: list[str]) -> None:
    """Stop the program if an option would reach none of the detectors that use an estimator."""
    for word in _words(opt):
        match = _FOR_DETECTOR.fullmatch(word)
        if not (match[1] in with_estimator if match else with_estimator):
            _refuse_unused([word], parser)


def _words(opt: Any) -> list[str]:
    return getattr(getattr(opt, DESTINATION, None), "words", [])


def _with_segments(opt: Any, placeholder: object) -> argparse.Namespace:
    """Copy the arguments, with the two that PyCBC demands for Welch's method filled in."""
    filled = dict.fromkeys(SEGMENT_OPTIONS[:2], placeholder)
    return argparse.Namespace(**(vars(opt) | filled))


def _check(opt: Any, method: str, options: Mapping[str, object], segments: list[Any]) -> None:
    if has_segment(opt) and subtracts(options):
        options = model_options(method, options)
    check_options(method, options)
    require_segment(options, opt)
    uses_whole_stretch(*segments)


def _refuse_unused(words: Iterable[str] | None, parser: Any) -> None:
    if words:
        parser.error(
            f"{FLAG} {' '.join(words)} would have no effect: "
            f"it needs --psd-estimation to be one of {', '.join(estimator_names())}"
        )
