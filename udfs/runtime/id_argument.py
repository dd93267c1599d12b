"""Arguments that take ids: one, a list, a file or a table."""

import json
import re

import pyarrow as pa

from ...loaders.ids import IdList, read_ids
from ...support.errors import DuckfdrError, few
from ...support.sql_text import literal
from .call import Call, Columns
from .source import plan_source
from .table_argument import names_file

_PLAIN_WORD = re.compile(r"[^\W\d]+|.*\".*")
_VARIANT_ID = re.compile(r"(rs|ss)\d+|.*[:_]\d{3,}([:_].*)?|.*:.*")
_CONTEXT = "_duckfdr_covariates"  # the reader of the argument context, which may name one of the covariates


def _is_one_id(name: str, call: Call) -> bool:
    """DuckDB hands over a table's name as if it were text in quotes, so the catalog and the query must tell."""
    plan = json.loads(call.value("plan"))
    is_table = not plan["error"] or plan["error_type"] == "not implemented"  # a data frame's plan has no JSON
    if names_file(name, call.access) or is_table:
        return False
    query = call.value("query")
    as_cte = rf"(?<![\w']){re.escape(name)}\"?\s*(\([^()]*\)\s*)?AS\s*((NOT\s+)?MATERIALIZED\s*)?\("
    if re.search(as_cte, query or "", re.IGNORECASE):
        return False
    if call.value("reader") == _CONTEXT:  # it is usually a table
        return query is None or (literal(name) in query and "interaction_" in query.lower())
    if literal(name) in (query or "") or query is None:  # without a query, only the result's columns matter
        return True
    # Within a view, where a CTE cannot be seen either, or as a parameter.
    if call.value("reader") in ("_duckfdr_variants", "_duckfdr_conditions"):
        return bool(_VARIANT_ID.fullmatch(name))
    return not _PLAIN_WORD.fullmatch(name)


def plan_ids(call: Call) -> Columns:
    given = call.value("name")
    is_source = not _is_one_id(given, call) if isinstance(given, str) else call.value("reader") == _CONTEXT
    if is_source:
        return plan_source(call)
    ids = [str(one) for one in (given if isinstance(given, list) else [given]) if one is not None]
    return {"sql": f"SELECT list_transform({literal(ids)}::VARCHAR[], lambda id: {{'id': id}})"}


def id_list(call: Call, name: str, column: str) -> IdList | None:
    """The argument `name`, if it is given. A table needs that column, or just one."""
    if name not in call:
        return None
    source = call.source(name)
    if isinstance(source, str):
        return read_ids(source, name, column)
    names = [own.lower() for own in source.column_names]
    if column not in names and len(names) > 1:
        raise DuckfdrError(f"{name} needs the column {column}, but has {few(names, 8)}")
    ids: pa.ChunkedArray = source[names.index(column) if column in names else 0]
    return IdList(name, [ids.drop_null().unique().to_pylist()])
