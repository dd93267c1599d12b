"""Whether a table's first line is its header, or already a row of data."""

import re
from collections.abc import Collection, Iterable, Sequence

from ...support.errors import DuckfdrError, few
from .text import TextTable, is_missing, is_number

_HEADING = re.compile(
    r"(.*[^a-z])?(f?i?id|name|gene|symbol|feature|probe|pheno(type)?|trait|variant|sample|donor|group|snp|cov(ariate)?|x)s?(id|name)?([^a-z].*)?"
)


def _shape(text: str) -> str:
    return re.sub(r"\d+", "#", text)


def has_pattern_of(name: str, others: Iterable[str]) -> bool:
    """As S01 has of S02."""
    return _shape(name) != name and not is_number(name) and _shape(name) in map(_shape, others)


def _mostly(verdicts: Sequence[bool]) -> bool:
    return 2 * sum(verdicts) > len(verdicts)


def is_like_its_column(first: str, column: Sequence[str]) -> bool:
    """Whether it is one more value: a number among numbers, a word that recurs, or an id like the others."""
    given = [field for field in column if not is_missing(field)]
    if not first or not given:
        return False
    if is_number(first):
        return _mostly(list(map(is_number, given)))
    if first in given or has_pattern_of(first, given):
        return True
    # As in A1BG above A2M.
    is_capital = first.isupper() and _mostly([field.isupper() for field in given])
    return is_capital and not _HEADING.fullmatch(first.lower())


def columns_of(table: TextTable) -> list[list[str]]:
    """Those of the first rows."""
    return [[row[at] for row in table.sample if at < len(row)] for at in range(len(table.header))]


def _are_numbered_samples(heads: list[str], columns: list[list[str]]) -> bool:
    """Whole numbers, each once, above values that are not whole."""
    is_id = all(map(str.isdecimal, heads)) and len(set(heads)) == len(heads)
    values = [field for column in columns for field in column if is_number(field)]
    return is_id and _mostly([not field.isdecimal() for field in values])


def _is_lone_row(table: TextTable) -> bool:
    """Of a table with one column of values, which is hardly named by a number."""
    corner, head = table.header
    ids, values = columns_of(table)
    if table.row_names:  # its first value is empty
        return has_pattern_of(head, ids)
    is_heading = not corner or (_HEADING.fullmatch(corner.lower()) and _shape(corner) == corner)
    return has_pattern_of(corner, ids) or (
        is_number(head) and is_like_its_column(head, values) and not is_heading
    )


def is_data(table: TextTable) -> bool:
    """For a table with ids in its first column."""
    if len(table.header) == 2 and _is_lone_row(table):
        return True
    if table.row_names or len(table.header) < 2:
        return False
    corner, *heads = table.header
    ids, *columns = columns_of(table)
    if not is_like_its_column(corner, ids) or _are_numbered_samples(heads, columns):
        return False
    pairs = [(head, column) for head, column in zip(heads, columns) if not is_missing(head)]
    heads_numbers = any(not is_number(head) and is_like_its_column("0", column) for head, column in pairs)
    return not heads_numbers and any(is_like_its_column(head, column) for head, column in pairs)


def require_header(table: TextTable, known: Collection[str]) -> None:
    if not any(name in known for name in table.header[1:]) and is_data(table):
        raise DuckfdrError(f"'{table.path}' needs a header, but begins with values: {few(table.header, 4)}")
