"""One thread that frees what queries have left behind. It runs only while there is something to watch."""

import os
import threading
import time
from collections.abc import Callable

_INTERVAL_SECONDS = 1

Sweep = Callable[[], bool]  # returns whether anything is left

_sweeps: dict[Sweep, object] = {}  # each with a token of its latest request
_thread: threading.Thread | None = None
_lock = threading.RLock()  # the garbage collector may come back in, as it closes a connection


def _run() -> None:
    global _thread
    while True:
        time.sleep(_INTERVAL_SECONDS)
        for sweep, request in _sweeps.copy().items():
            is_needed = sweep()
            with _lock:
                if not is_needed and _sweeps.get(sweep) is request:
                    del _sweeps[sweep]
        with _lock:
            if not _sweeps:
                _thread = None
                return


def repeat(sweep: Sweep) -> None:
    """Call it every second, until it finds nothing left."""
    global _thread
    with _lock:
        _sweeps[sweep] = object()
        if _thread is None or not _thread.is_alive():
            _thread = threading.Thread(target=_run, name="duckfdr-sweeper", daemon=True)
            _thread.start()


def _after_fork() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
