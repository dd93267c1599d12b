"""Whether a table's first line is its header, or already a row of data."""

import re
from collections.abc import Collection, Iterable, Sequence

from ...support.errors import DuckfdrError, few
from .text import TextTable, is_missing, is_number

_HEADING = re.compile(
    r"""(.*[^a-z])?
        ( [a-z]*id | name | x | gene | symbol | hgnc | ensembl | entrez | transcript | locus | orf | mirna | feature
        | probe | pheno(type)? | trait | variant | snp | cov(ariate)? | group
        | sample | donor | subject | patient | individual | strain | line )
        s?(name)?([^a-z].*)?""",
    re.VERBOSE,
)


def _shape(text: str) -> str:
    return re.sub(r"\d+", "#", text)


def has_pattern_of(name: str, others: Iterable[str]) -> bool:
    """As S01 has of S02."""
    return _shape(name) != name and not is_number(name) and _shape(name) in map(_shape, others)


def _mostly(verdicts: Sequence[bool]) -> bool:
    return 2 * sum(verdicts) > len(verdicts)


def _is_one_more(first: str, column: Sequence[str]) -> bool:
    """A number among numbers, a word that recurs, or an id with the others' pattern."""
    given = [field for field in column if not is_missing(field)]
    if is_number(first):
        return _mostly(list(map(is_number, given)))
    return first in given or has_pattern_of(first, given)


def _is_heading(first: str, ids: Sequence[str]) -> bool:
    """A word without digits that is a usual heading, or that stands above ids which all have some."""
    if _shape(first) != first:
        return False
    return not first or bool(_HEADING.fullmatch(first.lower())) or all(_shape(name) != name for name in ids)


def is_like_its_column(first: str, ids: Sequence[str]) -> bool:
    """Whether it is one more id. Capitals suffice, as in NAT above GAPDH."""
    is_capital = first.isupper() and _mostly([name.isupper() for name in ids])
    return _is_one_more(first, ids) or (is_capital and not _is_heading(first, ids))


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
    is_value = is_number(head) and _is_one_more(head, values)
    return has_pattern_of(corner, ids) or (is_value and not _is_heading(corner, ids))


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
    heads_numbers = any(not is_number(head) and _is_one_more("0", column) for head, column in pairs)
    return not heads_numbers and any(_is_one_more(head, column) for head, column in pairs)


def has_known_ids(table: TextTable, known: Collection[str]) -> bool:
    """Then those settle the layout."""
    return any(name in known for name in (*table.header[1:], *(row[0] for row in table.sample)))


def require_header(table: TextTable, known: Collection[str]) -> None:
    if not has_known_ids(table, known) and is_data(table):
        raise DuckfdrError(f"'{table.path}' needs a header, but begins with values: {few(table.header, 4)}")
