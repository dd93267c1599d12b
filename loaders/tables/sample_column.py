"""Finding the sample ids in a table that may have samples in rows.

Where ids are whole numbers, row numbers or a covariate could pass for them, and join the wrong samples in silence.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

from ...support.errors import DuckfdrError, note
from .matrix import is_plink
from .text import TextTable, is_missing, is_number

_NAMES = re.compile(r"iid|eid|id|sample|sample[ ._]?id")
# How R and pandas head row numbers, also once they have been read and saved again.
_ROW_NUMBERS = ("", "x", "...1", "unnamed: 0", "index")


class SampleColumn(NamedTuple):
    at: int
    values: list[int]  # the other columns, less row numbers and PLINK's FID
    down: bool | None  # whether the samples are in rows; None if the ids do not tell


def _is_numbered(table: TextTable, rows: list[list[str]]) -> bool:
    return table.names[0] in _ROW_NUMBERS and len({row[0] for row in rows if row[0].isdecimal()}) == len(rows)


def _id_column(table: TextTable, rows: list[list[str]], known: Collection[str]) -> int:
    def could_be(at: int) -> bool:
        ids = {row[at] for row in rows}
        if len(ids) < len(rows) or any(map(is_missing, ids)):
            return False
        if known:
            return 2 * sum(name in known for name in ids) > min(len(ids), len(known))
        return all(name.isdecimal() or not is_number(name) for name in ids)

    names, numbered = table.names, _is_numbered(table, rows)
    rivals = [at for at in range(1, len(names)) if _NAMES.fullmatch(names[at]) and could_be(at)]
    if rivals and (numbered or not could_be(0)):
        return rivals[0]
    if numbered and known and len(names) > 2 and not is_number(names[1]) and could_be(1):
        rivals = [1]
    if not (rivals and known):
        return 0
    if not could_be(0) or all(row[0] == row[rivals[0]] for row in rows):
        return rivals[0] if numbered else 0
    first, other = table.header[0] or "its unnamed first column", table.header[rivals[0]]
    if not _NAMES.fullmatch(names[0]):
        raise DuckfdrError(
            f"the sample ids of '{table.path}' could be {first} or {other}; put them first, as sample_id"
        )
    note(f"Took the sample ids of '{table.path}' from its first column, {first}, and not from {other}.")
    return 0


def find(table: TextTable, rows: list[list[str]], known: Collection[str]) -> SampleColumn:
    names = table.names
    if is_plink(table):
        return SampleColumn(at := names.index("iid"), list(range(at + 1, len(names))), True)
    across = sum(name in known for name in table.header[1:])
    at = _id_column(table, rows, known) if rows and 2 * across < len(names) else 0
    down = sum(row[at] in known for row in rows)
    values = [i for i in range(_is_numbered(table, rows), len(names)) if i != at]
    if down == across:
        named = _NAMES.fullmatch(names[at]) and names[at] != "id"
        return SampleColumn(at, values, True) if named else SampleColumn(0, list(range(1, len(names))), None)
    return SampleColumn(at, values, down > across)
