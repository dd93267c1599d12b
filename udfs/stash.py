"""Rows parked here, so that SQL can group light tickets in their place.

Passing wide rows through two levels of list() takes ten times their size in memory.
"""

import ctypes
import itertools
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from duckfdr.kernels.errors import DuckfdrError

_ROWS = 1 << 16  # more than a vector holds
_BATCH = 1 << 19
_ABANDONED_SECONDS = 6 * 3600  # the chunks of a query that failed are never claimed


@dataclass
class _Chunk:
    values: Any
    unclaimed: int
    parked: float


_chunks: dict[int, _Chunk] = {}
_numbers = itertools.count()
_lock = threading.Lock()


def _keep(values: Any, claims: int) -> int:
    chunk = _Chunk(values, claims, time.monotonic())
    with _lock:
        while _chunks and _chunks[oldest := next(iter(_chunks))].parked < chunk.parked - _ABANDONED_SECONDS:
            del _chunks[oldest]
        _chunks[number := next(_numbers)] = chunk
    return number


def _take(number: int, claims: int) -> Any:
    with _lock:
        if (chunk := _chunks.get(number)) is None:
            raise DuckfdrError("its input waited too long and was freed; run the query again")
        chunk.unclaimed -= claims
        if not chunk.unclaimed:
            del _chunks[number]
    return chunk.values


def park_vector(rows: pa.Array) -> pa.Array:
    """Keep a vector whole. Its first row gets the ticket, and the others NULL."""
    return pa.array(np.full(len(rows), _keep(rows, 1)), mask=np.arange(len(rows)) > 0)


def joined(first: pa.Array, tickets: list[int]) -> pa.Array:
    """`first`, and then the vectors of these tickets."""
    if not tickets:
        return first
    rows = pa.concat_arrays([first, *(_take(ticket, 1) for ticket in tickets)])
    with suppress(AttributeError, OSError, TypeError):  # glibc would keep the small blocks just freed
        ctypes.CDLL(None).malloc_trim(0)
    return rows


def park_each(values: pa.Array) -> pa.Array:
    """Keep a vector, and return a ticket for each value."""
    return pa.array(np.arange(len(values)) + _keep(values, len(values)) * _ROWS)


def claim_each(tickets: list[int]) -> list[pa.Scalar]:
    return [_take(ticket // _ROWS, 1)[ticket % _ROWS] for ticket in tickets]


def park(*columns: np.ndarray) -> np.ndarray:
    """Keep a vector of rows of numbers, and return a ticket for each."""
    count = len(columns[0])
    return np.arange(count, dtype=float) + _keep(np.array(columns), count) * _ROWS


def claim(tickets: np.ndarray, width: int) -> np.ndarray:
    """The rows of these tickets, as `width` columns. Each can be claimed once."""
    out = np.empty((width, len(tickets)))
    for start in range(0, len(tickets), _BATCH):
        number, row = np.divmod(tickets[start : start + _BATCH].astype(np.int64), _ROWS)
        order = np.argsort(number)
        for places in np.split(order, np.flatnonzero(np.diff(number[order])) + 1):
            out[:, start + places] = _take(int(number[places[0]]), len(places))[:, row[places]]
    return out
