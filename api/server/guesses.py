"""Trying a statement out. If that failed within the client's transaction, DuckDB would give the transaction up."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any

import duckdb

from ...support.sql_text import identifier
from ..connection import register
from ..tokens import tokens
from .guards import check_words
from .transaction import Transaction

_COLUMNS = """
SELECT table_name, list(column_name ORDER BY column_index), list(data_type ORDER BY column_index)
FROM duckdb_columns() WHERE NOT internal AND list_contains(?, lower(table_name))
GROUP BY table_oid, table_name, database_name ORDER BY database_name = 'temp'
"""


class Guesses:
    def __init__(
        self, client: duckdb.DuckDBPyConnection, side: duckdb.DuckDBPyConnection, transaction: Transaction
    ) -> None:
        self._client = client
        self._side = side
        self._transaction = transaction

    @cached_property
    def _spare(self) -> duckdb.DuckDBPyConnection:
        return register(self._side)

    @contextmanager
    def _with_stand_ins(self, sql: str) -> Iterator[None]:
        """Empty tables in place of those that only the client's connection has."""
        words = [word.strip("\"'") for _, word in tokens(sql)]
        tables = self._client.execute(_COLUMNS, [words]).fetchall()
        self._spare.execute("BEGIN")
        try:
            for table, names, kinds in tables:
                columns = ", ".join(f"{identifier(name)} {kind}" for name, kind in zip(names, kinds))
                self._spare.execute(f"CREATE OR REPLACE TEMP TABLE {identifier(table)} ({columns})")
            yield
        finally:
            self._spare.execute("ROLLBACK")

    def rows(self, sql: str, values: Sequence[Any] = ()) -> list[tuple]:
        """Of a DESCRIBE or an EXPLAIN."""
        check_words(sql)
        if self._transaction.is_open:
            with suppress(duckdb.CatalogException):
                return self._spare.execute(sql, values or None).fetchall()
            try:
                with self._with_stand_ins(sql):
                    return self._spare.execute(sql, values or None).fetchall()
            except duckdb.CatalogException as error:
                if "Table with name" in str(error):  # anything else may be a macro or a type of the client's
                    raise
        return self._client.execute(sql, values or None).fetchall()
