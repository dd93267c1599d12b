"""Where the tiles of a run come from: a checkpoint, a cluster, or this process."""

import uuid
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .call import Call
from .checkpoint import Checkpoint


class _Placement(NamedTuple):
    client: Any
    directory: str | None


# SQL carries only a key to this, so that no query can name a scheduler or a folder of its own.
_placements: dict[str, _Placement] = {}


def place(client: Any, directory: str | None) -> str:
    _placements[key := uuid.uuid4().hex] = _Placement(client, directory)
    return key


class TileSource:
    """Make it before the study is opened, and `start` it after."""

    def __init__(self, call: Call) -> None:
        self._client, directory = _placements.get(call.value("settings")["placement"], _Placement(None, None))
        self._call, self.on_cluster = call, self._client is not None
        self._checkpoint = None if directory is None else Checkpoint(directory, call)

    def start(self, count: int, opener: Callable[[Call], Callable[[int], Any]], bulky: bool) -> None:
        """`opener` is a module's function that a worker calls to get what computes a numbered tile."""
        if self._checkpoint:
            self._checkpoint.open(count)
        if self.on_cluster:
            from .remote import Remote

            left = sorted(set(range(count)) - (self._checkpoint.done if self._checkpoint else set()))
            self._remote = Remote(self._client, self._call, opener, left, bulky)

    def saved(self, number: int) -> Any:
        return self._checkpoint.load(number) if self._checkpoint else None

    def save(self, number: int, tile: Any) -> Any:
        if self._checkpoint:
            self._checkpoint.save(number, tile)
        return tile

    def from_cluster(self, number: int) -> Any:
        return self.save(number, self._remote.result(number))

    def all_from_cluster(self, numbers: list[int]) -> Iterator[tuple[int, Any]]:
        """Roughly as they finish, so that a slow tile keeps few others out of the checkpoint."""
        left = dict.fromkeys(numbers)
        while left:
            for number in self._remote.finished() or [next(iter(left))]:
                del left[number]
                yield number, self.from_cluster(number)
