"""DuckDB 1.5 sometimes waits for its threads while it holds the GIL. One that needs the GIL then hangs the process."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import duckdb

WAITS_WITH_GIL = duckdb.__version__.startswith("1.")


def freed_without_gil(array: Any) -> Any:
    """A copy in Arrow's own memory. To free an array that NumPy lent its memory to takes the GIL."""
    import pyarrow as pa

    return array.copy_to(pa.default_cpu_memory_manager())


@contextmanager
def unstreamed(con: duckdb.DuckDBPyConnection, eager: bool) -> Iterator[None]:
    """When `con.sql` runs a query at once, it computes all but the first buffer of rows under the GIL."""
    if not (eager and WAITS_WITH_GIL):
        yield
        return

    def resize(size: str) -> None:
        with suppress(duckdb.Error):  # settings may be locked, or the transaction may have failed
            con.execute("SET streaming_buffer_size = ?", [size])

    with ExitStack() as undo:
        with suppress(duckdb.Error):
            [(before,)] = con.execute("SELECT current_setting('streaming_buffer_size')").fetchall()
            undo.callback(resize, before)
            resize("1000TB")
        yield
