"""read_table: the SQL that gives a text table or a workbook its columns and their types."""

import glob
from collections.abc import Sequence
from itertools import groupby

import numpy as np
import pyarrow as pa

from duckfdr.loaders.column_types import SPACES, ColumnType
from duckfdr.loaders.files import find_files, is_parquet
from duckfdr.loaders.survey import Layout, survey
from duckfdr.loaders.text_scan import NULLS, literal, open_table, own_batches

from .call import Call, Columns
from .work import Tiles


def _value(kind: ColumnType, raw: str, scanned: bool) -> str:
    if kind.plain:
        return raw if scanned else f"{raw}::{kind.plain}"
    trimmed = f"trim({raw}, '{SPACES}')"
    return kind.sql.format(f"CASE WHEN {trimmed} NOT IN {literal(NULLS)} THEN {trimmed} END")


def _select(paths: list[str], layout: Layout, types: dict[str, ColumnType]) -> str:
    scanner, count = layout.scanner, len(layout.names)
    raw = [f"t.c{i}" if scanner else f"t.fields[{i + 1}]" for i in range(count)]
    by_name = dict(zip(layout.names, raw))
    columns = [
        f'{_value(kind, by_name[name], scanner is not None)} AS "{name.replace(chr(34), chr(34) * 2)}"'
        for name, kind in types.items()
    ]
    if scanner:
        source = scanner.sql(
            paths, [types.get(name, ColumnType(None)).plain or "VARCHAR" for name in layout.names]
        )
        columns += _partitions(paths, layout.names)
    else:
        source = f"_duckfdr_text_rows({literal(paths)})"
    filled = " OR ".join(f"{field} IS NOT NULL" for field in raw) if layout.empty_rows else "true"
    return f"SELECT {', '.join(columns)} FROM {source} t WHERE {filled}"


def _partitions(paths: list[str], names: Sequence[str]) -> list[str]:
    """The columns that DuckDB makes of folders named like tissue=liver."""
    keys = [
        {part.partition("=")[0] for part in path.split("/")[:-1] if part.count("=") == 1} for path in paths
    ]
    shared = sorted(keys[0] - {"", *names}) if all(own == keys[0] for own in keys) else []
    return ['t."{}"'.format(key.replace('"', '""')) for key in shared]


def table_sql(patterns: list[str], call: Call) -> tuple[str, bool]:
    """The query for some files, and whether DuckDB can run it twice at little cost, to the same rows in order."""
    paths = find_files(patterns, call.access)
    if is_parquet(paths[0]):
        return f"FROM read_parquet({literal(patterns)})", True
    found = survey(paths, call.threads)
    groups = [(layout, list(own)) for layout, own in groupby(paths, found.layouts.__getitem__)]
    sql = " UNION ALL BY NAME ".join(_select(own, layout, found.types) for layout, own in groups)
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
