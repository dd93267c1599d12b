"""Handing freed memory back to the system."""

import ctypes
import gc
import sys
from contextlib import suppress


def give_back_memory() -> None:
    """After something large was dropped. Reference cycles and both allocators would otherwise keep it."""
    gc.collect()
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):  # musl has no malloc_trim
            ctypes.CDLL(None).malloc_trim(0)
