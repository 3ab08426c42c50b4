"""Read a table of numbers from text, however it is encoded and punctuated."""

import codecs
import gzip
import io
import itertools
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

import numpy as np

from wavpsd._core.arrays import Floats

from .dialect import Dialect, is_blank, is_labelled, is_numeric, tidy

_LINES_PER_BLOCK = 2**16
_LONGEST_PREAMBLE = 1000
_ROWS_SNIFFED = 200
# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNKNOWN_FORMAT = "the file is not HDF5, GWF, .npy, .npz, text or gzipped text"


def read_table(
    path: Path, report: Callable[[float], None] = lambda share: None
) -> tuple[str, list[str], Floats]:
    """Return what stands above the numbers, the names of the columns, and the numbers."""
    size = path.stat().st_size
    try:
        with path.open("rb") as raw, _decoded(raw) as text:
            return _read_table(text, lambda: report(raw.tell() / size))
    except EOFError:
        raise ValueError("the file is truncated: its compressed data stop short") from None
    except (gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"the compressed data are damaged ({error})") from None


def _decoded(raw: io.BufferedReader) -> IO[str]:
    stream = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
    head = stream.read(512)
    stream.seek(0)
    # Numbers are ASCII in every legacy code page, so only a title can be garbled.
    encoding = "utf-8-sig"
    if head[1::2].count(0) > len(head) / 3:
        encoding = "utf-16-le"
    elif head[::2].count(0) > len(head) / 3:
        encoding = "utf-16-be"
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if head.startswith(mark))
    encoding = next(marked, encoding)
    if re.search("[\x00-\x08]", head.decode(encoding, errors="replace")):
        raise ValueError(_UNKNOWN_FORMAT + ("" if stream is raw else "; unpack it with gunzip"))
    return io.TextIOWrapper(stream, encoding=encoding, errors="replace")


def _blocks(text: IO[str]) -> Iterator[list[str]]:
    while lines := list(itertools.islice(text, _LINES_PER_BLOCK)):
        yield lines if all(map(str.isascii, lines)) else [tidy(line) for line in lines]


def _read_table(text: IO[str], report: Callable[[], None]) -> tuple[str, list[str], Floats]:
    blocks = _blocks(text)
    lines = next(blocks, [])
    above, dialect = _find_table(lines)
    preamble, lines = lines[:above], lines[above:]

    tables, number, cut_short = [], above + 1, False
    for block in itertools.chain([lines], blocks):
        unended = not block[-1].endswith("\n") and not is_blank(block[-1])
        tables.append(dialect.parse(block[:-1] if unended else block, number))
        number += len(block)
        if unended:
            cut_short = not _append_last_row(tables, dialect, block[-1])
        report()
    if cut_short:
        raise ValueError(f"the file is truncated: it ends within line {number - 1}")
    return "".join(preamble), _headings(preamble, dialect), np.concatenate(tables)


def _headings(preamble: list[str], dialect: Dialect) -> list[str]:
    """Return the last row of names above the numbers, joined to a row of units below it."""
    rows = [row for row in map(dialect.headings, filter(str.strip, preamble)) if any(row)]
    if len(rows) > 1 and re.fullmatch(r"[(\[]?([mun]?s|-)[)\]]?", rows[-1][0]):
        return [f"{name} {unit}".strip() for name, unit in zip(*rows[-2:], strict=True)]
    return rows[-1] if rows else []


def _find_table(lines: list[str]) -> tuple[int, Dialect]:
    """Return how many lines stand above the table, and its dialect."""
    for is_row in (is_numeric, is_labelled):
        found = (i for i, line in enumerate(lines[:_LONGEST_PREAMBLE]) if is_row(line))
        if (above := next(found, None)) is not None:
            rows = list(itertools.islice(filter(is_row, lines[above:]), _ROWS_SNIFFED))
            dialect = Dialect.of(rows)
            while above and dialect.resembles(lines[above - 1], rows[0]):
                above -= 1
            # A row of units may stand between the names and the numbers.
            for heading in [line for line in lines[:above] if line.strip()][-2:]:
                dialect = dialect.under(heading, rows)
            return above, dialect
    content = [line.strip() for line in lines[:_LONGEST_PREAMBLE] if not is_blank(line)]
    if not content:
        raise ValueError("the file holds no samples")
    if content[0].startswith("<"):
        raise ValueError("the file is a web page or XML, not a table; did its download fail?")
    raise ValueError(
        f"the file holds no rows of plain numbers, only lines like {content[-1][:80]!r}"
    )


def _append_last_row(tables: list[Floats], dialect: Dialect, line: str) -> bool:
    """Add a line that has no line break, unless it is visibly cut: 3.8e-1 for 3.8e-19."""
    try:
        row = dialect.parse([line], 0)
    except ValueError:
        return False
    earlier = np.abs(np.concatenate([table[:, -1] for table in tables[-2:]]))
    largest = np.max(earlier, initial=0, where=np.isfinite(earlier))
    tables.append(row)
    lost_value = line.endswith((",", ";", "\t")) and np.isnan(row[0, -1])
    return not (lost_value or 0 < 1e6 * largest < abs(row[0, -1]))
