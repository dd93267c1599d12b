"""Passing Ctrl-C on to a job.

DuckDB's Python client raises in the main thread but does not stop the query's running task, so that task has to
learn of the signal by itself.
"""

import signal
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

last_pressed = 0.0


class _Handler:
    def __init__(self, previous: Callable[..., Any]) -> None:
        self._previous = previous

    def __call__(self, *arguments: Any) -> None:
        global last_pressed
        try:
            self._previous(*arguments)
        except BaseException:
            last_pressed = time.monotonic()
            raise


def watch_ctrl_c(rows: np.ndarray) -> np.ndarray:
    """1 if Ctrl-C is meant for this query. DuckDB folds the call while planning, on the thread that sent it."""
    if threading.current_thread() is not threading.main_thread():
        return np.zeros(len(rows))
    if callable(handler := signal.getsignal(signal.SIGINT)) and not isinstance(handler, _Handler):
        signal.signal(signal.SIGINT, _Handler(handler))
    return np.ones(len(rows))
