"""Delimited text as people save it. Every text format is read through here."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np

from duckfdr.kernels.errors import DuckfdrError

from .files import read_lines

MISSING = frozenset(["", ".", "na", "nan", "n/a", "#na", "#n/a", "null", "<na>"])
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_SPACED = re.compile(r"^\d\S* +-?\d+$")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def is_number(field: str) -> bool:
    return _NUMBER.fullmatch(field.replace("\u2212", "-")) is not None


def is_missing(field: str) -> bool:
    return field.lower() in MISSING


def _split(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        line = line.strip() if delimiter == " " else line
        return [
            field.strip() for field in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
    if delimiter == " ":
        return line.split()
    fields = line.split(delimiter)
    return [field.strip() for field in fields] if " " in line or not line.isascii() else fields


def _layout(lines: list[str]) -> tuple[str, int]:
    """The first delimiter that splits most lines, and their usual number of fields."""
    for delimiter in "\t;, ":
        rows = [_split(line, delimiter) for line in lines]
        widths = Counter(len(row) for row in reversed(rows) if len(row) > 1)
        if 2 * widths.total() < len(lines):
            continue
        # Decimal commas in a file split by spaces leave fields such as '5 1'.
        if delimiter == "," and any(_SPACED.search(field) for field in rows[-1][1:] or rows[-1]):
            continue
        return delimiter, widths.most_common(1)[0][0]
    return "\t", 1


class TextTable:
    """A header and rows of text fields. Iterate once."""

    def __init__(self, path: str) -> None:
        self.path = path
        self._decimals: dict[str, str] = {}  # each style of number seen, and where
        lines = ((n, line) for n, line in read_lines(path) if line.strip(' \t,;"') and line[:2] != "##")
        head = list(islice(lines, 30))
        if not head:
            raise DuckfdrError(f"'{path}' is empty")
        try:
            self.delimiter, width = _layout([line for _, line in head])
        except csv.Error as error:
            raise DuckfdrError(f"'{path}' has a quoted field that cannot be read: {error}") from None
        rows = [self._fields(*line) for line in head]
        first = next((i for i in range(len(rows)) if not _is_title(rows[i : i + 2], width)), 0)
        self.header, body = rows[first], rows[first + 1 :]
        while len(self.header) > 1 and not self.header[-1]:
            self.header.pop()
        # R's write.table leaves out the header of its column of row names.
        if (
            body
            and all(len(row) > len(self.header) for row in body)
            and any(r[len(self.header)] for r in body)
        ):
            self.header.insert(0, "")
        self.names = [name.lstrip("#").strip().lower() for name in self.header]
        self.head, self.header_line, self.sample = head, head[first][0], body
        self._lines = chain(head[first + 1 :], lines)

    def add_header(self, names: list[str]) -> None:
        """Take what looked like the header for the first row."""
        self._lines = chain([line for line in self.head if line[0] == self.header_line], self._lines)
        self.header, self.names = names, [name.lower() for name in names]

    def _fields(self, number: int, line: str) -> list[str]:
        try:
            return _split(line, self.delimiter)
        except csv.Error as error:
            raise self.fault(number, f"has a quoted field that cannot be read: {error}") from None

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        width = len(self.header)
        for number, line in self._lines:
            fields = self._fields(number, line)
            if len(fields) < width or any(fields[width:]):
                raise self.fault(number, f"has {len(fields)} fields, but the header has {width}")
            yield number, fields[:width]

    def fault(self, number: int, problem: str) -> DuckfdrError:
        return DuckfdrError(f"'{self.path}' line {number} {problem}")

    def numbers(self, number: int, fields: Sequence[str]) -> np.ndarray:
        """Parse fields of line `number`. Missing values become NaN."""
        joined = "".join(fields)
        if "." in joined and "point" not in self._decimals and any("." in f and f != "." for f in fields):
            self._decimals["point"] = f"line {number}"
        try:
            values = np.array(fields, dtype=float)
            if "_" not in joined and not np.isinf(values).any():
                return values
        except ValueError:
            pass
        return np.array([self._number(number, field) for field in fields])

    def _number(self, number: int, field: str) -> float:
        if is_missing(field):
            return math.nan
        if not is_number(field) or math.isinf(value := float(field.replace(",", ".").replace("\u2212", "-"))):
            raise self.fault(number, f"has '{field[:40]}' where a finite number should be")
        if "," in field:
            style = "either" if _THOUSANDS.fullmatch(field) else "comma"
            self._decimals.setdefault(style, f"'{field}' on line {number}")
        return value

    @property
    def has_decimal_commas(self) -> bool:
        return "comma" in self._decimals

    def check_decimals(self) -> None:
        """Refuse commas that may separate thousands. Call this once all numbers are parsed."""
        seen = self._decimals
        comma = seen.get("comma") or seen.get("either")
        if comma and ("point" in seen or "comma" not in seen):
            raise DuckfdrError(
                f"'{self.path}' has {comma}, where the comma may mark decimals or thousands; "
                "save all numbers with a decimal point and no separators"
            )


def _is_title(rows: list[list[str]], width: int) -> bool:
    """Whether the first of two rows stands above the header."""
    filled = sum(map(bool, rows[0]))
    if len(rows) == 1 or width == 1:
        return False
    if filled > 1 and abs(len(rows[0]) - width) <= 1:
        return False
    if filled == 1 and width > 2:
        return True
    # A row followed by numbers is the header even if its width is off; the rows will then be refused.
    return not (len(rows[1]) == width and 2 * sum(map(is_number, rows[1][1:])) >= width - 1)
