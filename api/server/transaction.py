"""PostgreSQL's transactions on DuckDB's, which have no savepoints."""

from contextlib import suppress

import duckdb

from .errors import ServerError
from .settings import Settings


class Transaction:
    """It is explicit from BEGIN. An implicit one makes a batch of statements succeed or fail together."""

    def __init__(self, cursor: duckdb.DuckDBPyConnection, settings: Settings) -> None:
        self._cursor = cursor
        self._settings = settings
        self._forget()

    def _forget(self) -> None:
        self.is_open = self.is_explicit = self.has_failed = False
        self.read_only: bool | None = None
        self._writes, self._savepoints = 0, list[tuple[str, int]]()

    @property
    def status(self) -> bytes:
        return b"E" if self.has_failed else b"T" if self.is_explicit else b"I"

    @property
    def is_read_only(self) -> bool:
        return self._settings.is_read_only_by_default if self.read_only is None else self.read_only

    def _open(self) -> None:
        if not self.is_open:
            self._cursor.execute("BEGIN")
            self.is_open = True

    def begin(self, read_only: bool | None) -> None:
        self._open()
        self.is_explicit = True
        self.read_only = self.is_read_only if read_only is None else read_only

    def before_write(self, as_batch: bool) -> None:
        if self.is_read_only:
            raise ServerError("The transaction is read-only.", "25006")
        if as_batch:
            self._open()
        self._writes += self.is_open

    def end(self, commit: bool) -> str:
        verb, was_open = "COMMIT" if commit and not self.has_failed else "ROLLBACK", self.is_open
        # An error that has not reached the client yet, as in a cursor, makes DuckDB's COMMIT roll back in silence.
        is_lost = verb == "COMMIT" and self._writes > 0 and not self._is_alive()
        self._forget()
        if was_open:
            self._cursor.execute("ROLLBACK" if is_lost else verb)
        if is_lost:
            raise ServerError(
                "An earlier error ended the transaction, so its changes are not saved.", "40000"
            )
        return verb

    def fail(self) -> None:
        if self.is_explicit:
            self.has_failed = True
        else:
            with suppress(duckdb.Error):
                self.end(commit=False)

    def check_sound(self) -> None:
        if self.has_failed:
            raise ServerError("The transaction has failed, and needs a ROLLBACK.", "25P02")

    def savepoint(self, name: str) -> None:
        if not self.is_explicit:
            raise ServerError("A savepoint needs a transaction.", "25P01")
        self._savepoints.append((name, self._writes))

    def _find(self, name: str) -> int:
        if not (places := [at for at, (own, _) in enumerate(self._savepoints) if own == name]):
            raise ServerError(f"There is no savepoint {name}.", "3B001")
        return places[-1]

    def release(self, name: str) -> None:
        del self._savepoints[self._find(name) :]

    def _is_alive(self) -> bool:
        """DuckDB gives up a transaction after some errors, and not after others."""
        with suppress(duckdb.Error):
            return bool(self._cursor.execute("SELECT 1").fetchall())
        return False

    def roll_back_to(self, name: str) -> None:
        """It can do so only if there is nothing to undo, and nothing has been lost."""
        del self._savepoints[self._find(name) + 1 :]
        is_alive = not self.has_failed or self._is_alive()
        if self._writes > self._savepoints[-1][1] or (self._writes and not is_alive):
            raise ServerError(
                "DuckDB has no savepoints, so a transaction that has written cannot return to one."
            )
        if not is_alive:
            self._cursor.execute("ROLLBACK; BEGIN")
        self.has_failed = False
