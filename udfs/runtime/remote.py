"""The tiles of a run as Dask tasks. Each worker opens the study for itself, so files must be on shared storage."""

import asyncio
import os
import pickle
import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import wait
from functools import partial
from typing import Any

import pyarrow as pa
from distributed import Client, Future, KilledWorker, get_worker

from ...support.errors import DuckfdrError
from ...support.threads import serial_blas, set_stop_point, stop_point
from .background import when_idle
from .call import Call
from .checkpoint import code_digest

Opener = Callable[[Call], Callable[[int], Any]]  # opens a study, and returns what computes a numbered tile
_local = threading.local()


def _end_if_cancelled(task: Any) -> None:
    if task.state == "cancelled":  # Dask cannot stop a thread
        raise DuckfdrError("the query was interrupted")


def _run_tile(opener: Opener, run: str, request: tuple[str, str, pa.Array], number: int) -> bytes:
    """On a worker. Readers are not safe to share, so each thread keeps its own study."""
    digest, directory, arguments = request
    if digest != code_digest():
        raise DuckfdrError("a worker has another version of duckfdr; install the same one everywhere")
    worker = get_worker()
    set_stop_point(partial(_end_if_cancelled, worker.state.tasks[worker.get_current_task()]))
    with serial_blas():
        if getattr(_local, "run", None) != run:
            try:
                _local.compute, _local.run = opener(Call(arguments[0], directory)), run
            except DuckfdrError as error:
                raise DuckfdrError(f"on a worker, {error}") from None
        return pickle.dumps(_local.compute(number), 5)  # Dask would turn named tuples into plain ones


async def _fetch(future: Future) -> bytes:
    return await future


class Remote:
    def __init__(self, client: Client, call: Call, opener: Opener, numbers: list[int], bulky: bool) -> None:
        """Bulky results are computed only a little ahead of their use."""
        self._client, self._opener, self._run, self._bulky = client, opener, uuid.uuid4().hex, bulky
        self._name, self._waiting, self._futures = call.function, numbers[::-1], dict[int, Future]()
        self._request = code_digest(), os.getcwd(), call.portable()
        self._sent: Future | None = None
        self._threads, self._counted = 0, 0.0
        when_idle(self._withdraw)

    def _withdraw(self, for_good: bool) -> None:
        """Free the cluster of a query that has stopped. One that may only be pausing keeps its running tiles."""
        unwanted = sorted(number for number, future in self._futures.items() if for_good or not future.done())
        for number in reversed(unwanted[0 if for_good else self._threads :]):
            self._release(number)
            self._waiting.append(number)

    def _release(self, number: int) -> None:
        """At once: a reference cycle would keep the future, and its data on a worker, until a collection."""
        self._futures.pop(number).release()
        if self._sent and not self._futures:
            self._sent.release()
            self._sent = None

    def _submit(self, number: int) -> None:
        # A task, unlike scattered data, is computed again if its worker dies.
        self._sent = self._sent or self._client.submit(tuple, self._request, pure=False)
        arguments = _run_tile, self._opener, self._run, self._sent, number
        key = f"{self._name}-{uuid.uuid4().hex}"  # a withdrawn tile must not come back under its old key
        self._futures[number] = self._client.submit(*arguments, key=key, priority=-number)

    def _top_up(self) -> None:
        if time.monotonic() > self._counted + 2:  # workers come and go
            self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        while self._waiting and len(self._futures) < (2 + 2 * self._threads if self._bulky else 10_000):
            self._submit(self._waiting.pop())

    def finished(self) -> list[int]:
        return [number for number, future in self._futures.items() if future.done()]

    def result(self, number: int) -> Any:
        """A timeout on Dask's own `result` would cancel the transfer, so that a slow one never arrived."""
        awaited = None
        try:
            while True:
                stop_point()
                self._top_up()
                if number not in self._futures:
                    self._submit(number)
                if self._futures[number] is not awaited:  # at first, and after it was withdrawn
                    awaited = self._futures[number]
                    fetch = asyncio.run_coroutine_threadsafe(_fetch(awaited), self._client.loop.asyncio_loop)
                if wait([fetch], 0.2).done:
                    tile = fetch.result()
                    self._release(number)
                    return pickle.loads(tile)
        except DuckfdrError:
            raise
        except KilledWorker:
            raise DuckfdrError("several workers died on the same part; they may need more memory") from None
        except Exception as error:
            raise DuckfdrError(f"the cluster failed: {str(error) or repr(error)}") from None
