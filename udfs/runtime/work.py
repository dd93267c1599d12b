"""The two shapes of long work: tiles of rows that stream, and steps toward one result."""

import time
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any

from ...support.threads import Work, interleave
from .call import Columns


@dataclass(frozen=True)
class Tiles:
    count: int
    load: Callable[[int], Any]  # runs on one thread at a time, so it may read files
    compute: Callable[[Any], Any]  # runs on the pool
    # Turns what was computed into rows, in tile order. Without it, `compute` returns the rows.
    collect: Callable[[int, Any], Sequence[Columns]] | None = None


# A generator that works a little at a time, yields the share that it has done, and returns rows.
Steps = Generator[float, None, Columns | Sequence[Columns]]


def nearing(seconds: float) -> float:
    """The progress to show for work of unknown length."""
    return seconds / (seconds + 10)


def run_steps(work: Work, threads: int, start: float = 0, end: float = 1) -> Generator[float, None, Any]:
    """Run one coroutine as steps, and return its value."""
    results, begun = [], time.monotonic()

    def keep() -> Work:
        results.append((yield from work))

    for _ in interleave([keep()], threads):
        yield start + (end - start) * nearing(time.monotonic() - begun)
    return results[0]
