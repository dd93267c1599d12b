"""Freeing what a connection's unfinished queries hold. Nothing here imports the code that runs them."""

import sys
import weakref
from typing import Any

import duckdb

_witnesses: "weakref.WeakKeyDictionary[Any, list[Any]]" = weakref.WeakKeyDictionary()


def _jobs() -> Any:
    """None until a function has run."""
    return sys.modules.get("duckfdr.udfs.runtime.jobs")


def abandon(registration: int | None = None) -> None:
    """For a connection whose queries are all over, or for every connection."""
    if jobs := _jobs():
        jobs.abandon(registration)


def _closed(registrations: list[int]) -> None:
    if jobs := _jobs():
        for registration in registrations:
            jobs.connection_closed(registration)


def free_on_close(con: duckdb.DuckDBPyConnection, registrations: list[int]) -> None:
    """A connection has no hook for close(). But that closes its cursors, which then let go of their tables."""
    import numpy as np

    token = np.zeros(1)
    weakref.finalize(token, _closed, registrations).atexit = False
    witness = con.cursor()
    witness.register("token", {"token": token})
    _witnesses.setdefault(con, []).append(witness)
