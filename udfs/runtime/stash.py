"""Rows parked here, so that SQL can group light tickets in their place.

Passing wide rows through two levels of list() takes ten times their size in memory.
"""

import itertools
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from ...support.errors import DuckfdrError
from ...support.memory import give_back_memory
from . import sweeper
from .queries import Query

_ROWS = 1 << 16  # more than a vector holds
_BATCH = 1 << 19
# How many idle seconds show that no one will claim a chunk.
_PATIENCE = 6 * 3600
_PATIENCE_AFTER_CLOSE = 60  # an Arrow reader can outlive its connection


@dataclass
class _Chunk:
    values: Any
    unclaimed: int
    query: Query | None
    used: float
    patience: float = _PATIENCE


_chunks: dict[int, _Chunk] = {}
_numbers = itertools.count()
_lock = threading.RLock()  # the garbage collector may come back in, as it closes a connection


def _forget(is_over: Callable[[_Chunk], bool]) -> bool:
    """Returns whether there was any."""
    with _lock:
        tickets = [ticket for ticket, chunk in _chunks.copy().items() if is_over(chunk)]
        for ticket in tickets:
            _chunks.pop(ticket, None)
    return bool(tickets)


def forget_before(query: Query) -> bool:
    return _forget(lambda chunk: chunk.query is not None and query.replaces(chunk.query))


def abandon(registration: int | None) -> bool:
    """None stands for every connection."""
    if registration is None:
        return _forget(lambda _: True)
    return _forget(lambda chunk: chunk.query is not None and chunk.query.registration == registration)


def connection_closed(registration: int) -> None:
    for chunk in _chunks.copy().values():
        if chunk.query and chunk.query.registration == registration:
            chunk.used = time.monotonic()
            chunk.patience = _PATIENCE_AFTER_CLOSE


def _sweep() -> bool:
    now = time.monotonic()
    if _forget(lambda chunk: now - chunk.used > chunk.patience):
        give_back_memory()
    return bool(_chunks)


def keep(values: Any, claims: int, query: Query | None = None) -> int:
    """Keep something until it has been taken `claims` times, and return its ticket."""
    if query:
        forget_before(query)
    with _lock:
        ticket = next(_numbers)
        _chunks[ticket] = _Chunk(values, claims, query, time.monotonic())
    sweeper.repeat(_sweep)
    return ticket


def take(ticket: int, claims: int) -> Any:
    with _lock:
        if (chunk := _chunks.get(ticket)) is None:
            raise DuckfdrError("its input waited too long and was freed; run the query again")
        chunk.unclaimed -= claims
        chunk.used = time.monotonic()
        if chunk.unclaimed <= 0:
            _chunks.pop(ticket, None)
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
