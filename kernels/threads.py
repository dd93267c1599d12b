"""Threads for kernels that release the GIL."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy  # noqa: F401  (its BLAS must be loaded before the controller looks for one)
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")

_lock = threading.Lock()
_users = 0
_limit: Any = None
_controller = cache(ThreadpoolController)


@cache
def _keeper() -> ThreadPoolExecutor:
    """threadpoolctl lets only the thread that set a limit lift it, so one thread does both."""
    return ThreadPoolExecutor(1, thread_name_prefix="duckfdr-blas")


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread. The setting is process-wide, so the last one out restores it."""
    global _users, _limit
    with _lock:
        if _users == 0:
            _limit = _keeper().submit(_controller().limit, limits=1, user_api="blas").result()
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _keeper().submit(_limit.restore_original_limits).result()


@cache
def pool(threads: int) -> ThreadPoolExecutor:
    """The pool shared by all queries with this `threads` setting. Its tasks must not wait on it."""
    return ThreadPoolExecutor(threads, thread_name_prefix="duckfdr")


def parallel_map(function: Callable[[T], R], items: Iterable[T], threads: int) -> list[R]:
    with serial_blas():
        return list(map(function, items) if threads == 1 else pool(threads).map(function, items))


if hasattr(os, "register_at_fork"):  # threads do not survive a fork
    os.register_at_fork(after_in_child=pool.cache_clear)
    os.register_at_fork(after_in_child=_keeper.cache_clear)
