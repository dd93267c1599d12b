"""Statements, portals and their rows. A portal is a statement with its parameters; a cursor is one too."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import duckdb

from .commands import Command
from .copy.loading import Loader
from .copy.options import CopyOptions
from .errors import ServerError
from .types import Columns


class Rows(Iterator[tuple]):
    """Read from DuckDB as they are asked for."""

    def __init__(self, fetch: Callable[[], list[tuple]]) -> None:
        self._fetch: Callable[[], list[tuple]] | None = fetch
        self._error: Exception | None = None
        self.held = deque[tuple]()

    def _more(self) -> bool:
        fetch, self._fetch = self._fetch, None
        try:
            rows = fetch() if fetch else []
        except (duckdb.Error, OSError) as error:  # it belongs to whoever reads that far
            self._error, rows = error, []
        self.held.extend(rows)
        self._fetch = fetch if rows else None
        return bool(rows)

    @property
    def is_streaming(self) -> bool:
        return self._fetch is not None

    def __next__(self) -> tuple:
        if self.held or self._more():
            return self.held.popleft()
        raise self._error or StopIteration

    def detach(self) -> None:
        """Read the rest now, as the connection is needed for another statement."""
        while self._more():
            pass

    def finish(self) -> None:
        """The same for a change, which must end, and fail if it is going to, whether or not its rows are read."""
        self.detach()
        if self._error:
            raise self._error

    def discard(self) -> None:
        if self._fetch:
            self._fetch, self._error = None, ServerError("The result ended with its transaction.", "34000")


@dataclass
class Result:
    tag: str  # {} stands for the number of rows
    columns: Columns = field(default_factory=list)
    rows: Iterator[tuple] = field(default_factory=lambda: iter(()))
    binary: bool = False
    copy_out: CopyOptions | None = None  # if the rows go out as the data of a COPY
    copy_in: Loader | None = None  # if the client has yet to send its rows

    @property
    def row_columns(self) -> Columns:
        """Those of the rows that are sent in the ordinary way."""
        return [] if self.copy_out else self.columns


@dataclass
class Statement:
    sql: str
    oids: list[int]  # of its parameters; 0 where the client has not said
    command: Command | None = None  # None if it is DuckDB's to run
    columns: Columns | None = None  # once they have been promised to the client
    inferred: dict[int, int] | None = None  # the types that the parameters' places suggest, by their numbers
    wide: list[int] | None = None  # the places of those that DuckDB is given as a BIGINT

    @property
    def query(self) -> str:
        """The part that can hold parameters."""
        return self.command.arguments.get("query", "") if self.command else self.sql


@dataclass
class Portal:
    statement: Statement
    values: list[Any]
    formats: list[int]
    result: Result | None = None
    is_held: bool = False  # beyond its transaction
    columns: Columns | None = None  # if they were promised before it ran
