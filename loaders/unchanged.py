"""Noticing that a file changes while it is in use. Results from two versions of it would be those of neither."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from ..support.errors import DuckfdrError
from .access import companions


class Identity(NamedTuple):
    device: int
    inode: int
    size: int
    modified: int
    changed: int  # in any way. Unlike the time of modification, this cannot be set back


def identity(path: str) -> Identity | None:
    """Differs once a file has changed. None if it is gone."""
    try:
        stat = os.stat(path)
    except OSError:
        return None
    return Identity(stat.st_dev, stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)


def with_companions(paths: Iterable[str]) -> list[str]:
    return [name for path in paths for name in (path, *companions(path))]


class Snapshot:
    """Some files as they were when they were first added."""

    def __init__(self, paths: Iterable[str] = ()) -> None:
        self.identities: dict[str, Identity | None] = {}
        self.add(paths)

    def add(self, paths: Iterable[str]) -> None:
        for path in paths:
            self.identities.setdefault(path, identity(path))

    def check(self) -> None:
        for path, earlier in self.identities.items():
            if identity(path) != earlier:
                raise DuckfdrError(f"'{path}' changed while it was being read; run the query again")

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Check after a read, also after one that failed: a file that is half written looks damaged."""
        try:
            yield
        except Exception:
            self.check()
            raise
        self.check()


_recorded: ContextVar[Snapshot | None] = ContextVar("recorded", default=None)


@contextmanager
def recording() -> Iterator[Snapshot]:
    """A snapshot that takes in every file which is looked up meanwhile."""
    snapshot = Snapshot()
    token = _recorded.set(snapshot)
    try:
        yield snapshot
    finally:
        _recorded.reset(token)


def record(paths: Iterable[str]) -> None:
    if snapshot := _recorded.get():
        snapshot.add(with_companions(paths))
