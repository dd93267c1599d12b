"""Threads for kernels that release the GIL."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

import numpy  # noqa: F401  (its BLAS must be loaded before the controller looks for one)
from threadpoolctl import ThreadpoolController

from .errors import DuckfdrError

T = TypeVar("T")
R = TypeVar("R")
# A coroutine that yields lists of tasks and is sent their results.
Work = Generator[list[Callable[[], Any]], list[Any], Any]

_lock = threading.Lock()
_users = 0
_limit: Any = None
_controller = cache(ThreadpoolController)
_local = threading.local()
_cancelled: ContextVar[threading.Event | None] = ContextVar("cancelled", default=None)


class Threads(ThreadPoolExecutor):
    """Each task runs in the context of the code that submits it."""

    def submit(self, function: Callable[..., R], /, *arguments: Any, **options: Any) -> Future[R]:
        return super().submit(copy_context().run, function, *arguments, **options)


def set_stop_point(function: Callable[[], object]) -> None:
    _local.stop_point = function


@contextmanager
def cancelled_by(event: threading.Event) -> Iterator[None]:
    """Once the event is set, this work ends at its next stop point, and so does every task that it started."""
    token = _cancelled.set(event)
    try:
        yield
    finally:
        _cancelled.reset(token)


def stop_point() -> None:
    """Long loops call this, so that the thread can be held or ended once its query is interrupted."""
    cancelled = _cancelled.get()
    if cancelled and cancelled.is_set():
        raise DuckfdrError("the query was interrupted")
    getattr(_local, "stop_point", int)()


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
    return Threads(threads, thread_name_prefix="duckfdr")


def parallel_map(function: Callable[[T], R], items: Iterable[T], threads: int) -> list[R]:
    def apply(item: T) -> R:
        stop_point()
        return function(item)

    stop_point()
    with serial_blas():
        return list(map(apply, items) if threads == 1 else pool(threads).map(apply, items))


@cache
def _readers(threads: int) -> ThreadPoolExecutor:
    return Threads(threads, thread_name_prefix="duckfdr-reader")


def map_ahead(function: Callable[[T], R], items: Iterable[T], threads: int) -> Iterator[R]:
    """A lazy map, in order, for parsing. It has threads of its own, so a task of the pool may call it."""
    running = deque[Future]()
    for item in items:
        running.append(_readers(threads).submit(function, item))
        if len(running) > threads:
            yield running.popleft().result()
    while running:
        yield running.popleft().result()


def parallel_sum(function: Callable[[T], tuple], items: Iterable[T], threads: int) -> list[Any]:
    """Add up each member of the tuples returned, always in the same order."""
    return [sum(column) for column in zip(*parallel_map(function, items, threads))]


def _serially(task: Callable[[], R]) -> R:
    stop_point()
    with serial_blas():
        return task()


def run_here(work: Work) -> Any:
    """Run a coroutine and all its tasks on this thread."""
    results: Any = None
    try:
        while True:
            tasks, results = work.send(results), []
            for task in tasks:
                stop_point()
                results.append(task())
    except StopIteration as end:
        return end.value


def together(coroutines: Iterable[Work]) -> Work:
    """One coroutine that advances several in step, and returns a list of their values."""
    active = dict(enumerate(coroutines))
    values: list[Any] = [None] * len(active)
    results: dict[int, Any] = dict.fromkeys(active)
    while active:
        tasks = {}
        for i, work in list(active.items()):
            try:
                tasks[i] = work.send(results[i])
            except StopIteration as end:
                values[i] = end.value
                del active[i]
        done = iter((yield [task for own in tasks.values() for task in own]))
        results = {i: [next(done) for _ in own] for i, own in tasks.items()}
    return values


def interleave(coroutines: Iterable[Work], threads: int) -> Iterator[None]:
    """Run coroutines, as many at once as keep the pool busy. Yields often, and idles unless resumed.

    The coroutines themselves run on the calling thread, so they may read files and share state.
    """
    waiting, queue = iter(coroutines), deque[tuple[Callable[[], Any], list[Future | None], int]]()
    active: dict[Work, list[Future | None]] = {}
    running: set[Future] = set()

    def resume(work: Work, results: Any) -> None:
        try:
            tasks = work.send(results)
        except StopIteration:
            active.pop(work, None)
            return
        futures: list[Future | None] = [None] * len(tasks)
        active[work] = futures
        queue.extend((task, futures, i) for i, task in enumerate(tasks))

    while True:
        while queue and len(running) < 2 * threads:
            task, futures, i = queue.popleft()
            futures[i] = future = pool(threads).submit(_serially, task)
            running.add(future)
        ready = [
            work
            for work, futures in active.items()
            if not any(f is None or f in running for f in futures[::-1])
        ]
        if ready:
            resume(ready[0], [future.result() for future in active[ready[0]] if future])
        elif not queue and len(running) < 2 * threads - 1 and (work := next(waiting, None)) is not None:
            resume(work, None)
        elif running:
            running -= wait(running, 0.1, FIRST_COMPLETED).done
        else:
            return
        yield


if hasattr(os, "register_at_fork"):  # threads do not survive a fork
    os.register_at_fork(after_in_child=pool.cache_clear)
    os.register_at_fork(after_in_child=_readers.cache_clear)
    os.register_at_fork(after_in_child=_keeper.cache_clear)
