"""Rows of numbers parked here, so that SQL can group light tickets in their place.

Passing wide rows through two levels of list() takes ten times their size in memory.
"""

import itertools
import threading
import time
from dataclasses import dataclass

import numpy as np

from duckfdr.kernels.errors import DuckfdrError

_ROWS = 1 << 16  # more than a vector holds
_BATCH = 1 << 19
_ABANDONED_SECONDS = 6 * 3600  # the chunks of a query that failed are never claimed


@dataclass
class _Chunk:
    columns: np.ndarray
    unclaimed: int
    parked: float


_chunks: dict[int, _Chunk] = {}
_numbers = itertools.count()
_lock = threading.Lock()


def park(*columns: np.ndarray) -> np.ndarray:
    """Keep a vector of rows, and return a ticket for each."""
    chunk = _Chunk(np.array(columns), len(columns[0]), time.monotonic())
    with _lock:
        while _chunks and _chunks[oldest := next(iter(_chunks))].parked < chunk.parked - _ABANDONED_SECONDS:
            del _chunks[oldest]
        _chunks[number := next(_numbers)] = chunk
    return np.arange(chunk.unclaimed, dtype=float) + number * _ROWS


def _take(number: int, rows: np.ndarray) -> np.ndarray:
    with _lock:
        if (chunk := _chunks.get(number)) is None:
            raise DuckfdrError("its partial sums waited too long and were freed; run the query again")
        chunk.unclaimed -= len(rows)
        if not chunk.unclaimed:
            del _chunks[number]
    return chunk.columns[:, rows]


def claim(tickets: np.ndarray, width: int) -> np.ndarray:
    """The rows of these tickets, as `width` columns. Each can be claimed once."""
    out = np.empty((width, len(tickets)))
    for start in range(0, len(tickets), _BATCH):
        number, row = np.divmod(tickets[start : start + _BATCH].astype(np.int64), _ROWS)
        order = np.argsort(number)
        for places in np.split(order, np.flatnonzero(np.diff(number[order])) + 1):
            out[:, start + places] = _take(int(number[places[0]]), row[places])
    return out
