"""One call whose work spans many runs of a UDF, so that it can stream, show progress and be interrupted."""

import threading
import time
from collections.abc import Callable, Generator
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any

import pyarrow as pa

from ...loaders.unchanged import Snapshot, recording
from ...support.errors import DuckfdrError, audience, without_notes
from ...support.threads import Threads, pool, serial_blas, stop_point
from . import ctrl_c
from .background import Background
from .call import Columns
from .progress import Progress
from .queries import Query
from .results import to_rows
from .work import Steps, Tiles, nearing

Plan = Callable[[], Tiles | Steps | Columns | list[Columns]]

# How many idle seconds show that the query has gone.
_PATIENCE_WHILE_PLANNING = 300  # its polls would be constant
_PATIENCE_WHILE_STREAMING = 3600
_PATIENCE_BEFORE_STREAMING = 24 * 3600  # a query can start all its jobs long before it reads the last
_SETTLING_SECONDS = 1  # for the tiles that are under way to let go of the study


class Job:
    """First the plan runs in the background. Then its tiles are loaded in order, computed a few ahead, and handed
    to DuckDB one by one. A plan that ends in rows has one tile. Hold `lock` to use it."""

    def __init__(self, function: str, plan: Plan, kind: pa.StructType, threads: int, query: Query) -> None:
        self._plan = plan
        self._kind = kind
        self._threads = threads
        self.query = query
        self.audience = audience.get()
        self.lock = threading.Lock()
        self.cancelled = threading.Event()
        self.foreground = False  # whether Ctrl-C is meant for it
        self.started = self.used = time.monotonic()
        self._count: int | None = None  # of its tiles
        self.taken = 0
        self.finished = False
        self._share = 0.0
        self._progress = Progress(function)
        self._planning: Background | None = None
        self._tiles: Tiles | None = None
        self._files: Snapshot | None = None  # those that the plan read, if it can be run again
        self._reader: Threads | None = None
        self._ahead: dict[int, Future[Future]] = {}

    @property
    def patience(self) -> float:
        if self._planning:
            return _PATIENCE_BEFORE_STREAMING if self._planning.outcome.done() else _PATIENCE_WHILE_PLANNING
        return _PATIENCE_WHILE_STREAMING if self.taken else _PATIENCE_BEFORE_STREAMING

    def heed_ctrl_c(self) -> None:
        if self.foreground and ctrl_c.last_pressed > self.started:
            raise DuckfdrError("the query was interrupted")

    def _run_steps(self, steps: Generator[float, None, Any]) -> Any:
        try:
            while True:
                self._share = next(steps)
                stop_point()
        except StopIteration as end:
            return end.value

    def _make_tiles(self) -> Tiles:
        with recording() as files:
            work: Any = self._plan()
            if isinstance(work, Generator):
                work = self._run_steps(work)
        if not isinstance(work, Tiles):
            return Tiles(1, int, lambda _: work)
        if not work.count:
            return Tiles(1, int, lambda _: [])
        self._files = files
        return work

    def poll(self) -> int | None:
        """The number of tiles, once it is known."""
        if self._count is None:
            self._planning = self._planning or Background(self._make_tiles)
            if not self._planning.poll():
                self._report(self._share or nearing(self.used - self.started) / 10)
                return None
            self._tiles = self._planning.outcome.result()
            self._count = self._tiles.count
            self._planning = None
        self.used = time.monotonic()
        return self._count

    def _compute(self, tiles: Tiles, loaded: Any) -> Any:
        with serial_blas():
            result = tiles.compute(loaded)
        return result if tiles.collect else to_rows(result, self._kind)

    def _load_and_submit(self, tiles: Tiles, tile: int) -> Future:
        return pool(self._threads).submit(self._compute, tiles, tiles.load(tile))

    def _computed(self, tiles: Tiles, tile: int) -> Any:
        if self._threads == 1 or tiles.count == 1:
            return self._compute(tiles, tiles.load(tile))
        self._reader = self._reader or Threads(1, thread_name_prefix="duckfdr-reader")
        # The lookahead widens as the query goes on, so that a LIMIT costs little.
        lookahead = 2 + min(self.taken * 2, self._threads)
        for coming in range(tile, min(tile + lookahead, tiles.count)):
            if coming not in self._ahead:
                self._ahead[coming] = self._reader.submit(self._load_and_submit, tiles, coming)
        return self._ahead.pop(tile).result().result()

    def _rows(self, tiles: Tiles, tile: int) -> pa.StructArray:
        result = self._computed(tiles, tile)
        if not tiles.collect:
            return result
        with serial_blas():
            return to_rows(tiles.collect(tile, result), self._kind)

    def _wake(self) -> Tiles:
        """Plan again, and go through the tiles that DuckDB has had, since the later ones may build on them."""
        earlier = self._files
        assert earlier is not None
        earlier.check()
        with without_notes():
            with serial_blas():
                tiles = self._make_tiles()
            if self._files is None or self._files.identities != earlier.identities:
                raise DuckfdrError("its files changed while the result was being read; run the query again")
            for tile in range(self.taken if tiles.collect else 0):
                stop_point()
                self._rows(tiles, tile)
        return tiles

    def take(self, tile: int) -> pa.StructArray:
        tiles = self._tiles = self._tiles or self._wake()
        rows = self._rows(tiles, tile)
        self.taken += 1
        self.finished = self.taken == tiles.count
        self._report(self.taken / tiles.count)
        return rows

    def _report(self, share: float) -> None:
        self.used = time.monotonic()
        self._progress.show(share)

    def hide_progress(self) -> None:
        self._progress.hide()

    def _drop_tiles(self) -> None:
        self._progress.hide()
        if self._reader:
            self._reader.shutdown(wait=False, cancel_futures=True)
        # wait() never returns for a future that was cancelled before it started.
        loading = [future for future in self._ahead.values() if not future.cancel()]
        computing = []
        for future in wait(loading, _SETTLING_SECONDS).done:
            with suppress(Exception):
                computing.append(future.result())
        wait([future for future in computing if not future.cancel()], _SETTLING_SECONDS)
        self._ahead.clear()
        self._reader = None
        self._tiles = None

    def sleep(self) -> bool:
        """Give up the study, which is opened again if the query goes on. Returns whether it did."""
        if self._tiles is None or self._files is None or self._files.changed():
            return False
        self._drop_tiles()
        return True

    def cancel(self) -> None:
        """Its work ends at the next stop point. This needs no lock."""
        self.cancelled.set()
        if planning := self._planning:
            planning.close()

    def end(self) -> None:
        self.cancel()
        if self._planning:
            wait([self._planning.outcome], _SETTLING_SECONDS)
            self._planning = None
        self._drop_tiles()
