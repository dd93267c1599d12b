"""Queries on pg_catalog run in a small database of their own, which has a copy of the client's schema."""

import re
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

from ... import catalog as functions
from ...tokens import tokens
from .. import types
from ..guards import check_words
from ..results import Result

_OWN = "database_name IN (current_database(), 'temp')"
_FACTS = {
    "_schemas": "SELECT oid, schema_name, current_database() AS db, schema_name = current_schema() AS is_current "
    "FROM duckdb_schemas() WHERE database_name = current_database()",
    "_relations": f"""SELECT table_oid, schema_name, table_name, temporary, comment, 'r' AS kind,
        estimated_size, NULL AS sql FROM duckdb_tables() WHERE {_OWN} UNION ALL
        SELECT view_oid, schema_name, view_name, temporary, comment, 'v', 0, sql
        FROM duckdb_views() WHERE {_OWN} AND NOT internal""",
    "_columns": f"""SELECT table_oid, column_name, column_index, data_type, is_nullable, column_default, comment
        FROM duckdb_columns() WHERE {_OWN} AND NOT internal""",
    "_constraints": f"""SELECT table_oid, constraint_name, constraint_type, constraint_text, constraint_column_names,
        referenced_table, referenced_column_names
        FROM duckdb_constraints() WHERE {_OWN} AND constraint_type <> 'NOT NULL'""",
    "_indexes": f"""SELECT table_oid, index_name, is_unique, expressions::VARCHAR AS expressions
        FROM duckdb_indexes() WHERE {_OWN}""",
}
_OWN_TYPES = {"UINTEGER": 26, "UINTEGER[]": 1028}
_INT2VECTOR = 22
_UNDERSCORED = ("date", "time", "timestamp", "timestamptz", "interval", "numeric", "uuid", "json", "array")


@cache
def _schema() -> str:
    return "".join(Path(__file__).with_name(name).read_text() for name in ("functions.sql", "tables.sql"))


@cache
def _names() -> tuple[set[str], set[str]]:
    """Of the tables, and of the functions."""
    tables = set(re.findall(r"CREATE (?:VIEW|TABLE) (pg_\w+)", _schema()))
    return tables, set(re.findall(r"CREATE MACRO (\w+)", _schema()))


def _type_rows() -> pa.Table:
    return pa.Table.from_pylist(
        [
            {
                "id": oid,
                **{name: getattr(kind, name) for name in ("name", "sql_name", "category", "size")},
                "element": types.ELEMENTS.get(oid, 0),
                "array_id": types.ARRAY_OF.get(oid, 0),
                "stem": (stem := "array" if oid in types.ELEMENTS else kind.name)
                + "_" * (stem in _UNDERSCORED),
            }
            for oid, kind in types.TYPES.items()
            if oid
        ]
    )


def _function_rows() -> pa.Table:
    rows = [
        {
            "name": own.name,
            "arguments": " ".join(own.parameters[1:-1].split()),
            "description": own.description,
            "is_table": own.body.split()[0] == "TABLE",
        }
        for own in functions.public().values()
    ]
    return pa.Table.from_pylist(rows)


def _column(name: str, kind: str) -> types.Column:
    """Here unsigned integers are oids, and the one enum is PostgreSQL's "char"."""
    oid = 18 if kind.startswith("ENUM") else _OWN_TYPES.get(kind)
    oid = _INT2VECTOR if name in ("indkey", "indoption") and kind == "VARCHAR" else oid
    return types.Column(name, oid, -1) if oid else types.column(name, "VARCHAR" if kind == '"NULL"' else kind)


class Catalog:
    def __init__(self, client: duckdb.DuckDBPyConnection, settings: Callable[[], dict[str, str]]) -> None:
        self._client, self._settings = client, settings
        self._con: duckdb.DuckDBPyConnection | None = None
        self._facts: dict[str, pa.Table] = {}

    def interrupt(self) -> None:
        if self._con:
            self._con.interrupt()

    def close(self) -> None:
        if self._con:
            self._con.close()

    def translate(self, sql: str) -> str | None:
        """None unless it is a query on the catalogue alone."""
        tables, known = _names()
        if {word.strip('"') for _, word in tokens(sql)}.isdisjoint({*tables, *known, "pg_catalog"}):
            return None
        from .translate import translate

        return translate(sql, tables, known, self._settings().keys())

    def _read_facts(self) -> dict[str, pa.Table]:
        facts: dict[str, Any] = {name: self._client.sql(sql).to_arrow_table() for name, sql in _FACTS.items()}
        kinds = [types.column("", kind) for kind in facts["_columns"]["data_type"].to_pylist()]
        for name in ("oid", "modifier"):
            facts["_columns"] = facts["_columns"].append_column(
                f"type_{name}", pa.array([getattr(own, name) for own in kinds], pa.int32())
            )
        values = self._settings()
        return facts | {"_settings": pa.table({"name": list(values), "value": list(values.values())})}

    def _current(self) -> duckdb.DuckDBPyConnection:
        facts = self._read_facts()
        if self._con is None or facts != self._facts:
            config: dict = {
                "threads": 1,
                "autoload_known_extensions": False,
                "autoinstall_known_extensions": False,
                "temp_directory": "",
            }
            con = duckdb.connect(config=config)
            for name, rows in (facts | {"_types": _type_rows(), "_functions": _function_rows()}).items():
                con.from_arrow(rows).create(name)
            con.execute(_schema())
            con.execute("SET TimeZone = ?", [self._settings()["timezone"]])
            con.execute("SET python_enable_replacements = false; SET enable_external_access = false")
            con.execute("SET lock_configuration = true")
            self._con, self._facts = con, facts
        return self._con

    def describe(self, query: str) -> types.Columns:
        check_words(query)
        return [_column(row[0], row[1]) for row in self._current().execute(f"DESCRIBE {query}").fetchall()]

    def run(self, query: str, values: Sequence[Any]) -> Result:
        check_words(query)
        found = self._current().execute(query, values or None)
        return Result(
            "SELECT {}",
            [_column(own[0], str(own[1])) for own in found.description or []],
            iter(found.fetchall()),
        )
