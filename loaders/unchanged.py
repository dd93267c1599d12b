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
    rights: tuple[int, ...]  # its mode, owner, group and number of links

    def has_only_new_rights(self, earlier: "Identity") -> bool:
        """As after a chmod, or a backup by hard links."""
        is_same_otherwise = self._replace(changed=earlier.changed, rights=earlier.rights) == earlier
        return is_same_otherwise and self.rights != earlier.rights


def identity(path: str) -> Identity | None:
    """Differs once a file has changed. None if it is gone."""
    try:
        stat = os.stat(path)
    except OSError:
        return None
    rights = stat.st_mode, stat.st_uid, stat.st_gid, stat.st_nlink
    return Identity(stat.st_dev, stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns, rights)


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

    def changed(self) -> list[str]:
        found = []
        for path, earlier in self.identities.items():
            now = identity(path)
            if now and earlier and now.has_only_new_rights(earlier):
                self.identities[path] = now
            elif now != earlier:
                found.append(path)
        return found

    def check(self) -> None:
        if paths := self.changed():
            raise DuckfdrError(f"'{paths[0]}' changed while it was being read; run the query again")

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
