"""Rows parked here, so that SQL can group light tickets in their place.

Passing wide rows through two levels of list() takes ten times their size in memory.
"""

import itertools
import threading
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from ...support.errors import DuckfdrError

_ROWS = 1 << 16  # more than a vector holds
_QUERIES = 1 << 20  # _duckfdr_query() is this times the connection, plus its query
_BATCH = 1 << 19
_ABANDONED_SECONDS = 6 * 3600  # the chunks of a query that failed are never claimed


@dataclass
class _Chunk:
    values: Any
    unclaimed: int
    used: float
    connection: int | None


_chunks: dict[int, _Chunk] = {}
_queries: dict[int, int] = {}  # the last of each connection that parked anything
_numbers = itertools.count()
_lock = threading.Lock()


def _forget_earlier_queries(connection: int, number: int) -> None:
    """DuckDB never says that a query has failed or met its LIMIT, but a connection runs one at a time."""
    if _queries.get(connection) != number:
        for ticket in [ticket for ticket, chunk in _chunks.items() if chunk.connection == connection]:
            del _chunks[ticket]
        _queries[connection] = number


def keep(values: Any, claims: int, query: int | None = None) -> int:
    """Keep something until it has been taken `claims` times, and return its ticket."""
    chunk = _Chunk(values, claims, time.monotonic(), query // _QUERIES if query else None)
    with _lock:
        if query:
            _forget_earlier_queries(*divmod(query, _QUERIES))
        while _chunks and _chunks[oldest := next(iter(_chunks))].used < chunk.used - _ABANDONED_SECONDS:
            del _chunks[oldest]
        _chunks[number := next(_numbers)] = chunk
    return number


def take(ticket: int, claims: int) -> Any:
    with _lock:
        if (chunk := _chunks.get(ticket)) is None:
            raise DuckfdrError("its input waited too long and was freed; run the query again")
        chunk.unclaimed, chunk.used = chunk.unclaimed - claims, time.monotonic()
        if chunk.unclaimed <= 0:
            del _chunks[ticket]
    return chunk.values


def park_each(values: pa.Array) -> pa.Array:
    """Keep a vector, and return a ticket for each value."""
    return pa.array(np.arange(len(values)) + keep(values, len(values)) * _ROWS)


def claim_each(tickets: list[int]) -> list[pa.Scalar]:
    return [take(ticket // _ROWS, 1)[ticket % _ROWS] for ticket in tickets]


def park(*columns: np.ndarray) -> np.ndarray:
    """Keep a vector of rows of numbers, and return a ticket for each."""
    count = len(columns[0])
    return np.arange(count, dtype=float) + keep(np.array(columns), count) * _ROWS


def claim(tickets: np.ndarray, width: int) -> np.ndarray:
    """The rows of these tickets, as `width` columns. Each can be claimed once."""
    out = np.empty((width, len(tickets)))
    for start in range(0, len(tickets), _BATCH):
        number, row = np.divmod(tickets[start : start + _BATCH].astype(np.int64), _ROWS)
        order = np.argsort(number)
        for places in np.split(order, np.flatnonzero(np.diff(number[order])) + 1):
            out[:, start + places] = take(int(number[places[0]]), len(places))[:, row[places]]
    return out
