"""Where the parts of a run come from: a checkpoint, a cluster, or this process."""

import uuid
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .call import Call


class _Placement(NamedTuple):
    client: Any
    directory: str | None


# SQL carries only a key to this, so that no query can name a scheduler or a folder of its own.
_placements: dict[str, _Placement] = {}


def place(client: Any, directory: str | None) -> str:
    _placements[key := uuid.uuid4().hex] = _Placement(client, directory)
    return key


class Parts:
    """`opener` is a module's function that a worker calls to get what computes a numbered part."""

    def __init__(
        self, call: Call, count: int, opener: Callable[[Call], Callable[[int], Any]], bulky: bool
    ) -> None:
        client, directory = _placements.get(call.value("settings")["placement"], (None, None))
        self._checkpoint, self._remote = None, None
        if directory is not None:
            from .checkpoint import Checkpoint

            self._checkpoint = Checkpoint(directory, call, count)
        self._done = set(self._checkpoint.done) if self._checkpoint else set()
        if client is not None:
            from .remote import Remote

            self._remote = Remote(
                client, call, opener, [i for i in range(count) if i not in self._done], bulky
            )
        self.on_cluster = client is not None

    def saved(self, number: int) -> Any:
        return self._checkpoint.load(number) if self._checkpoint else None

    def save(self, number: int, part: Any) -> Any:
        if self._checkpoint:
            self._checkpoint.save(number, part)
        return part

    def from_cluster(self, number: int) -> Any:
        assert self._remote is not None
        return self.save(number, self._remote.result(number))

    def all_from_cluster(self, numbers: list[int]) -> Iterator[tuple[int, Any]]:
        """Roughly as they finish, so that a slow part keeps few others out of the checkpoint."""
        assert self._remote is not None
        left = dict.fromkeys(numbers)
        while left:
            for number in self._remote.finished() or [next(iter(left))]:
                del left[number]
                yield number, self.from_cluster(number)
