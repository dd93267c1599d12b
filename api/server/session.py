"""One client's SQL: what it may run, and its results."""

import re
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any
from weakref import WeakSet

import duckdb

from ..connection import register
from ..query import to_duckdb
from ..tokens import tokens
from . import catalog
from .types import TEXT, oid_of

_QUERIES = {
    "select",
    "from",
    "with",
    "values",
    "table",
    "pivot",
    "unpivot",
    "describe",
    "desc",
    "summarize",
    "show",
}
_QUERIES |= {"(", "call", "explain", "execute"}
_COUNTED = {"insert": "INSERT 0", "update": "UPDATE", "delete": "DELETE", "merge": "MERGE"}
# A database that is open for reading confines these to temporary tables.
_LOCAL = {*_COUNTED, "create", "drop", "alter", "truncate", "set", "reset", "use", "prepare", "deallocate"}
_FILE_WORDS = {"copy", "export", "import", "attach", "install", "load", "pragma"}
_FILE_TYPES = {"COPY", "COPY_DATABASE", "EXPORT", "ATTACH", "DETACH", "LOAD", "PRAGMA"}
_TRANSACTION = {"begin": "BEGIN", "start": "BEGIN", "commit": "COMMIT", "end": "COMMIT"}
_TRANSACTION |= dict.fromkeys(("rollback", "abort"), "ROLLBACK")
# These run SQL that was not inspected. The last two change settings in spite of the lock, before DuckDB 2.0.
_FORBIDDEN = re.compile(r"query|json_execute_serialized_sql|_duckfdr_\w*|enable_logging|enable_profiling")
# DuckDB's parser takes these for spaces and its tokenizer does not, so they could hide a word from the checks.
_ODD_SPACE = re.compile("[\u00a0\u2000-\u200f\u202f\u205f\u2060\u3000\ufeff]")


class RefusedError(Exception):
    pass


class Result:
    """Has the methods that buenavista reads."""

    def __init__(self, tag: str, columns: Sequence[tuple[str, int]] = (), cursor: Any = None) -> None:
        self._tag, self._columns, self._cursor = tag, columns, cursor
        self.held = deque[tuple]()
        self._error: duckdb.Error | None = None
        self.result_format: list[int] | None = None

    def has_results(self) -> bool:
        return bool(self._columns)

    def column_count(self) -> int:
        return len(self._columns)

    def column(self, index: int) -> tuple[str, int]:
        return self._columns[index]

    def status(self) -> str:
        return self._tag

    def rows(self) -> Iterator[tuple]:
        while self.held or self._fetch():
            yield self.held.popleft()
        if self._error:
            raise self._error

    def _fetch(self) -> bool:
        cursor, self._cursor = self._cursor, None
        if rows := cursor.fetchmany(2048) if cursor else []:
            self.held.extend(rows)
            self._cursor = cursor
        return bool(rows)

    def discard(self) -> None:
        if self._cursor:
            self._cursor, self._error = None, duckdb.Error("The result ended with its transaction.")

    def detach(self) -> None:
        """Read the rest now, as the cursor is needed for another statement."""
        try:
            while self._fetch():
                pass
        except duckdb.Error as error:  # it belongs to whoever reads on
            self._error = error


def split(sql: str) -> list[str]:
    data, cuts = sql.encode(), [at for at, word in tokens(sql) if word == ";"]
    pieces = (data[start + 1 : end].decode() for start, end in zip([-1, *cuts], [*cuts, len(data)]))
    return list(filter(tokens, pieces))


class Session:
    def __init__(self, database: duckdb.DuckDBPyConnection, writable: bool) -> None:
        self._cursor, self._writable = register(database.cursor()), writable
        self._cursor.execute(catalog.MACROS)
        self._open = self._written = self.failed = False
        self._closing = threading.Lock()
        self._unread = WeakSet[Result]()  # a result that the client has closed drops out

    def in_transaction(self) -> bool:
        return self._open

    def interrupt(self) -> None:
        with self._closing, suppress(duckdb.ConnectionException):
            self._cursor.interrupt()

    def close(self) -> None:
        with self._closing:
            self._cursor.close()

    def parameters(self, sql: str) -> int:
        with suppress(duckdb.Error):
            return sum(len(statement.named_parameters) for statement in self._cursor.extract_statements(sql))
        return 0

    def _check(self, sql: str) -> None:
        if odd := _ODD_SPACE.search(sql):
            raise RefusedError(
                f"The SQL has the unusual space U+{ord(odd[0]):04X}. Retype it, or use a parameter."
            )
        if ";" in (words := [word for _, word in tokens(sql)]):
            raise RefusedError("A statement must be a single one.")
        for word, following in pairwise(words):
            if following == "(" and _FORBIDDEN.fullmatch(word.strip("'\"")):
                raise RefusedError(f"{word} cannot be called through the server.")
        if self._writable:
            return
        # EXPLAIN ANALYZE, PREPARE and WITH can each hold another statement.
        nested = words[0] in ("explain", "prepare") and bool(_FILE_WORDS & set(words))
        nested = nested or any(a == "(" and b == "copy" and "to" in words for a, b in pairwise(words))
        kinds = {statement.type.name for statement in self._cursor.extract_statements(sql)}
        if words[0] not in _QUERIES | _LOCAL or nested or kinds & _FILE_TYPES:
            raise RefusedError("The server is read-only. It allows queries and temporary tables.")

    def _transaction(self, command: str, words: list[str]) -> Result:
        if "to" in words:
            if self._written:
                raise RefusedError(
                    "DuckDB has no savepoints, so a transaction that has written cannot return to one."
                )
            self._transaction("ROLLBACK", [])
            self._transaction("BEGIN", [])
            return Result("ROLLBACK")
        command = "ROLLBACK" if self.failed and command == "COMMIT" else command
        if self._open != (command == "BEGIN"):
            self._open = self._written = self.failed = False
            self._cursor.execute(command)
            self._open = command == "BEGIN"
        return Result(command)

    def _answered_here(self, words: list[str]) -> Result | None:
        first, name = words[0], next((w for w in words[1:] if w != "local"), "")
        if first in _TRANSACTION:
            return self._transaction(_TRANSACTION[first], words)
        if self.failed:
            raise RefusedError("The transaction has failed, and needs a ROLLBACK.")
        name = words[2] if name == "session" and len(words) > 2 and words[2] != "characteristics" else name
        inert = name in catalog.INERT or (name == "search_path" and "public" in "".join(words))
        if first in ("deallocate", "discard", "savepoint", "release") or (
            first in ("set", "reset") and inert
        ):
            return Result(first.upper())
        if first == "show" and name in catalog.INERT:
            result = Result("SHOW", [(name, TEXT)])
            result.held.append((catalog.INERT[name],))
            return result
        return None

    def execute_sql(self, sql: str, params: Sequence[Any] | None = None, describe: bool = False) -> Result:
        """`describe` finds the columns without running the statement."""
        if len(pieces := split(sql)) != 1:
            if pieces:
                raise RefusedError("A prepared statement must be a single one.")
            return Result("")
        words = [word for _, word in tokens(pieces[0])]
        if describe and words[0] not in _QUERIES:
            return Result("")
        for unread in self._unread:
            if _TRANSACTION.get(words[0], "BEGIN") != "BEGIN":
                unread.discard()
            unread.detach()
        if (result := self._answered_here(words)) is not None:
            return result
        self._check(sql := to_duckdb(catalog.rewrite(pieces[0]), "duckdb"))
        self._written |= words[0] not in _QUERIES
        if describe and words[0] not in ("explain", "show", "call", "execute", "describe", "desc"):
            found = self._cursor.execute(f"DESCRIBE {sql}", params or None).fetchall()
            return Result("", [(row[0], oid_of(row[1])) for row in found])
        self._cursor.execute(sql, params or None)
        if words[0] in _QUERIES or "returning" in words:
            columns = [(column[0], oid_of(str(column[1]))) for column in self._cursor.description or []]
            self._unread.add(result := Result("SELECT", columns, self._cursor))
            if "returning" in words:  # a change must finish, whether or not its rows are read
                result.detach()
            return result
        rows = self._cursor.fetchall()
        if words[0] in _COUNTED:
            return Result(f"{_COUNTED[words[0]]} {rows[0][0]}")
        return Result(words[0].upper())
