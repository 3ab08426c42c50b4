"""Work out how a text table is punctuated, and parse its lines."""

import csv
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wavpsd._core.arrays import Floats

from .headings import is_time_heading, names_strain

# A spreadsheet's #N/A or #DIV/0! stands for a sample, so it is no comment.
_COMMENT = re.compile(r"(^[ \t\"]*(%|//|```)|(^\"|^|\s)#(?!N/A|[A-Z/0]+[!?])).*")
_SEPARATORS = re.compile(r"[\s,;|\"']+")
_EMPTY = ' \t\n,;|"\x1a'
_REMARKS = re.compile(r"comment|note|remark|label|unnamed", re.IGNORECASE)
_MISSING = {"", "na", "n/a", "#n/a", "null"}


def tidy(text: str) -> str:
    """Replace what word processors and joined files leave in numbers."""
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\ufeff", "")


def is_blank(line: str) -> bool:
    """Tell whether a line is a comment, or has nothing but separators."""
    return not _uncommented(line).strip(_EMPTY)


def _uncommented(line: str) -> str:
    return _COMMENT.sub("", line).strip(" \n")


def is_numeric(line: str) -> bool:
    """Tell whether a line holds numbers and nothing else, however it is punctuated."""
    words = _words(line)
    return bool(words) and all(map(_is_number, words))


def is_labelled(line: str) -> bool:
    """Tell whether a line could be a time and a strain beside some text."""
    return sum(map(_is_number, _words(line))) >= 2


def _words(line: str) -> list[str]:
    words = _SEPARATORS.split(_uncommented(line))
    return [word for word in words if word.lower() not in _MISSING]


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True


@dataclass(frozen=True)
class Dialect:
    """The delimiter (None for white space), the decimal mark, and the columns: all, and numeric."""

    delimiter: str | None
    decimal_comma: bool
    width: int
    numeric: tuple[int, ...]

    @classmethod
    def of(cls, lines: Sequence[str]) -> "Dialect":
        """Infer the dialect from the first rows of numbers."""
        rows = [_uncommented(line) for line in lines]
        delimiter = _delimiter(rows)
        cells = [_split(row, delimiter) for row in rows]
        width = max(
            number for row in cells for number, cell in enumerate(row, 1) if cell or number == 1
        )
        numeric = tuple(
            index
            for index in range(width)
            if any(_is_number(c.replace(",", ".")) for row in cells for c in row[index : index + 1])
        )
        if not numeric or (len(numeric) < min(width, 2) and not is_numeric(lines[0])):
            raise ValueError(f"cannot find plain numbers in lines like {rows[0][:80]!r}")
        # A column that starts with missing values may hold numbers further down.
        numeric = tuple(range(width)) if all(map(is_numeric, lines)) else numeric
        commas = any("," in row[index] for row in cells for index in numeric if index < len(row))
        return cls(delimiter, commas, width, numeric)

    def under(self, heading: str, lines: Sequence[str]) -> "Dialect":
        """Count in the columns that a header names and the first rows leave empty.

        Otherwise whatever column is left would be taken for the strain.
        """
        names = self._names(heading)
        if self.delimiter is None or len(names) < self.width:
            return self
        rows = [_split(_uncommented(line), self.delimiter) for line in lines]
        if (room := max(map(len, rows))) < len(names):
            absent = [name for name in names[room:] if names_strain(name) and len(name.split()) < 3]
            if absent and any(map(is_time_heading, names[:room])):
                raise ValueError(
                    f"the file holds no strain: its header names the column {absent[0]}, "
                    "which the rows lack"
                )
            return self
        empty = {
            index
            for index, name in enumerate(names)
            if name and not _REMARKS.search(name)
            if all(cell.lower() in _MISSING for row in rows for cell in row[index : index + 1])
        }
        return replace(self, width=len(names), numeric=tuple(sorted({*self.numeric, *empty})))

    def resembles(self, line: str, row: str) -> bool:
        """Tell a damaged row from a heading: it has a long number where a good row has one."""
        pairs = zip(
            *(_split(text.strip(" \n"), self.delimiter) for text in (line, row)), strict=False
        )
        return not is_blank(line) and any(
            len(good) > 5 and abs(len(cell) - len(good)) < 2 and _is_number(cell.replace(",", "."))
            for cell, good in pairs
        )

    def headings(self, line: str) -> list[str]:
        """Return the names in a header row, or none if it does not have one for each column."""
        names = self._names(line)
        return [names[index] for index in self.numeric] if len(names) == self.width else []

    def _names(self, line: str) -> list[str]:
        line = line.strip(" \n").lstrip("#% ")
        if self.delimiter is None:
            line = re.sub(r"\s+(?=[(\[])", "", line)  # a unit belongs to the name before it
        names = _split(line, self.delimiter)
        while len(names) > self.width and not names[-1]:
            names.pop()
        return names

    def parse(self, lines: list[str], first_number: int) -> Floats:
        """Return the rows in some lines. NumPy reads plain ones; the rest go one by one."""
        if all(map(is_blank, lines)):
            return np.empty((0, len(self.numeric)))
        plain = lines
        if self.decimal_comma and self.delimiter != ",":
            plain = [line.replace(",", ".") for line in lines]
        try:
            table = np.loadtxt(
                plain, delimiter=self.delimiter, comments=None, quotechar='"', ndmin=2
            )
            if table.shape[1] == self.width == len(self.numeric):
                return table
        except ValueError:
            pass
        rows = [
            self._row(line, number)
            for number, line in enumerate(lines, first_number)
            # In a single column, pandas writes NaN as a pair of quotes.
            if not is_blank(line) or (self.width == 1 and line.strip() == '""')
        ]
        return np.array(rows).reshape(-1, len(self.numeric))

    def _row(self, line: str, number: int) -> list[float]:
        cells = _split(_uncommented(line), self.delimiter)
        if len(cells) < self.width or any(cells[self.width :]):
            raise ValueError(
                f"line {number} has {len(cells)} of the {self.width} columns expected: "
                f"{line.strip()[:80]!r}"
            )
        return [self._number(cells[index], number) for index in self.numeric]

    def _number(self, cell: str, line_number: int) -> float:
        if cell.lower() in _MISSING:
            return np.nan
        try:
            return float(cell.replace(",", ".") if self.decimal_comma else cell)
        except ValueError:
            raise ValueError(f"line {line_number}: {cell[:80]!r} is not a plain number") from None


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in line.split()]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _delimiter(rows: Sequence[str]) -> str | None:
    bare = [re.sub(r'"[^"]*"', "0.0", row) for row in rows]
    text = "\n".join(bare)
    for mark in ";|":
        if mark in text:
            return mark
    if re.search(r"[^\s,][ \t]+[^\s,]", text) or "," not in text:
        # Tabs can hold an empty cell open, but they are also used to line columns up.
        aligned = re.search(r"\t\t|^\t|\S +\S", text, re.MULTILINE)
        return "\t" if "\t" in text and not aligned else None
    return None if _is_one_column_with_decimal_commas(bare) else ","


def _is_one_column_with_decimal_commas(rows: Sequence[str]) -> bool:
    """Tell "-3,8e-19" from a time and a value: times rise, and a fraction has no sign or point."""
    matches = [re.fullmatch(r"([-+]?\d+),\d+([eE][-+]?\d+)?", row) for row in rows if "," in row]
    if not all(matches):
        return False
    wholes = [int(match[1]) for match in matches if match]
    return wholes != sorted(wholes) or wholes[0] == wholes[-1]
