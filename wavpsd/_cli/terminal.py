"""What the commands show on a terminal: messages, tables and the progress bar."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator, Sequence

from tqdm import tqdm

from wavpsd._core.arrays import Span


def say(message: str) -> None:
    """Print a message on standard error, without tearing the progress bar."""
    tqdm.write(f"wavpsd: {message}", file=sys.stderr)


@contextlib.contextmanager
def blamed(subject: str, *redundant: str) -> Iterator[None]:
    """Start any ValueError's message with its subject, in place of some redundant prefixes."""
    try:
        yield
    except ValueError as error:
        cause = str(error).replace("set the option gaps to 'skip'", "add --option gaps=skip")
        for prefix in redundant:
            cause = cause.removeprefix(f"{prefix}: ")
        raise ValueError(f"{subject}: {cause}") from error


def list_spans(spans: Sequence[Span], most: int = 3) -> str:
    """Format the first few of some spans of time."""
    shown = ", ".join(f"{start:.2f} to {end:.2f}" for start, end in spans[:most])
    more = f" and {len(spans) - most} more" if len(spans) > most else ""
    return shown + more or "none"


def columns(*rows: Sequence[str]) -> str:
    """Lay out rows of text as a table, with the first column to the left and the rest right."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join(
        "   ".join([label.ljust(first), *map(str.rjust, cells, widths)]) for label, *cells in rows
    )


class Progress(tqdm):
    """A bar over some steps. It shows only on a terminal, after a second, and leaves no trace."""

    def __init__(self, steps: int) -> None:
        super().__init__(
            total=steps,
            bar_format="{percentage:3.0f}%|{bar:20}| {elapsed} {desc}",
            disable=not sys.stderr.isatty(),
            leave=False,
            delay=1,
            miniters=0,
            dynamic_ncols=True,
        )
        self._step = -1
        # An estimator does not report from within, so a thread keeps the clock running.
        threading.Thread(target=self._tick, daemon=True).start()

    def begin(self, label: str) -> None:
        """Start the next step."""
        self._step += 1
        self.n, self.desc = float(self._step), label

    def report(self, share: float) -> None:
        """Tell how much of the current step is done."""
        self.n = self._step + min(share, 1)

    def _tick(self) -> None:
        while not self.disable:
            with self.get_lock():  # Closing waits for this, so a cleared bar is not drawn again.
                self.update(0)
            time.sleep(0.25)
