"""Work out how a text table is punctuated, and parse its lines."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats

COMMENT_MARKS = ("#", "%", "//")
_SEPARATORS = re.compile(r"[\s,;|\"']+")
_EMPTY = ' \t\n,;|"\x1a'
_MISSING = {"", "na", "n/a", "#n/a", "null"}


def tidy(text: str) -> str:
    """Replace what word processors and joined files leave in numbers."""
    if text.isascii():
        return text
    return text.replace("\u2212", "-").replace("\xa0", " ").replace("\ufeff", "")


def is_blank(line: str) -> bool:
    """Tell whether a line is a comment, or has nothing but separators."""
    return not line.strip(_EMPTY) or line.lstrip(' \t"').startswith(COMMENT_MARKS)


def is_numeric(line: str) -> bool:
    """Tell whether a line holds numbers and nothing else, however it is punctuated."""
    words = [word for word in _SEPARATORS.split(line.partition("#")[0]) if word]
    numbers = [word for word in words if word.lower() not in _MISSING]
    return bool(numbers) and all(_is_number(word) for word in numbers)


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True


@dataclass(frozen=True)
class Dialect:
    """The delimiter (None for white space), the decimal mark and the number of columns."""

    delimiter: str | None
    decimal_comma: bool
    width: int

    @classmethod
    def of(cls, lines: Sequence[str]) -> "Dialect":
        """Infer the dialect from the first rows of numbers."""
        rows = [line.partition("#")[0].strip(" \n") for line in lines]
        delimiter = _delimiter(rows)
        cells = [_split(row, delimiter) for row in rows]
        width = max(
            number for row in cells for number, cell in enumerate(row, 1) if cell or number == 1
        )
        commas = any("," in cell for row in cells for cell in row)
        return cls(delimiter, commas, width)

    def headings(self, line: str) -> list[str]:
        """Return the names in a header row, or none if it does not have one for each column."""
        line = line.strip(" \n").lstrip("#% ")
        if self.delimiter is None:
            line = re.sub(r"\s+(?=[(\[])", "", line)  # a unit belongs to the name before it
        names = _split(line, self.delimiter)
        while len(names) > self.width and not names[-1]:
            names.pop()
        return names if len(names) == self.width else []

    def parse(self, lines: list[str], first_number: int) -> Floats:
        """Return the rows in some lines. NumPy reads plain ones; the rest go one by one."""
        if all(map(is_blank, lines)):
            return np.empty((0, self.width))
        plain = lines
        if self.decimal_comma and self.delimiter != ",":
            plain = [line.replace(",", ".") for line in lines]
        try:
            table = np.loadtxt(plain, delimiter=self.delimiter, quotechar='"', ndmin=2)
            if table.shape[1] == self.width:
                return table
        except ValueError:
            pass
        rows = [
            self._row(line, number)
            for number, line in enumerate(lines, first_number)
            if not is_blank(line) or self._is_missing_sample(line)
        ]
        return np.array(rows).reshape(-1, self.width)

    def _is_missing_sample(self, line: str) -> bool:
        """Spot how pandas and spreadsheets write NaN in a single column."""
        return self.width == 1 and line.strip() in ('""', "#N/A")

    def _row(self, line: str, number: int) -> list[float]:
        cells = _split(re.sub(r"\s#(?!N/A).*", "", line).strip(" \n"), self.delimiter)
        if len(cells) < self.width or any(cells[self.width :]):
            raise ValueError(
                f"line {number} has {len(cells)} of the {self.width} columns expected: "
                f"{line.strip()[:80]!r}"
            )
        return [self._number(cell, number) for cell in cells[: self.width]]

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
    bare = [re.sub(r'"[^"]*"', "0", row) for row in rows]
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
