"""Work that spans many UDF calls, so that it can stream, show progress and be interrupted."""

import sys
import threading
import time
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from duckfdr.kernels.errors import DuckfdrError
from duckfdr.kernels.threads import Work, interleave, pool, serial_blas

from .call import Columns
from .results import to_rows

# DuckDB does not tell a UDF when a query stops early, so only age tells an abandoned job from a slow one.
_MAX_JOBS = 64
_IDLE_SECONDS = 5
_ABANDONED_SECONDS = 3600
_STEP_SECONDS = 0.25


@dataclass(frozen=True)
class Tiles:
    count: int
    load: Callable[[int], Any]  # runs on one thread at a time, so it may read files
    compute: Callable[[Any], Any]  # runs on the pool
    # Turns what was computed into rows, in tile order. Without it, `compute` returns the rows.
    collect: Callable[[int, Any], Sequence[Columns]] | None = None


# A generator that works a little at a time, yields the share that it has done, and returns rows.
Steps = Generator[float, None, Columns | Sequence[Columns]]


def _nearing(start: float, end: float) -> Iterator[float]:
    """Progress for work of unknown length."""
    begun = time.monotonic()
    while True:
        yield end - (end - start) / (1 + (time.monotonic() - begun) / 10)


def run_steps(work: Work, threads: int, start: float = 0, end: float = 1) -> Generator[float, None, Any]:
    """Run one coroutine as steps, and return its value."""
    results = []

    def keep() -> Work:
        results.append((yield from work))

    for share, _ in zip(_nearing(start, end), interleave([keep()], threads)):
        yield share
    return results[0]


def in_steps(work: Callable[[Callable[[], None]], Any]) -> Generator[float, None, Any]:
    """The same for work that cannot yield, such as an optimiser. It gets a function to call often, which
    holds it still while the query is not asking for more."""
    wanted, closed, result = threading.Event(), threading.Event(), Future[Any]()

    def tick() -> None:
        wanted.wait()
        if closed.is_set():
            raise GeneratorExit

    def run() -> None:
        try:
            result.set_result(work(tick))
        except BaseException as error:
            result.set_exception(error)

    threading.Thread(target=run, name="duckfdr-steps", daemon=True).start()
    try:
        for share in _nearing(0, 1):
            wanted.set()
            if wait([result], 0.1).done:
                break
            wanted.clear()
            yield share
    finally:
        closed.set()
        wanted.set()
    return result.result()


class _Job:
    def __init__(self, function: str, kind: pa.StructType, threads: int) -> None:
        self.function, self.kind, self.threads = function, kind, threads
        self.started = self.used = time.monotonic()
        self.lock = threading.Lock()
        self.finished = False
        self._bar: Any = None

    def take(self, tile: int) -> pa.StructArray | None:
        raise NotImplementedError

    def _report(self, share: float) -> None:
        self.used = time.monotonic()
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        if self._bar is None and watched and self.used - self.started > 2:
            from tqdm import tqdm

            layout = "{desc} {percentage:3.0f}% {bar} {remaining} left"
            self._bar = tqdm(
                desc=self.function, total=1000, initial=int(1000 * share), leave=False, bar_format=layout
            )
        elif self._bar is not None:
            self._bar.update(int(1000 * share) - self._bar.n)

    def rest(self) -> None:
        """Free what can be made again if the query goes on."""
        if self._bar is not None:
            self._bar.close()
            self._bar = None


class _StepJob(_Job):
    """Work with one result at its end. DuckDB can stop a query only between calls, so calls are short."""

    def __init__(self, function: str, steps: Steps, kind: pa.StructType, threads: int) -> None:
        super().__init__(function, kind, threads)
        self._steps = steps

    def take(self, tile: int) -> pa.StructArray | None:
        deadline = time.monotonic() + _STEP_SECONDS
        with serial_blas():
            try:
                share = next(self._steps)
                while time.monotonic() < deadline:
                    share = next(self._steps)
            except StopIteration as end:
                self.finished = True
                return to_rows(end.value, self.kind)
        self._report(share)
        return None


class _TileJob(_Job):
    """Tiles are loaded in order, computed a few ahead, and handed to DuckDB one by one."""

    def __init__(self, function: str, tiles: Tiles, kind: pa.StructType, threads: int) -> None:
        super().__init__(function, kind, threads)
        self.tiles, self.taken = tiles, 0
        self._ahead: dict[int, Future] = {}
        self._reader = ThreadPoolExecutor(1, thread_name_prefix="duckfdr-reader")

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
        self.finished = self.taken == self.tiles.count
        self._report(self.taken / self.tiles.count)
        return result

    def rest(self) -> None:
        super().rest()
        for future in self._ahead.values():
            future.cancel()
        self._ahead.clear()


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


def start(function: str, work: Tiles | Steps, kind: pa.StructType, threads: int) -> str:
    name = f"{function} {uuid.uuid4().hex}"
    with _lock:
        _tidy()
        if not isinstance(work, Tiles):
            _jobs[name] = _StepJob(function, work, kind, threads)
        elif work.count:
            _jobs[name] = _TileJob(function, work, kind, threads)
    return name


def take(name: str, tile: int) -> pa.StructArray | None:
    """The rows of a tile, or None from steps that have more to do."""
    if (job := _jobs.get(name)) is None:
        raise DuckfdrError("this result was left unread for too long while other queries ran; run it again")
    with job.lock:
        finished = True
        try:
            rows = job.take(tile)
            finished = job.finished
        finally:
            if finished:
                job.rest()
                with _lock:
                    _jobs.pop(name, None)
    return rows
