"""The parts of a run as Dask tasks. Each worker opens the study for itself, so files must be on shared storage."""

import os
import pickle
import threading
import time
import uuid
from collections.abc import Callable
from typing import Any

import pyarrow as pa
from distributed import Client, Future, KilledWorker

from duckfdr.kernels.errors import DuckfdrError
from duckfdr.kernels.threads import serial_blas, stop_point

from .call import Call
from .checkpoint import code_digest

Opener = Callable[[Call], Callable[[int], Any]]  # opens a study, and returns what computes a numbered part
_local = threading.local()


def _run_part(opener: Opener, run: str, request: tuple[str, str, pa.Array], number: int) -> bytes:
    """On a worker. Readers are not safe to share, so each thread keeps its own study."""
    digest, directory, arguments = request
    if digest != code_digest():
        raise DuckfdrError("a worker has another version of duckfdr; install the same one everywhere")
    with serial_blas():
        if getattr(_local, "run", None) != run:
            try:
                _local.compute, _local.run = opener(Call(arguments[0], directory)), run
            except DuckfdrError as error:
                raise DuckfdrError(f"on a worker, {error}") from None
        return pickle.dumps(_local.compute(number), 5)  # Dask would turn named tuples into plain ones


class Remote:
    def __init__(self, client: Client, call: Call, opener: Opener, numbers: list[int], bulky: bool) -> None:
        """Bulky results are computed only a little ahead of their use."""
        self._client, self._opener, self._run, self._bulky = client, opener, uuid.uuid4().hex, bulky
        self._name, self._waiting, self._futures = call.function, numbers[::-1], dict[int, Future]()
        # A task, unlike scattered data, is computed again if its worker dies.
        self._request = client.submit(tuple, (code_digest(), os.getcwd(), call.portable()), pure=False)
        self._ahead, self._counted = 0, 0.0

    def _submit(self, number: int) -> None:
        arguments = _run_part, self._opener, self._run, self._request, number
        self._futures[number] = self._client.submit(
            *arguments, key=f"{self._name}-{self._run}-{number}", priority=-number
        )

    def _top_up(self) -> None:
        if time.monotonic() > self._counted + 2:  # workers come and go
            self._ahead, self._counted = 2 + 2 * sum(self._client.nthreads().values()), time.monotonic()
        while self._waiting and len(self._futures) < (self._ahead if self._bulky else 10_000):
            self._submit(self._waiting.pop())

    def finished(self) -> list[int]:
        return [number for number, future in self._futures.items() if future.done()]

    def result(self, number: int) -> Any:
        try:
            self._top_up()
            if number not in self._futures:
                self._submit(number)
            while True:
                stop_point()
                try:
                    part = self._futures[number].result(0.2)
                except TimeoutError:
                    self._top_up()
                else:
                    del self._futures[number]
                    return pickle.loads(part)
        except DuckfdrError:
            raise
        except KilledWorker:
            raise DuckfdrError("several workers died on the same part; they may need more memory") from None
        except Exception as error:
            raise DuckfdrError(f"the cluster failed: {error!r}") from None
