"""Arguments that take a file or a table."""

import os
from collections.abc import Sequence
from typing import cast

import pyarrow as pa

from ...loaders.tables import first_line
from ...loaders.tables.text import TextTable, is_missing
from ...support.errors import DuckfdrError, few
from ...support.sql_text import literal
from .call import Call
from .table_argument import names_file, relation

_ROW_BYTES = 64  # the least that a row of a tidy table takes on its way to the loaders


def plan_source(call: Call) -> dict[str, str]:
    """A path for our loaders, or the rows that `reader` makes of a table. A list gives a struct of those."""
    given = call.value("name")
    names = given if isinstance(given, list) else [given]
    if not names or not all(isinstance(name, str) for name in names):
        return {
            "sql": "SELECT error('A study argument takes the name of a file or a table, or a list of them.')"
        }
    if isinstance(given, str):
        return {"sql": _plan_one(given, call)}
    parts = (f"part{i} := ({_plan_one(name, call)})" for i, name in enumerate(names))
    return {"sql": f"SELECT struct_pack({', '.join(parts)})"}


def _plan_one(name: str, call: Call) -> str:
    quoted, reader = literal(name), call.value("reader")
    if names_file(name, call.access) and not name.lower().endswith((".parquet", ".pq")):  # DuckDB reads those
        return f"SELECT {quoted}"
    limit = _memory() // _ROW_BYTES
    refusal = (
        f"'The table ' || {quoted} || ' has ' || count(*) || ' rows, and at most {limit:,} fit in this machine''s "
        "memory. Pass genotypes as a VCF or PLINK file, which is streamed.'"
    )
    peek = f"_duckfdr_peek('duckfdr', {quoted})"
    check = f"SELECT CASE WHEN count(*) > {limit} THEN error({refusal}) ELSE true END FROM {peek}"
    rows = f"WITH _duckfdr_rows AS ({relation(name, call).sql} WHERE ({check}))"
    return f"{rows} SELECT coalesce(list(t), []) FROM {reader}(_duckfdr_rows) t"


def _memory() -> int:
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def _is_bare_pair(text: TextTable, wanted: list[str]) -> bool:
    """Two columns without a header, an id and what it maps to, as tensorQTL's groups are."""
    is_pair = len(wanted) == len(text.header) == 2 and wanted[0].endswith("_id")
    if not is_pair or set(wanted) & set(text.names):
        return False
    return any(map(first_line.is_like_its_column, text.header, first_line.columns_of(text)))


def side_table(call: Call, name: str, optional: Sequence[str] = (), **types: type) -> pa.Table:
    """The named columns, as str or float, of a table or a text file with a header. Optional ones are text."""
    source = call.source(name)
    text = TextTable(source) if isinstance(source, str) else None
    if text and _is_bare_pair(text, list(types)):
        text.add_header(list(types))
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
