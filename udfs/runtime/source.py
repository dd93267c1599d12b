"""Arguments that take a file or a table."""

import os
import re
from collections.abc import Sequence
from typing import cast

import pyarrow as pa

from ...loaders.access import Access, is_allowed
from ...loaders.tables.text import TextTable, is_missing
from ...loaders.tables.text_scan import literal
from ...support.errors import DuckfdrError, few
from .call import Call
from .table_argument import relation

_ROW_BYTES = 64  # the least that a row of a tidy table takes on its way to the loaders
_TABLE_NAME = re.compile(r"[\w$ ]+(\.[\w$ ]+){0,2}|.*\".*\".*")
_FILE_ENDING = re.compile(
    r".*\.(txt|tsv|csv|tab|bed|vcf|bcf|pgen|gz|bgz|zst|bz2|xz|cov|pheno|gmt|xlsx)", re.IGNORECASE
)


def _is_file(name: str, access: Access) -> bool:
    """Whether our loaders read this. Parquet is DuckDB's to read, like a table."""
    if name.lower().endswith((".parquet", ".pq")):
        return False
    if "." in name and is_allowed(name, access) and os.path.exists(name):
        return True
    return bool(_FILE_ENDING.fullmatch(name)) or not _TABLE_NAME.fullmatch(name)


def plan_source(call: Call) -> dict[str, str]:
    """A path for our loaders, or the rows that `reader` makes of a table."""
    name, reader = call.value("name"), call.value("reader")
    if not isinstance(name, str):
        return {
            "sql": "SELECT error('A study argument takes the name of one file or table, not a list or a number.')"
        }
    quoted = literal(name)
    if _is_file(name, call.access):
        return {"sql": f"SELECT {quoted}"}
    limit = _memory() // _ROW_BYTES
    refusal = (
        f"'The table ' || {quoted} || ' has ' || count(*) || ' rows, and at most {limit:,} fit in this machine''s "
        "memory. Pass genotypes as a VCF or PLINK file, which is streamed.'"
    )
    peek = f"_duckfdr_peek('duckfdr', {quoted})"
    check = f"SELECT CASE WHEN count(*) > {limit} THEN error({refusal}) ELSE true END FROM {peek}"
    rows = f"WITH _duckfdr_rows AS ({relation(name, call).sql} WHERE ({check}))"
    return {"sql": f"{rows} SELECT coalesce(list(t), []) FROM {reader}(_duckfdr_rows) t"}


def _memory() -> int:
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def id_list(call: Call, name: str, column: str) -> pa.Array:
    """Ids from a table, from a text file with that column, or from a file with one id on each line."""
    source = call.source(name)
    if not isinstance(source, str):
        return source[column].combine_chunks()
    table = TextTable(source)
    at = table.names.index(column) if column in table.names else 0
    return pa.array([table.header[at], *(row[at] for _, row in table)], pa.string())


def side_table(call: Call, name: str, optional: Sequence[str] = (), **types: type) -> pa.Table:
    """The named columns, as str or float, of a table or a text file with a header. Optional ones are text."""
    source = call.source(name)
    text = TextTable(source) if isinstance(source, str) else None
    present = text.names if text else [column.lower() for column in cast(pa.Table, source).column_names]
    if not set(types) <= set(present):
        raise DuckfdrError(f"{name} needs the columns {', '.join(types)}, but has {few(present, 8)}")
    types |= {column: str for column in optional if column in present}
    rows, columns = list(text or []), {}
    for column, kind in types.items():
        at = present.index(column)
        if text and kind is float:
            columns[column] = pa.array(
                [text.numbers(number, [row[at]])[0] for number, row in rows], pa.float64()
            )
        elif text:
            columns[column] = pa.array(
                [None if is_missing(row[at]) else row[at] for _, row in rows], pa.string()
            )
        else:
            try:
                columns[column] = cast(pa.Table, source)[at].cast(
                    pa.float64() if kind is float else pa.string()
                )
            except pa.ArrowInvalid:
                raise DuckfdrError(f"the column {column} of {name} must hold numbers") from None
    if text:
        text.check_decimals()
    return pa.table(columns)
