"""The kinds of UDF that the .sql files declare, between DuckDB's vectors and plain functions.

Faults travel back as values, and SQL raises them: an exception would reach the user with a traceback.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ...support.errors import DuckfdrError, audience
from ...support.threads import serial_blas
from . import jobs
from .call import Call
from .results import to_results, to_rows, whole
from .rows import fit_rows, results_at


def _message(function: str, error: Exception) -> str:
    text = "there is not enough memory" if isinstance(error, MemoryError) else str(error)
    return f"{function}: {text.rstrip('.')}."


def _received(arguments: pa.StructScalar) -> Call:
    call = Call(arguments)
    audience.set(call.value("settings")["audience"] if "settings" in call else None)
    return call


def table(function: Callable[[Call], Any], kind: pa.StructType, calls: pa.ChunkedArray) -> pa.Array:
    """Each call returns columns."""
    rows, errors = {}, {}
    with serial_blas():
        for i, arguments in enumerate(calls):
            try:
                call = _received(arguments)
                with jobs.abandonable(call):
                    rows[i] = to_rows(function(call), kind)
            except (DuckfdrError, MemoryError) as error:
                errors[i] = _message(Call(arguments).function, error)
                break
    return to_results(rows, errors, len(calls), kind)


def aggregate(
    function: Callable[[Call, pa.StructArray], Any],
    kind: pa.StructType,
    options: pa.ChunkedArray,
    lists: pa.ChunkedArray,
) -> pa.Array:
    """All the groups of a vector at once, with one row for each."""
    call, count = _received(options[0]), len(options)
    try:
        if not options[1:].equals(options[:-1]):
            raise DuckfdrError("its options must be the same for every group")
        with serial_blas(), jobs.abandonable(call):
            rows = to_rows(function(call, whole(lists)), kind)
    except (DuckfdrError, MemoryError) as error:
        return to_results({}, dict.fromkeys(range(count), _message(call.function, error)), count, kind)
    single = pa.ListArray.from_arrays(np.arange(count + 1, dtype=np.int32), rows)
    return pa.StructArray.from_arrays([pa.nulls(count, pa.string()), single], ["error", "rows"])


def open_stream(
    function: Callable[[Call], Any],
    kind: pa.StructType,
    job_kind: pa.StructType,
    calls: pa.ChunkedArray,
) -> pa.Array:
    """Each call starts a job, which `jobs.poll` and then `next_tile` carry on."""

    def start(call: Call) -> dict[str, Any]:
        plan = partial(function, call)
        return {"job": jobs.start(call.function, plan, kind, call.threads, call.query)}

    return table(start, job_kind, calls)


def open_rows(
    function: Callable[[Call], Any],
    kind: pa.StructType,
    ticket_kind: pa.StructType,
    job_kind: pa.StructType,
    calls: pa.ChunkedArray,
) -> pa.Array:
    """Each call starts a job that ends in a ticket, with which `rows_at` fetches its columns."""
    return open_stream(partial(fit_rows, function, kind), ticket_kind, job_kind, calls)


def rows_at(_: object, tickets: pa.ChunkedArray, rows: pa.ChunkedArray) -> pa.Array:
    return results_at(tickets, whole(rows))


def next_tile(_: object, kind: pa.StructType, job: pa.ChunkedArray, tile: pa.ChunkedArray) -> pa.Array:
    rows, errors = {}, {}
    for i in np.flatnonzero(tile.is_valid().to_numpy()).tolist():
        name = job[i].as_py()
        try:
            rows[i] = jobs.take(name, tile[i].as_py())
        except (DuckfdrError, MemoryError) as error:
            errors[i] = _message(name.partition(" ")[0], error)
            break
    return to_results(rows, errors, len(tile), kind)


def scalar(function: Callable[..., np.ndarray], *columns: pa.ChunkedArray) -> pa.Array:
    """Floats in, floats out, with NaN for NULL on both sides."""
    with np.errstate(all="ignore"):
        return pa.array(function(*(column.to_numpy() for column in columns)), from_pandas=True)


def vector(function: Callable[..., pa.Array], *columns: pa.ChunkedArray) -> pa.Array:
    return function(*map(whole, columns))
