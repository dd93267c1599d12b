"""Telling a connection to use a cluster or a checkpoint."""

import os
from typing import Any

import duckdb

from ..support.errors import DuckfdrError
from .extras import require


def _client(scheduler: Any) -> Any:
    if not isinstance(scheduler, str):
        return scheduler if hasattr(scheduler, "submit") else _client(scheduler.scheduler_address)
    try:
        return require("distributed", "cluster").Client(scheduler, set_as_default=False, timeout=10)
    except (OSError, ValueError) as error:
        raise DuckfdrError(f"No Dask scheduler answers at '{scheduler}': {error}") from None


def place(con: duckdb.DuckDBPyConnection, scheduler: Any, checkpoint: str | os.PathLike[str] | None) -> None:
    if scheduler is not None or checkpoint is not None:
        from ..udfs.runtime import tile_source

        client = None if scheduler is None else _client(scheduler)
        key = tile_source.place(client, None if checkpoint is None else os.path.abspath(checkpoint))
        con.execute("SET VARIABLE _duckfdr_placement = ?", [key])
