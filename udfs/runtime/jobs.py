"""The jobs of this process, by the names that SQL carries, and the freeing of those whose query has gone."""

import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import pyarrow as pa

from ...support.errors import DuckfdrError, audience
from ...support.memory import give_back_memory
from ...support.threads import cancelled_by, set_stop_point, stop_point
from . import stash, sweeper
from .call import Call, Columns
from .job import Job, Plan
from .queries import Query

_MAX_JOBS = 64  # that have begun to stream. Even asleep, each holds its arguments
_IDLE_SECONDS = 2

# No lock guards this: a connection can be closed by the garbage collector, in the midst of any line.
_jobs: dict[str, Job] = {}
_direct_calls: dict[threading.Event, Query] = {}  # those that are no jobs, by the event that ends each


@contextmanager
def abandonable(call: Call) -> Iterator[None]:
    """For work that is done within one run of a UDF, where DuckDB cannot interrupt it."""
    cancelled = threading.Event()
    if "settings" in call:
        _direct_calls[cancelled] = call.query
    try:
        with cancelled_by(cancelled):
            yield
    finally:
        _direct_calls.pop(cancelled, None)


@contextmanager
def _if_unused(job: Job) -> Iterator[bool]:
    is_unused = job.lock.acquire(blocking=False)
    try:
        yield is_unused
    finally:
        if is_unused:
            job.lock.release()


def _end_each(is_over: Callable[[Job], bool]) -> bool:
    """Returns whether there was any. One that is in use ends when its user meets a stop point."""
    over = {name: job for name, job in _jobs.copy().items() if is_over(job)}
    for name, job in over.items():
        _jobs.pop(name, None)
        job.cancel()
        with _if_unused(job) as is_unused:
            if is_unused:
                job.end()
    return bool(over)


def _put_to_sleep(may_sleep: Callable[[Job], bool]) -> bool:
    """Returns whether any gave up its study."""
    freed = False
    for job in _jobs.copy().values():
        with _if_unused(job) as is_unused:
            if is_unused and may_sleep(job):
                freed |= job.sleep()
    return freed


def _idle_seconds(job: Job) -> float:
    return 0 if job.lock.locked() else time.monotonic() - job.used


def _has_waited_its_age(job: Job) -> bool:
    """Waking costs at most the time that the job has run, so this at most doubles a slow reader's time."""
    return time.monotonic() - job.used > max(_IDLE_SECONDS, job.used - job.started)


def _sweep() -> bool:
    """DuckDB does not tell a UDF when a query stops early, so only age tells an abandoned job from a slow one."""
    for job in _jobs.copy().values():
        if _idle_seconds(job) > _IDLE_SECONDS:
            with _if_unused(job) as is_unused:
                if is_unused:
                    job.hide_progress()
    ended = _end_each(lambda job: _idle_seconds(job) > job.patience)
    if _put_to_sleep(_has_waited_its_age) or ended:
        give_back_memory()
    return bool(_jobs)


def abandon(registration: int | None = None) -> None:
    """End the jobs of a connection whose queries are known to be over, or those of all connections."""
    for cancelled, query in _direct_calls.copy().items():
        if registration in (None, query.registration):
            cancelled.set()
    ended = _end_each(lambda job: registration in (None, job.query.registration))
    if stash.abandon(registration) or ended:
        give_back_memory()


def connection_closed(registration: int) -> None:
    """An Arrow reader can outlive its connection, so a job that has rows to give only sleeps."""
    slept = _put_to_sleep(lambda job: job.query.registration == registration)
    stash.connection_closed(registration)
    if slept:
        give_back_memory()


def _surplus() -> list[Job]:
    """The longest unread, beyond the limit."""
    streaming = [job for job in _jobs.copy().values() if job.taken and not job.lock.locked()]
    return sorted(streaming, key=lambda job: job.used)[:-_MAX_JOBS]


def start(function: str, plan: Plan, kind: pa.StructType, threads: int, query: Query) -> str:
    surplus = _surplus()
    ended = _end_each(lambda job: query.replaces(job.query) or job in surplus)
    if stash.forget_before(query) or ended:
        give_back_memory()
    name = f"{function} {uuid.uuid4().hex}"
    _jobs[name] = Job(function, plan, kind, threads, query)
    sweeper.repeat(_sweep)
    return name


@contextmanager
def _using(name: str) -> Iterator[Job]:
    if (job := _jobs.get(name)) is None:
        raise DuckfdrError("this result was left unread for too long while other queries ran; run it again")
    with job.lock, cancelled_by(job.cancelled):
        is_over = True
        set_stop_point(job.heed_ctrl_c)
        audience.set(job.audience)
        try:
            stop_point()
            yield job
            is_over = job.finished or job.cancelled.is_set()
        finally:
            set_stop_point(int)
            if is_over:
                was_abandoned = _jobs.pop(name, None) is None
                job.end()
                if was_abandoned:
                    give_back_memory()


def poll(call: Call) -> Columns:
    name = call.value("job")
    with _using(name) as job:
        job.foreground = call.flag("foreground")
        return {"job": name, "tiles": job.poll()}


def take(name: str, tile: int) -> pa.StructArray:
    with _using(name) as job:
        return job.take(tile)
