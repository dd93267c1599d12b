"""The one exception, and the one channel for notes, shared by every layer."""

import logging
from collections.abc import Iterable

note = logging.getLogger("duckfdr").warning


class DuckfdrError(Exception):
    """A fault in the input, worded as a sentence for the user."""


def few(names: Iterable[object], limit: int = 4) -> str:
    """Quote the first few of some names for a message."""
    items = [str(name) for name in names]
    more = f" and {len(items) - limit:,} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + more
