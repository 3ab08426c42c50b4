"""Choose the subcommand, and turn whatever stops it into one message and an exit status."""

import argparse
import contextlib
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import NoReturn

from wavpsd._version import __version__

from . import check, clean, compare, estimate, methods, review
from .terminal import say

_SIGNALLED = 128  # shells report a signal as this plus its number


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"wavpsd: error: {message} (see '{self.prog} --help')\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit status."""
    arguments = _parser().parse_args(argv)
    try:
        with _tidy_termination(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *origin, **stream: say(f"warning: {message}")
            status: int = arguments.run(arguments)
            sys.stdout.flush()
            return status
    except KeyboardInterrupt:
        say("interrupted")
        return _SIGNALLED + signal.SIGINT
    except BrokenPipeError:
        # Python would complain again when it flushes the closed pipe on leaving.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _SIGNALLED + signal.SIGPIPE
    except Exception as error:
        if arguments.traceback:
            raise
        cause = " ".join(str(error).split())
        if isinstance(error, MemoryError):
            cause = "out of memory; choose a shorter stretch with --start and --end"
        elif not isinstance(error, ValueError | OSError | ImportError):
            cause = f"{type(error).__name__}: {cause} (--traceback shows where)"
        say(f"error: {cause}")
        return 1


def _parser() -> argparse.ArgumentParser:
    """Make a subcommand of each module, from its ``SUMMARY``, ``add_arguments`` and ``run``."""
    summary = "Estimate the noise spectrum of gravitational-wave strain with wavelets."
    # An abbreviated flag that works today would break when a similar flag is added.
    parser = _Parser(prog="wavpsd", description=summary, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"wavpsd {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for module in (estimate, compare, clean, review, methods, check):
        command = commands.add_parser(
            module.__name__.rpartition(".")[2],
            help=module.SUMMARY,
            description=module.SUMMARY,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        module.add_arguments(command)
        command.add_argument("--traceback", action="store_true", help="show where an error arose")
        command.set_defaults(run=module.run)
    return parser


@contextlib.contextmanager
def _tidy_termination() -> Iterator[None]:
    """Unwind when a scheduler or a closed terminal ends the run, so that drafts are removed."""
    with contextlib.ExitStack() as handlers:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGTERM, signal.SIGHUP):
                if signal.getsignal(number) == signal.SIG_DFL:  # nohup has set SIGHUP aside
                    signal.signal(number, lambda caught, frame: sys.exit(_SIGNALLED + caught))
                    handlers.callback(signal.signal, number, signal.SIG_DFL)
        yield
