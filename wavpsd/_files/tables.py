"""Write a table of glitches."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path


def write_table(path: Path, names: Sequence[str], rows: Iterable[Iterable[float]]) -> None:
    """Write CSV with a row of names, which GWpy's ``EventTable.read`` knows by its extension."""
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(names)
        # Readers take True and False for text, and any text is true.
        writer.writerows([int(x) if isinstance(x, bool) else float(x) for x in row] for row in rows)
