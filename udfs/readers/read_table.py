"""read_table: the SQL that gives a text table or a workbook its columns and their types."""

import glob
import os
from itertools import groupby

import numpy as np
import pyarrow as pa

from ...loaders.files import find_files, is_parquet
from ...loaders.partitions import partitions
from ...loaders.tables.column_types import SPACES, ColumnType
from ...loaders.tables.survey import Layout, survey
from ...loaders.tables.text_scan import NULLS, open_table, own_batches
from ...support.sql_text import identifier, literal
from ..runtime import Call, Columns, Tiles


def _value(kind: ColumnType, raw: str, scanned: bool) -> str:
    if kind.plain:
        return raw if scanned else f"{raw}::{kind.plain}"
    trimmed = f"trim({raw}, '{SPACES}')"
    return kind.sql.format(f"CASE WHEN {trimmed} NOT IN {literal(NULLS)} THEN {trimmed} END")


def _select(paths: list[str], layout: Layout, types: dict[str, ColumnType], keys: list[str]) -> str:
    scanner, count = layout.scanner, len(layout.names)
    raw = [f"t._duckfdr_{i}" if scanner else f"t.fields[{i + 1}]" for i in range(count)]
    by_name = dict(zip(layout.names, raw))
    columns = [
        f"{_value(kind, by_name[name], scanner is not None)} AS {identifier(name)}"
        for name, kind in types.items()
    ]
    if scanner:
        source = scanner.sql(
            paths, [types.get(name, ColumnType(None)).plain or "VARCHAR" for name in layout.names]
        )
    else:
        source = f"_duckfdr_text_rows({literal(paths)}, 'read_table')"
    for key in keys:
        value = partitions(paths[0])[key]
        own = value if value.isdecimal() and value.isascii() else literal(value)
        columns.append(f"t.{identifier(key)}" if scanner else f"{own} AS {identifier(key)}")
    filled = " OR ".join(f"{field} IS NOT NULL" for field in raw) if layout.blank_rows else "true"
    return f"SELECT {', '.join(columns)} FROM {source} t WHERE {filled}"


def table_sql(patterns: list[str], call: Call) -> tuple[str, bool]:
    """The query for some files, and whether DuckDB can run it twice at little cost, to the same rows in order."""
    paths = find_files(patterns, call.access)
    if is_parquet(paths[0]):
        return f"FROM read_parquet({literal(patterns)})", True
    paths = [path for path in paths if os.path.getsize(path)] or paths
    found = survey(paths, call.threads)
    keys = sorted(partitions(paths[0]).keys() - found.types.keys())
    keys *= all(partitions(path).keys() == partitions(paths[0]).keys() for path in paths)
    together = groupby(
        paths, lambda path: (found.layouts[path], not found.layouts[path].scanner and partitions(path))
    )
    groups = [(layout, list(own)) for (layout, _), own in together]
    sql = " UNION ALL BY NAME ".join(_select(own, layout, found.types, keys) for layout, own in groups)
    return sql, len(groups) == 1 and groups[0][0].scanner is not None


def plan_table(call: Call) -> Columns:
    return {"sql": table_sql(call.paths("path"), call)[0]}


def text_fields(call: Call) -> Tiles:
    """The rows of files that DuckDB cannot scan."""
    parts = []
    for path in find_files([glob.escape(path) for path in call.paths("path")], call.access):
        for columns in own_batches(open_table(path)[0]):
            rows, width = len(columns[0]), len(columns)
            by_row = pa.concat_arrays(columns).take(np.arange(rows * width).reshape(width, rows).T.ravel())
            parts.append(
                {"fields": pa.ListArray.from_arrays(np.arange(rows + 1, dtype=np.int32) * width, by_row)}
            )
    return Tiles(len(parts), parts.__getitem__, lambda part: part)
