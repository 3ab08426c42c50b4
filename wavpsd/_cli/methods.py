"""``wavpsd methods``: the installed estimators, their options and defaults."""

import argparse
import dataclasses
import shutil
import textwrap

from wavpsd._core.catalogue import DEFAULT_METHOD, CommonOptions, load, methods

from .terminal import say

SUMMARY = "List the estimators, their options and defaults."

_HELP_COLUMN = 28


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    parser.add_argument("names", nargs="*", metavar="NAME", help="list only these")


def run(arguments: argparse.Namespace) -> int:
    """Print each method. One that cannot be loaded does not hide the others."""
    status = 0
    for name in arguments.names or methods() or [DEFAULT_METHOD]:
        try:
            estimator = load(name)
        except (ImportError, TypeError, ValueError) as error:
            say(f"error: {error}")
            status = 1
            continue
        print(f"{name} (default)" if name == DEFAULT_METHOD else name)
        if estimator.summary:
            _print_wrapped("  ", estimator.summary)
        _print_options(estimator.options)
        print()
    print("Every method also takes")
    _print_options(CommonOptions)
    return status


def _print_options(options: type) -> None:
    for field in dataclasses.fields(options):
        factory = field.default_factory
        default = field.default if factory is dataclasses.MISSING else factory()
        text = str(default).lower() if isinstance(default, bool | None) else str(default)
        lead = f"    {field.name}={text}  ".ljust(_HELP_COLUMN)
        _print_wrapped(lead, field.metadata.get("help", ""))


def _print_wrapped(lead: str, text: str) -> None:
    width, indent = max(shutil.get_terminal_size((100, 24)).columns, 2 * _HELP_COLUMN), len(lead)
    wrapped = textwrap.fill(text, width, initial_indent=lead, subsequent_indent=" " * indent)
    print(wrapped or lead.rstrip())
