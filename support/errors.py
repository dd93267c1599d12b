"""The one exception, and the one channel for notes, shared by every layer."""

import logging
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import lru_cache

# A server's clients each want the notes of their own queries. Work that a query starts inherits its `audience`.
audience: ContextVar[str | None] = ContextVar("audience", default=None)
listeners: dict[str | None, Callable[[str], object]] = {}
_noting = threading.Lock()
_is_quiet = ContextVar("is_quiet", default=False)


@contextmanager
def without_notes() -> Iterator[None]:
    """For work that is done a second time."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


def note(message: str) -> None:
    """Tell the user, on a line of its own even while a progress bar is drawn."""
    if _is_quiet.get():
        return
    if listener := listeners.get(audience.get()):
        listener(message)
    bars = getattr(sys.modules.get("tqdm"), "tqdm", None)
    with bars.external_write_mode(file=sys.stderr) if bars else nullcontext():
        logging.getLogger("duckfdr").warning(message)


@lru_cache(256)
def _claim(_message: str, _occasion: object) -> threading.Lock:
    """Whoever takes it first gives the note."""
    return threading.Lock()


def note_once(message: str, occasion: object) -> None:
    """For code that runs several times in one query, or on one file."""
    with _noting:  # two threads could both miss the cache
        claim = _claim(message, occasion)
    if claim.acquire(blocking=False):
        note(message)


class DuckfdrError(Exception):
    """A fault in the input, worded as a sentence for the user."""


def few(names: Iterable[object], limit: int = 4) -> str:
    """Quote the first few of some names for a message."""
    items = [str(name) for name in names]
    more = f" and {len(items) - limit:,} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + more
