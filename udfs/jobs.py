"""Streamed results: tiles are loaded in order, computed a few ahead, and handed to DuckDB one by one."""

import sys
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from duckfdr.kernels.errors import DuckfdrError
from duckfdr.kernels.threads import pool, serial_blas

from .call import Columns
from .results import to_rows

# DuckDB does not tell a UDF when a query stops early, so only age tells an abandoned job from a slow one.
_MAX_JOBS = 64
_IDLE_SECONDS = 5
_ABANDONED_SECONDS = 3600


@dataclass(frozen=True)
class Tiles:
    count: int
    load: Callable[[int], Any]  # runs on one thread at a time, so it may read files
    compute: Callable[[Any], Any]  # runs on the pool
    # Turns what was computed into rows, in tile order. Without it, `compute` returns the rows.
    collect: Callable[[int, Any], Sequence[Columns]] | None = None


class _Job:
    def __init__(self, function: str, tiles: Tiles, kind: pa.StructType, threads: int) -> None:
        self.function, self.tiles, self.kind, self.threads = function, tiles, kind, threads
        self.started = self.used = time.monotonic()
        self.lock = threading.Lock()
        self.taken = 0
        self._ahead: dict[int, Future] = {}
        self._reader = ThreadPoolExecutor(1, thread_name_prefix="duckfdr-reader")
        self._bar: Any = None

    def _compute(self, loaded: Any) -> Any:
        with serial_blas():
            result = self.tiles.compute(loaded)
        return result if self.tiles.collect else to_rows(result, self.kind)

    def _submit(self, tile: int) -> Future:
        return pool(self.threads).submit(self._compute, self.tiles.load(tile))

    def take(self, tile: int) -> pa.StructArray:
        if self.threads == 1:
            result = self._compute(self.tiles.load(tile))
        else:
            # The lookahead widens as the query goes on, so that a LIMIT costs little.
            for i in range(tile, min(tile + 2 + min(self.taken * 2, self.threads), self.tiles.count)):
                if i not in self._ahead:
                    self._ahead[i] = self._reader.submit(self._submit, i)
            result = self._ahead.pop(tile).result().result()
        if self.tiles.collect:
            with serial_blas():
                result = to_rows(self.tiles.collect(tile, result), self.kind)
        self.taken += 1
        self.used = time.monotonic()
        self._show_progress()
        return result

    def _show_progress(self) -> None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        if self._bar is None and watched and self.used - self.started > 2:
            from tqdm import tqdm

            layout = "{desc} {percentage:3.0f}% {bar} {remaining} left"
            self._bar = tqdm(
                desc=self.function, total=self.tiles.count, initial=self.taken, leave=False, bar_format=layout
            )
        elif self._bar is not None:
            self._bar.update()

    def rest(self) -> None:
        """Free what was computed ahead. It is computed again if the query goes on."""
        for future in self._ahead.values():
            future.cancel()
        self._ahead.clear()
        if self._bar is not None:
            self._bar.close()
            self._bar = None


_jobs: dict[str, _Job] = {}
_lock = threading.Lock()


def _tidy() -> None:
    now = time.monotonic()
    for name, job in sorted(_jobs.items(), key=lambda item: item[1].used):
        if job.lock.acquire(blocking=False):
            if now - job.used > _IDLE_SECONDS or len(_jobs) > _MAX_JOBS:
                job.rest()
            if now - job.used > _ABANDONED_SECONDS or len(_jobs) > _MAX_JOBS:
                del _jobs[name]
            job.lock.release()


def start(function: str, tiles: Tiles, kind: pa.StructType, threads: int) -> str:
    name = f"{function} {uuid.uuid4().hex}"
    with _lock:
        _tidy()
        if tiles.count:
            _jobs[name] = _Job(function, tiles, kind, threads)
    return name


def take(name: str, tile: int) -> pa.StructArray:
    if (job := _jobs.get(name)) is None:
        raise DuckfdrError("this result was left unread for too long while other queries ran; run it again")
    with job.lock:
        finished = True
        try:
            rows = job.take(tile)
            finished = job.taken == job.tiles.count
        finally:
            if finished:
                job.rest()
                with _lock:
                    _jobs.pop(name, None)
    return rows
