"""A client's connection to DuckDB: running a statement within the guards, and finding its columns."""

import secrets
import threading
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any
from weakref import WeakSet

import duckdb

from ...support.sql_text import identifier
from ..connection import register
from ..query import to_duckdb
from ..tokens import tokens
from . import parameters, types
from .catalog.catalog import Catalog
from .errors import RefusedError, ServerError
from .guards import CHANGES, Guard, check_words
from .results import Result, Rows
from .rewriting import MACROS, with_exact_intervals, with_postgres_literals
from .settings import Settings
from .transaction import Transaction

_STATUS = (["Count"], ["Success"])  # what DuckDB returns in place of rows
_NOT_IN_BATCHES = {"ATTACH", "DETACH", "VACUUM", "LOAD", "EXPORT", "COPY_DATABASE"}
_TAGS = {
    "INSERT": "INSERT 0 {}",
    "UPDATE": "UPDATE {}",
    "DELETE": "DELETE {}",
    "MERGE_INTO": "MERGE {}",
    "COPY": "COPY {}",
}
_BATCH = 2048


def _for_duckdb(sql: str) -> str:
    return to_duckdb(with_postgres_literals(sql), "duckdb")


class Engine:
    def __init__(self, database: duckdb.DuckDBPyConnection, writable: bool, at_login: dict[str, str]) -> None:
        self._cursor, self._side, self._closing = (
            register(database.cursor()),
            database.cursor(),
            threading.Lock(),
        )
        self.audience = secrets.token_hex(16)
        self._cursor.execute("SET VARIABLE _duckfdr_audience = ?", [self.audience])
        self._cursor.execute(MACROS)
        self._guard, self.transaction = Guard(self._side, writable), Transaction(self._cursor)
        self.settings = Settings(self._cursor, at_login)
        self._catalog = Catalog(self._cursor, self.settings)
        self._unread = WeakSet[Rows]()  # a result that the client has closed drops out

    def interrupt(self) -> None:
        with self._closing, suppress(duckdb.ConnectionException):
            self._cursor.interrupt()
            self._catalog.interrupt()

    def close(self) -> None:
        with self._closing:
            for connection in (self._cursor, self._side, self._catalog):
                connection.close()

    def set_aside(self, discard: bool = False) -> None:
        """DuckDB streams one result at a time, so the rest of an unread one is read now, or given up."""
        for rows in self._unread:
            rows.discard() if discard else rows.detach()

    def forget(self, prepared: str | None = None, tables: bool = False) -> None:
        """Drop a statement that SQL's PREPARE made, all of those, or the temporary tables and views."""
        listing = "SELECT 'DEALLOCATE', name FROM duckdb_prepared_statements()"
        if tables:
            listing = """SELECT 'DROP VIEW', view_name FROM duckdb_views() WHERE temporary AND NOT internal UNION ALL
                (SELECT 'DROP TABLE', table_name FROM duckdb_tables() WHERE temporary ORDER BY table_oid DESC)"""
        for verb, name in self._cursor.execute(listing).fetchall():
            if prepared in (None, name.lower()):
                self._cursor.execute(f"{verb} {'temp.' if tables else ''}{identifier(name)}")

    def _describe(self, query: str, values: Sequence[Any] = (), on: Any = None) -> types.Columns:
        check_words(query)
        found = (on or self._cursor).execute(f"DESCRIBE {query}", values or None).fetchall()
        return [types.column(row[0], row[1]) for row in found]

    @cached_property
    def _spare(self) -> duckdb.DuckDBPyConnection:
        return register(self._side)

    def _probe(self, query: str, values: Sequence[Any] = ()) -> types.Columns:
        """For a guess. If it failed within the client's transaction, DuckDB would give that up."""
        if self.transaction.is_open:
            with suppress(duckdb.CatalogException):  # only the client's connection has its new tables
                return self._describe(query, values, self._spare)
        return self._describe(query, values)

    def parameter_types(self, sql: str) -> dict[int, int]:
        check_words(sql)
        self.set_aside()
        if translated := self._catalog.translate(sql):
            return parameters.infer(translated, self._catalog.describe)
        return parameters.infer(to_duckdb(sql, "duckdb"), self._probe)

    def columns(self, sql: str, oids: list[int]) -> types.Columns:
        """Without running anything that could write."""
        self.set_aside()
        examples, nulls = [types.TYPES.get(oid, types.TYPES[0]).example for oid in oids], [None] * len(oids)
        if translated := self._catalog.translate(sql):
            return self._catalog.run(translated, nulls).columns
        verdict = self._guard.check(query := _for_duckdb(sql))
        if verdict.kind in CHANGES and (returning := parameters.returning_query(query)):
            return self._describe(returning)
        if verdict.kind == "EXPLAIN":
            return [types.column(name, "VARCHAR") for name in ("explain_key", "explain_value")]
        if verdict.kind == "SELECT":
            with suppress(duckdb.ParserException):  # as for SHOW, which is quick to run
                if oids:
                    with suppress(duckdb.DatabaseError):  # an example may be no valid argument
                        return self._probe(query, examples)
                return self._describe(query, nulls)
        has_rows = verdict.kind in ("SELECT", "CALL", "EXECUTE", "PRAGMA") and not verdict.may_write
        return self.run(sql, nulls, False).columns if has_rows else []

    def run(self, sql: str, values: Sequence[Any], as_batch: bool, query_only: bool = False) -> Result:
        self.set_aside()
        if translated := self._catalog.translate(sql):
            return self._catalog.run(translated, values)
        verdict = self._guard.check(sql := _for_duckdb(sql))
        if query_only and (verdict.may_write or verdict.kind != "SELECT"):
            raise RefusedError("A cursor or COPY TO STDOUT takes a query that changes nothing.")
        if verdict.kind == "TRANSACTION":
            raise ServerError("That form of a transaction's command is not supported.")
        if verdict.may_write:
            self.transaction.before_write(as_batch and verdict.kind not in _NOT_IN_BATCHES)
        described = self._cursor.execute(sql, values or None).description or []
        columns, tag = (
            [types.column(own[0], str(own[1])) for own in described],
            _TAGS.get(verdict.kind, "SELECT {}"),
        )
        is_returning = verdict.kind in CHANGES and any(word == "returning" for _, word in tokens(sql))
        if (
            verdict.kind == "SELECT"
            or is_returning
            or (columns and [own.name for own in columns] not in _STATUS)
        ):
            kinds = [str(own[1]) for own in described]
            if (
                verdict.kind == "SELECT"
                and not verdict.may_write
                and (exact := with_exact_intervals(sql, kinds))
            ):
                self._cursor.execute(exact, values or None)
            self._unread.add(rows := Rows(partial(self._cursor.fetchmany, _BATCH)))
            if verdict.may_write:
                rows.finish()
            return Result(tag, columns, rows)
        found = self._cursor.fetchall() if columns else []
        return Result(
            tag.format(found[0][0]) if verdict.kind in _TAGS and found else tokens(sql)[0][1].upper()
        )
