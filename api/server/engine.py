"""A client's connection to DuckDB: running a statement within the guards, and finding its columns."""

import re
import secrets
import threading
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any
from weakref import WeakSet

import duckdb
import pyarrow as pa

from ...support.sql_text import identifier
from .. import leftovers
from ..connection import register
from ..query import to_duckdb
from ..tokens import tokens
from . import arrays, parameters, types
from .catalog.catalog import Catalog
from .errors import RefusedError, ServerError
from .guards import CHANGES, Guard, Verdict, check_words
from .guesses import Guesses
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
_PLANNED = {"select", "with", "from", "values", "insert", "update", "delete", "create"}
_BATCH = 2048
_INCOMING = "_duckfdr_incoming"


def _for_duckdb(sql: str) -> str:
    return to_duckdb(with_postgres_literals(sql), "duckdb")


def _as_array(duckdb_type: str) -> str:
    """A list of lists travels as JSON, unless the client has just sent one as an array."""
    return re.sub(r"(\[\])+$", "[]", duckdb_type)


def _described(rows: list[tuple]) -> types.Columns:
    return [types.column(name, kind) for name, kind, *_ in rows]


def _insert_into(table: str, columns: types.Columns) -> str:
    return f"INSERT INTO {table} ({', '.join(identifier(column.name) for column in columns)})"


class Engine:
    def __init__(self, database: duckdb.DuckDBPyConnection, writable: bool, at_login: dict[str, str]) -> None:
        self._cursor = register(database.cursor())
        self._side = database.cursor()
        self._closing = threading.Lock()
        self.audience = secrets.token_hex(16)
        self._cursor.execute("SET VARIABLE _duckfdr_audience = ?", [self.audience])
        self._cursor.execute(MACROS)
        [(self._registration,)] = self._cursor.execute("SELECT _duckfdr_registration()").fetchall()
        self._guard = Guard(self._side, writable)
        self.settings = Settings(self._cursor, at_login)
        self.transaction = Transaction(self._cursor, self.settings)
        self._guesses = Guesses(self._cursor, self._side, self.transaction)
        self._catalog = Catalog(self._cursor, self.shown_settings)
        self._unread = WeakSet[Rows]()  # a result that the client has closed drops out

    def shown_settings(self) -> dict[str, str]:
        return self.settings.values | {
            "transaction_read_only": "on" if self.transaction.is_read_only else "off"
        }

    def interrupt(self) -> None:
        with self._closing, suppress(duckdb.ConnectionException):
            self._cursor.interrupt()
            self._catalog.interrupt()
        leftovers.abandon(self._registration)

    def free_leftovers(self) -> None:
        """Those of queries that met a LIMIT or an error. A client may now idle for days."""
        if not any(rows.is_streaming for rows in self._unread):
            leftovers.abandon(self._registration)

    def close(self) -> None:
        with self._closing:
            for connection in (self._cursor, self._side, self._catalog):
                connection.close()
        leftovers.abandon(self._registration)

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

    def _describe(self, query: str, values: Sequence[Any] = ()) -> types.Columns:
        check_words(query)
        return _described(self._cursor.execute(f"DESCRIBE {query}", values or None).fetchall())

    def _probe(self, query: str, values: Sequence[Any] = ()) -> types.Columns:
        """The same for a guess."""
        return _described(self._guesses.rows(f"DESCRIBE {query}", values))

    def check_syntax(self, sql: str) -> None:
        try:
            self._guard.check_syntax(sql)
        except duckdb.ParserException:
            if not self._catalog.translate(sql):
                self._guard.check_syntax(_for_duckdb(sql))

    def parameter_types(self, sql: str) -> dict[int, int]:
        check_words(sql)
        self.set_aside()
        if translated := self._catalog.translate(sql):
            return parameters.infer(translated, self._catalog.describe)
        return parameters.infer(to_duckdb(sql, "duckdb"), self._probe)

    def binds(self, sql: str, values: Sequence[Any]) -> bool:
        """Whether DuckDB has the functions that the statement needs for these values."""
        self.set_aside()
        first_words = [word for _, word in tokens(sql) if word != "("][:1]
        if not _PLANNED.intersection(first_words) or self._catalog.translate(sql):
            return False
        try:
            self._guesses.rows(f"EXPLAIN {_for_duckdb(sql)}", values)
        except duckdb.Error as error:
            return not isinstance(error, duckdb.BinderException)
        return True

    def _with_dimensions(self, sql: str, values: Sequence[Any]) -> str:
        depths = {number: arrays.depth(value) for number, value in enumerate(values, 1)}
        nested = {number: depth for number, depth in depths.items() if depth > 1}
        return parameters.with_dimensions(sql, nested, self._probe) if nested else sql

    def columns(self, sql: str, examples: Sequence[Any]) -> types.Columns:
        """Without running anything that could write. `examples` has a value for each parameter."""
        self.set_aside()
        nulls = [None] * len(examples)
        if translated := self._catalog.translate(sql):
            return self._catalog.run(translated, nulls).columns
        query = _for_duckdb(sql)
        verdict = self._guard.check(query)
        if verdict.kind in CHANGES and (returning := parameters.returning_query(query)):
            return self._describe(returning)
        if verdict.kind == "EXPLAIN":
            return [types.column(name, "VARCHAR") for name in ("explain_key", "explain_value")]
        if verdict.kind == "SELECT":
            with suppress(duckdb.ParserException):  # as for SHOW, which is quick to run
                if examples:
                    with suppress(duckdb.DatabaseError):  # an example may be no valid argument
                        return self._probe(query, examples)
                return self._describe(query, nulls)
        has_rows = verdict.kind in ("SELECT", "CALL", "EXECUTE", "PRAGMA") and not verdict.may_write
        return self.run(sql, nulls, False).columns if has_rows else []

    def _rows(self, sql: str, values: Sequence[Any], verdict: Verdict, kinds: list[str]) -> Rows:
        """Of the statement that has just been started."""
        if verdict.kind == "SELECT" and not verdict.may_write and (exact := with_exact_intervals(sql, kinds)):
            self._cursor.execute(exact, values or None)
        rows = Rows(partial(self._cursor.fetchmany, _BATCH))
        self._unread.add(rows)
        if verdict.may_write:
            rows.finish()
        return rows

    def run(self, sql: str, values: Sequence[Any], as_batch: bool, query_only: bool = False) -> Result:
        self.set_aside()
        if translated := self._catalog.translate(sql):
            return self._catalog.run(translated, values)
        sql = self._with_dimensions(_for_duckdb(sql), values)
        verdict = self._guard.check(sql)
        if query_only and (verdict.may_write or verdict.kind != "SELECT"):
            raise RefusedError("A cursor or COPY TO STDOUT takes a query that changes nothing.")
        if verdict.kind == "TRANSACTION":
            raise ServerError("That form of a transaction's command is not supported.")
        if verdict.may_write:
            self.transaction.before_write(as_batch and verdict.kind not in _NOT_IN_BATCHES)
        described = self._cursor.execute(sql, values or None).description or []
        names = [own[0] for own in described]
        kinds = [str(own[1]) for own in described]
        tag = _TAGS.get(verdict.kind, "SELECT {}")
        is_returning = verdict.kind in CHANGES and any(word == "returning" for _, word in tokens(sql))
        if verdict.kind == "SELECT" or is_returning or (names and names not in _STATUS):
            sent_nested = any(arrays.depth(value) > 1 for value in values)
            columns = list(map(types.column, names, map(_as_array, kinds) if sent_nested else kinds))
            return Result(tag, columns, self._rows(sql, values, verdict, kinds))
        counts = self._cursor.fetchall() if names else []
        if verdict.kind in _TAGS and counts:
            return Result(tag.format(counts[0][0]))
        return Result(tokens(sql)[0][1].upper())

    def start_copy(self, table: str, columns: str) -> types.Columns:
        """The columns that will be filled. What the client may not write is refused before it sends any row."""
        self.set_aside()
        query = f"SELECT {columns} FROM {table}"
        self._guard.check(query)
        found = self._describe(query)
        self.run(f"{_insert_into(table, found)} {query} LIMIT 0", [], as_batch=True)
        return found

    def insert(self, table: str, columns: types.Columns, rows: pa.Table) -> None:
        # A cast from plain text would drop the backslashes of JSON's escapes.
        fields = (f"#{at}::JSON" if own.oid == types.JSON else f"#{at}" for at, own in enumerate(columns, 1))
        self._cursor.register(_INCOMING, rows)
        try:
            self.run(
                f"{_insert_into(table, columns)} SELECT {', '.join(fields)} FROM {_INCOMING}",
                [],
                as_batch=True,
            )
        finally:
            with suppress(duckdb.Error):  # after an error, the view goes with its transaction
                self._cursor.unregister(_INCOMING)
