"""Delimited text as people save it. Every text format is read through here."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

import numpy as np

from ...support.errors import DuckfdrError, note
from ..files import is_workbook, read_lines

MISSING = frozenset(["", ".", "na", "nan", "n/a", "#na", "#n/a", "null", "<na>"])
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_SPACED = re.compile(r"^\d\S* +-?\d+$")
_ESCAPED_QUOTE = re.compile(r'\\"(?![\t;,]|$)')
_CLOSED_FIELD = re.compile(r'"[^"]*"')
_OPEN_FIELD = re.compile(r'(^|[\t;,| ])"')
_CLOSING = re.compile(r'([^"]|"")*"($|[\t;,| ])')
_SINGLE_QUOTED = re.compile(r"(^|[\t;,|])'[^']*'($|[\t;,|])")
_GCT = re.compile(r'"?#1\.[23][\s,;"]*')
_BREAK = "\uffff"
_MAX_FIELD_LINES = 100
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def is_number(field: str) -> bool:
    return _NUMBER.fullmatch(field.replace("\u2212", "-")) is not None


def with_point(field: str) -> str:
    """A number as Python spells it: with a decimal point and a plain minus."""
    return field.replace(",", ".").replace("\u2212", "-")


def to_float(field: str) -> float:
    return float(with_point(field))


def is_missing(field: str) -> bool:
    return field.lower() in MISSING


def is_text(fields: Iterable[str]) -> bool:
    """Whether there are words among some fields, and no numbers."""
    given = [field for field in fields if not is_missing(field)]
    return bool(given) and not any(map(is_number, given))


def _split(line: str, delimiter: str, quote: str = '"') -> list[str]:
    if quote in line:
        line = line.strip() if delimiter == " " else line
        # R's write.table marks a quote within a quoted field with a backslash.
        line = _ESCAPED_QUOTE.sub('""', line) if "\\" in line else line
        line = line.replace("\n", _BREAK)  # or a wrong guess of the delimiter would fail on it
        reader = csv.reader([line], delimiter=delimiter, quotechar=quote, skipinitialspace=True)
        return [field.replace(_BREAK, "\n").strip() for field in next(reader)]
    if delimiter == " ":
        return line.split()
    fields = line.split(delimiter)
    return [field.strip() for field in fields] if " " in line or not line.isascii() else fields


def _records(lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """Join the lines that a quoted field runs over, and leave out blank lines and comments."""
    ahead: list[tuple[int, str]] = []
    while record := ahead.pop(0) if ahead else next(lines, None):
        number, line = record
        if line.count('"') % 2 and _OPEN_FIELD.search(_CLOSED_FIELD.sub("", line)):
            ahead += islice(lines, _MAX_FIELD_LINES - len(ahead))
            last = next((i for i, (_, more) in enumerate(ahead) if more.count('"') % 2), None)
            if last is not None and _CLOSING.match(ahead[last][1]):
                line = "\n".join([line, *(more for _, more in ahead[: last + 1])])
                ahead = ahead[last + 1 :]
        if line.strip(' \t,;"') and line[:2] != "##":
            yield number, line


def _commas_are_decimal(rows: list[list[str]]) -> bool:
    """Split at them, a file delimited by spaces has fields such as '5 1', and one column looks like two."""
    if any(_SPACED.search(field) for field in rows[-1][1:] or rows[-1]):
        return True
    numbered = [row[0] for row in rows[1:]] == [str(i) for i in range(1, len(rows))]
    return len(rows[0]) == 1 and all(is_number(",".join(row)) for row in rows[1:]) and not numbered


def _mixes_tabs_and_spaces(lines: list[str]) -> bool:
    """As when a BED's own columns are pasted before a matrix, or a header is typed above a program's output."""
    *before, last = (field.split() for field in lines[-1].split("\t"))
    packed = len(last) > 1 and all(is_number(value) or is_missing(value) for value in last)
    rows = [line for line in lines if not line.startswith("# ")]
    has_tabs = ["\t" in line for line in rows]
    is_typed = (
        len(set(has_tabs)) > 1 and len(set(has_tabs[1:])) == 1 and any(map(is_number, lines[-1].split()))
    )
    return bool((before and packed) or is_typed) and len({len(line.split()) for line in rows}) == 1


def _layout(lines: list[str], quote: str) -> tuple[str, int]:
    """The delimiter that splits most lines alike, and their number of fields."""
    best = 0, "\t", 1
    if _mixes_tabs_and_spaces(lines):
        return " ", len(lines[-1].split())
    for delimiter in "\t;, |":
        if best[0] and delimiter in " |":  # these are common within fields
            break
        rows = [_split(line, delimiter, quote) for line in lines]
        widths = Counter(len(row) for row in reversed(rows) if len(row) > 1)
        if 2 * widths.total() < len(lines) or (delimiter == "," and _commas_are_decimal(rows)):
            continue
        [(width, count)] = widths.most_common(1)
        if count > best[0] and (not best[0] or len(rows[0]) == width):
            best = count, delimiter, width
        if delimiter == "\t":
            break
    return best[1:]


class TextTable:
    """A header and rows of text fields. Iterate once.

    With `any_table`, nothing is known of what the columns hold, and one without a name may come last.
    """

    def __init__(self, path: str, any_table: bool = False) -> None:
        self.path = path
        self._decimals: dict[str, str] = {}  # each style of number seen, and where
        lines = _records(read_lines(path))
        head = list(islice(lines, 30))
        if not head:
            raise DuckfdrError(f"'{path}' is empty")
        sizes: list[int] = []  # a GCT's rows and samples, and from 1.3 on the descriptions of each
        if len(head) > 2 and _GCT.fullmatch(head[0][1]):
            sizes = list(map(int, re.findall(r"\d+", head[1][1])))
            head = head[2:]
        if len(sizes) == 4:
            head += islice(lines, sizes[3])
            del head[1 : 1 + sizes[3]]
        texts = [line for _, line in head]
        self.quote = "'" if _SINGLE_QUOTED.search(texts[-1]) and '"' not in "".join(texts) else '"'
        try:
            self.delimiter, width = _layout(texts, self.quote)
        except csv.Error as error:
            raise DuckfdrError(f"'{path}' has a quoted field that cannot be read: {error}") from None
        if is_workbook(path):
            self.delimiter = "\t"
            width = len(_split(texts[0], "\t"))
        rows = [self._fields(*line) for line in head]
        first = next((i for i in range(len(rows)) if not _is_title(rows[i : i + 2], width)), 0)
        self.header_row = rows[first]
        self.sample = rows[first + 1 :]
        self._name_columns(any_table)
        is_as_declared = len(sizes) == 4 and 1 + sizes[2] + sizes[1] == len(self.header)
        # The columns between the ids and the samples.
        self.gct_descriptions = sizes[2] if is_as_declared else None
        self.head = head
        self.header_line = head[first][0]
        self._lines = chain(head[first + 1 :], lines)

    def _name_columns(self, any_table: bool) -> None:
        header = list(self.header_row)
        while len(header) > 1 and not header[-1]:
            header.pop()
        # R's write.table leaves out the header of its column of row names.
        wider = all(len(row) > len(header) for row in self.sample)
        self.row_names = wider and any(row[len(header)] for row in self.sample)
        if self.row_names and any_table and len(self.header_row) > len(header):
            # Either a spreadsheet has padded such a header, or the last column has no name.
            self.row_names = _starts_with_row_names(self.sample, len(header))
            if self.row_names:
                note(
                    f"The header of '{self.path}' is a name short, so its first column is taken for row names."
                )
        if self.row_names:
            header.insert(0, "")
        elif any_table:
            used = [i for row in self.sample for i, field in enumerate(row[: len(self.header_row)]) if field]
            header = self.header_row[: max(len(header), max(used, default=0) + 1)]
        self.header = header
        self.names = [name.lstrip("#").strip().lower() for name in header]

    def add_header(self, names: list[str]) -> None:
        """Take what looked like the header for the first row."""
        self._lines = chain([line for line in self.head if line[0] == self.header_line], self._lines)
        self.sample = [self.header_row, *self.sample]
        self.header = names
        self.names = [name.lower() for name in names]

    def _fields(self, number: int, line: str) -> list[str]:
        try:
            return _split(line, self.delimiter, self.quote)
        except csv.Error as error:
            raise self.fault(number, f"has a quoted field that cannot be read: {error}") from None

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        width = len(self.header)
        for number, line in self._lines:
            fields = self._fields(number, line)
            if len(fields) < width or any(fields[width:]):
                if line.startswith("#"):
                    continue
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
        value = to_float(field) if is_number(field) else math.inf
        if math.isinf(value):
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


def _starts_with_row_names(rows: list[list[str]], last: int) -> bool:
    names = [row[0] for row in rows]
    ends = [row[last] for row in rows]
    is_name = all(name.isdecimal() or not is_number(name) for name in names) and len(set(names)) == len(names)
    return is_name and all(end and (is_number(end) or is_missing(end)) for end in ends)


def _is_title(rows: list[list[str]], width: int) -> bool:
    """Whether the first of two rows stands above the header."""
    filled = sum(map(bool, rows[0]))
    if len(rows) == 1 or width == 1:
        return False
    if re.match("#( |$)", rows[0][0]) and not any(map(is_number, rows[1])):  # a comment
        return True
    gaps = "" in rows[0][1:-1] and all(rows[1][1:]) and len(rows[1]) == width
    if gaps and not any(map(is_number, rows[0] + rows[1])):  # headings that each span some columns
        return True
    if filled > 1 and abs(len(rows[0]) - width) <= 1:
        return False
    if len(rows[0]) == width == 2 and not rows[0][0]:  # R's header of row names and one column
        return False
    if filled == 1 and width > 2:
        return True
    # A row followed by numbers is the header even if its width is off; the rows will then be refused.
    return not (len(rows[1]) == width and 2 * sum(map(is_number, rows[1][1:])) >= width - 1)
