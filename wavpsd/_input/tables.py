"""Read named columns of numbers from an array, or from text however it is punctuated."""

import contextlib
import csv
import io
import itertools
import json
import os
import re
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from wavpsd._core.arrays import Floats

from .paths import unpacked

STRAIN_NAME = re.compile(r"strain|hoft|(^|/)h(\(t\)|_t)?$", re.IGNORECASE)
TIME_NAME = re.compile(r"(?<![a-z])(t|times?|timestamp|gps|gpstime|seconds?)(?![a-z])", re.I)
# A spreadsheet's #N/A or #DIV/0! stands for a sample, so it is no comment.
_COMMENT = re.compile(r"(^[ \t\"]*(%|//|```)|(^\"|^|\s)#(?!N/A|[A-Z/0]+[!?])).*")
_MISSING = {"", "na", "n/a", "#n/a", "null"}


def is_time_heading(name: str) -> bool:
    """Tell whether a heading says "time" and no more than a unit beside."""
    rest = re.sub(r"(?i)[\W_]|sec|[muμn]?s", "", TIME_NAME.sub("", name))
    return bool(TIME_NAME.search(name)) and not rest


def columns_of(array: Any) -> dict[str, Floats]:
    """Return an array's fields, or else its longer rows or columns by number, from 1."""
    if array.dtype.names:
        return {name: array[name] for name in array.dtype.names}
    if array.ndim not in (1, 2):
        raise ValueError(f"the array has shape {array.shape}; expected one or more columns")
    table = np.atleast_2d(array)
    return _named(table if len(table) < max(table.shape[1], 2) else table.T, [])


def _named(columns: Floats, names: list[str]) -> dict[str, Floats]:
    names = names if len(set(names)) == len(columns) else [""] * len(columns)
    return {name or str(index + 1): columns[index] for index, name in enumerate(names)}


def read_npy(path: Path) -> dict[str, Floats]:
    """Return the columns that ``numpy.save`` wrote."""
    try:
        array = np.asarray(np.load(path, mmap_mode="r"))
    except (ValueError, EOFError) as error:
        if "object" in str(error):
            raise ValueError("the array holds Python objects, not numbers") from None
        raise ValueError(f"the file is truncated or damaged ({error})") from None
    return columns_of(array)


def read_table(
    path: Path, report: Callable[[float], None] = lambda share: None
) -> tuple[str, dict[str, Floats]]:
    """Return the text above a table, and its columns. The share that has been read is reported."""
    with unpacked(path) as file:
        text = io.TextIOWrapper(file, json.detect_encoding(file.peek(4)), "replace")
        lines = _next_lines(text)
        if re.search("[\x00-\x08]", "".join(lines[:8])):
            raise ValueError(
                "the file is not HDF5, GWF, .npy, .npz or text; "
                "unpack a compressed binary file with gunzip"
            )
        above, dialect, names = _find_table(lines[:2000])  # enough for any preamble
        preamble, lines, blocks, count = "".join(lines[:above]), lines[above:], [], above
        while lines:
            unended = "" if lines[-1].endswith("\n") else lines.pop()
            blocks.append(dialect.parse(lines, count + 1))
            report(os.lseek(file.fileno(), 0, os.SEEK_CUR) / path.stat().st_size)
            count, lines = count + len(lines), _next_lines(text)
    if _content(unended):
        blocks.append(_last_row(dialect, unended, count + 1, np.concatenate(blocks[-2:])))
    return preamble, _named(np.concatenate(blocks).T, names)


def _next_lines(text: IO[str]) -> list[str]:
    """Read a block of lines, without what word processors and joined files leave in numbers."""
    lines = list(itertools.islice(text, 2**16))
    if all(map(str.isascii, lines)):
        return lines
    plain = str.maketrans("\N{MINUS SIGN}", "-", "\N{BYTE ORDER MARK}")
    return [unicodedata.normalize("NFKC", line).translate(plain) for line in lines]


def _content(line: str) -> str:
    """Return a line without its comment, or nothing if only separators are left."""
    line = _COMMENT.sub("", line).strip(" \n")
    return line if line.strip(' \t,;|"\x1a') else ""


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in line.split()]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _is_number(cell: str) -> bool:
    """Tell whether a cell is a number, with a decimal point or a decimal comma."""
    return bool(re.fullmatch(r"(?i)[-+]?((\d+\.?|\d*[.,]\d+)(e[-+]?\d+)?|nan|inf(inity)?)", cell))


class _Dialect(NamedTuple):
    """The delimiter (None for white space), the decimal mark, and the columns: all, and numeric."""

    delimiter: str | None
    decimal: str
    width: int
    numeric: list[int]

    def parse(self, lines: list[str], first_number: int) -> Floats:
        """Return the rows in some lines. NumPy reads plain ones; the rest go one by one."""
        if len(self.numeric) == self.width and any(map(_content, lines)):
            has_points = self.decimal in (".", self.delimiter)
            plain = lines if has_points else [line.replace(",", ".") for line in lines]
            with contextlib.suppress(ValueError):
                table = np.loadtxt(plain, float, None, self.delimiter, quotechar='"', ndmin=2)
                return table.reshape(len(table), self.width)
        rows = [
            self.row(line, number)
            for number, line in enumerate(lines, first_number)
            # In a single column, pandas writes NaN as a pair of quotes.
            if _content(line) or (self.width == 1 and line.strip() == '""')
        ]
        return np.array(rows).reshape(-1, len(self.numeric))

    def row(self, line: str, number: int) -> list[float]:
        """Return the numbers in one line, or say what is wrong with it."""
        cells, values = _split(_content(line) or '""', self.delimiter), []
        if len(cells) < self.width or any(cells[self.width :]):
            raise ValueError(
                f"line {number} has {len(cells)} of the {self.width} columns expected: "
                f"{line.strip()[:80]!r}"
            )
        for cell in (cells[index] for index in self.numeric):
            plain = "nan" if cell.lower() in _MISSING else cell.replace(self.decimal, ".")
            try:
                values.append(float(plain))
            except ValueError:
                raise ValueError(f"line {number}: {cell[:80]!r} is not a plain number") from None
        return values


def _find_table(lines: list[str]) -> tuple[int, _Dialect, list[str]]:
    """Return how many lines stand above the table, its dialect, and its numeric columns' names."""
    content = list(filter(None, map(_content, lines)))
    if not content:
        raise ValueError("the file holds no samples")
    if content[0].startswith("<"):
        raise ValueError("the file is a web page or XML, not a table; did its download fail?")
    rows = _sample_rows(content)
    delimiter = _delimiter(rows)
    columns = list(itertools.zip_longest(*(_split(row, delimiter) for row in rows), fillvalue=""))
    numbers = [list(filter(_is_number, column)) for column in columns]
    filled = [i for i, cells in enumerate(columns) if numbers[i] or cells.count("") < len(rows) / 2]
    width = max(filled, default=0) + 1
    usable = [i for i, c in enumerate(columns) if numbers[i] or {*map(str.lower, c)} <= _MISSING]
    numeric = [index for index in usable if index < width]
    if len(numeric) < min(width, 2):
        raise ValueError(f"cannot find rows of plain numbers, only lines like {rows[0][:80]!r}")
    decimal = "," if any("," in cell for column in numbers for cell in column) else "."
    dialect = _Dialect(delimiter, decimal, width, numeric)

    above = _first_row([_split(_content(line), delimiter) for line in lines], numeric, width)
    names = _header([line for line in lines[:above] if line.strip()], dialect, len(columns))
    # Count in a named column that starts empty, or what is left would be taken for the strain.
    remarks = r"(?i)comment|note|remark|label|unnamed|^$"
    numeric += [i for i in usable if width <= i < len(names) and not re.search(remarks, names[i])]
    dialect = dialect._replace(width=max(width, len(names)), numeric=numeric)
    return above, dialect, [names[index] for index in numeric if names]


def _sample_rows(content: list[str]) -> list[str]:
    """Return up to 200 rows from all through a table, since a gap may fill any one part of it."""
    words = re.compile(r'[^\s,;|"]+').findall
    rows = [row for row in content if any(map(_is_number, words(row)))] or content
    # A title and settings may hold numbers too. If every row has text, 100 are passed over.
    first = next((i for i, row in enumerate(rows) if all(map(_is_number, words(row)))), 100)
    return rows[min(first, len(rows) // 2) :: 1 + len(rows) // 200]


def _delimiter(rows: list[str]) -> str | None:
    """Return the delimiter of some rows, or None for white space."""
    text = "\n".join(rows)
    if mark := re.search("[;|]", re.sub('"[^"]*"', "", text)):
        return mark[0]
    pairs = [re.fullmatch(r"([-+]?\d+),\d+([eE][-+]?\d+)?", row) for row in rows if "," in row]
    wholes = [int(match[1]) for match in pairs if match]
    # "-3,8e-19" has a decimal comma, unless what stands before the comma rises as times do.
    if pairs and all(pairs) and (wholes != sorted(wholes) or wholes[0] == wholes[-1]):
        return None
    # A tab can hold an empty cell open, but tabs are also used to line columns up.
    has_tabs = "\t" in text and not re.search(r"\t\t|^\t", text, re.MULTILINE)
    marks = ["\t", None, ","] if has_tabs else [None, ","]
    return max(marks, key=lambda mark: sum(_is_number(c) for r in rows for c in _split(r, mark)))


def _first_row(lines: list[list[str]], numeric: list[int], width: int) -> int:
    """Return the index of the table's first row, given the cells of each line."""
    fewest = 1 if len(numeric) == width else 2  # A setting above it is a name and one number.
    for first, good in enumerate(lines):
        given = [cell for index, cell in enumerate(good) if index in numeric or index >= width]
        given = [cell for cell in given if cell.lower() not in _MISSING]
        if len(given) < fewest or not all(map(_is_number, given)):
            continue
        # Rows before it may have gaps, or be damaged but for a long number where it has one.
        while first and (pairs := list(zip(lines[first - 1], good, strict=False))):
            has_gaps = all(_is_number(a) or a.lower() in _MISSING or a == b for a, b in pairs)
            alike = (_is_number(a) and len(b) > 5 and abs(len(a) - len(b)) < 2 for a, b in pairs)
            if not ((has_gaps and len(lines[first - 1]) == len(good)) or any(alike)):
                break
            first -= 1
        return first
    return 0


def _header(preamble: list[str], dialect: _Dialect, most: int) -> list[str]:
    """Return the last row of names above a table, joined to any row of units below it."""
    rows: list[list[str]] = []
    for line in preamble:
        if dialect.delimiter is None:
            line = re.sub(r"\s+(?=[(\[])", "", line)  # A unit belongs to the name before it.
        names = _split(line.strip(" \n").lstrip("#% "), dialect.delimiter)
        while len(names) > dialect.width and not names[-1]:
            names.pop()
        is_units = names and re.fullmatch(r"[(\[]?([mun]?s|-)[)\]]?", names[0])
        if is_units and rows and len(names) <= len(rows[-1]):
            pairs = itertools.zip_longest(rows.pop(), names, fillvalue="")
            names = [" ".join(pair).strip() for pair in pairs]
        rows.append(names)
    if rows and dialect.delimiter and any(map(is_time_heading, rows[-1][:most])):
        for name in rows[-1][most:]:
            if STRAIN_NAME.search(name) and len(name.split()) < 3:
                raise ValueError(f"its header names the column {name}, which the rows lack")
    return next((row for row in rows[::-1] if any(row) and dialect.width <= len(row) <= most), [])


def _last_row(dialect: _Dialect, line: str, number: int, earlier: Floats) -> Floats:
    """Parse a line that has no line break, unless it is visibly cut: 3.8e-1 for 3.8e-19."""
    largest = np.abs(earlier[:, -1]).max(initial=0, where=np.isfinite(earlier[:, -1]))
    with contextlib.suppress(ValueError):
        row = dialect.row(line, number)
        lacks_value = line.endswith((",", ";", "\t")) and np.isnan(row[-1])
        if not (lacks_value or 0 < 1e6 * largest < abs(row[-1])):
            return np.array([row])
    raise ValueError(f"the file is truncated: it ends within line {number}")
