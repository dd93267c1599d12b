"""Making the functions known to DuckDB. Nothing here imports or compiles a kernel."""

import itertools
import os
import threading
from collections.abc import Callable, Iterator
from functools import cache
from importlib import import_module
from inspect import Parameter, Signature
from typing import Any, NamedTuple

import duckdb

from . import catalog, gil, leftovers
from .placement import place

_JOB = "job VARCHAR, tiles BIGINT"
_TICKET = "ticket BIGINT"
_registrations = itertools.count(1)
_lock = threading.Lock()


def _lazy(udf: catalog.Udf, adapter: str, arity: int, *columns: str) -> Callable[..., Any]:
    """A function that imports udfs/<module>.py on its first call."""

    @cache
    def load() -> tuple[Callable[..., Any], list[Any]]:
        from ..udfs.runtime import adapters, results

        function = getattr(import_module(f"duckfdr.udfs.{udf.module}"), udf.function)
        return getattr(adapters, adapter), [function, *map(results.row_type, columns)]

    def call(*vectors: Any) -> Any:
        run, bound = load()
        result = run(*bound, *vectors)
        return gil.freed_without_gil(result) if gil.WAITS_WITH_GIL else result

    call.__signature__ = Signature([Parameter(f"x{i}", Parameter.POSITIONAL_ONLY) for i in range(arity)])  # type: ignore[attr-defined]
    return call


def _struct(columns: str) -> str:
    return "STRUCT({})".format(", ".join('"{}" {}'.format(*column.split()) for column in columns.split(",")))


def _result(columns: str) -> str:
    return f'STRUCT("error" VARCHAR, "rows" {_struct(columns)}[])'


class _Function(NamedTuple):
    name: str
    function: Callable[..., Any]
    parameters: list[str] | None  # None takes any type
    result: str
    impure: bool = True  # DuckDB may repeat or skip the call of a pure function


def _declare(udf: catalog.Udf) -> Iterator[_Function]:
    name, columns = f"_duckfdr_{udf.function}", udf.columns
    if udf.kind in ("scalar", "effect"):
        arity = columns.count(",") + 1
        yield _Function(name, _lazy(udf, "scalar", arity), ["DOUBLE"] * arity, "DOUBLE", udf.kind == "effect")
    elif udf.kind == "vector":
        yield _Function(name, _lazy(udf, "vector", columns.count(",") + 1), None, "BIGINT")
    elif udf.kind == "aggregate":
        yield _Function(name, _lazy(udf, "aggregate", 2, columns), None, _result(columns))
    elif udf.kind in ("table", "lookup"):
        yield _Function(name, _lazy(udf, "table", 1, columns), None, _result(columns), udf.kind == "table")
    elif udf.kind == "rows":
        yield _Function(name, _lazy(udf, "open_rows", 1, columns, _TICKET, _JOB), None, _result(_JOB))
        yield _Function(
            f"{name}_tile", _lazy(udf, "next_tile", 2, _TICKET), ["VARCHAR", "BIGINT"], _result(_TICKET)
        )
        yield _Function(f"{name}_at", _lazy(udf, "rows_at", 2), ["BIGINT", "INTEGER"], _struct(columns))
    else:
        yield _Function(name, _lazy(udf, "open_stream", 1, columns, _JOB), None, _result(_JOB))
        yield _Function(
            f"{name}_tile", _lazy(udf, "next_tile", 2, columns), ["VARCHAR", "BIGINT"], _result(columns)
        )


@cache  # also keeps the functions alive: DuckDB lets go of them when the registering connection closes
def _functions(udf: catalog.Udf) -> list[_Function]:
    return list(_declare(udf))


def _add_udfs(con: Any, udfs: list[catalog.Udf]) -> bool:
    """Add the UDFs to the database instance. False if it has them already."""
    try:
        con.execute("SELECT _duckfdr_p_from_z(NULL) WHERE false")
        return False
    except duckdb.CatalogException:
        pass
    for *declaration, impure in itertools.chain(*map(_functions, udfs)):
        con.create_function(*declaration, type="arrow", null_handling="special", side_effects=impure)
    return True


def _add_macros(con: duckdb.DuckDBPyConnection, scope: str, macros: list[catalog.Macro]) -> int:
    """Returns a number which, with DuckDB's for a connection, tells that from every other in the process."""
    registration = next(_registrations) % 2**18
    numbered = catalog.Macro("_duckfdr_registration", "()", str(registration))
    con.execute("\n".join(macro.create(scope) for macro in (numbered, *macros)))
    return registration


def register(
    con: duckdb.DuckDBPyConnection, *, scheduler: Any = None, checkpoint: str | os.PathLike[str] | None = None
) -> duckdb.DuckDBPyConnection:
    """Add every function to a connection and return it. Nothing is written to its database file.

    Cursors of an in-memory database have the functions too. For a file, use `register(con.cursor())`.

    On this connection, scans, resampling and fine_map run on `scheduler`, a Dask address, client or cluster, and keep
    their finished tiles in the folder `checkpoint`.
    """
    registrations = []
    with _lock, con.cursor() as side:  # a cursor, to stay out of the caller's transaction
        if _add_udfs(side, catalog.udfs()):
            where = "database_name = current_database() AND path IS NULL AND NOT readonly AND type = 'duckdb'"
            if side.execute(f"FROM duckdb_databases() WHERE {where}").fetchall():
                registrations.append(_add_macros(side, "", catalog.macros()))
    registrations.append(_add_macros(con, "TEMP", catalog.macros()))
    leftovers.free_on_close(con, registrations)
    place(con, scheduler, checkpoint)
    return con


def register_without_cursors(
    con: duckdb.DuckDBPyConnection, only_for: str | None = None
) -> duckdb.DuckDBPyConnection:
    """For the command line, which has one connection, and may know all the SQL that it will run."""
    udfs, macros = (catalog.udfs(), catalog.macros()) if only_for is None else catalog.needed_by(only_for)
    _add_udfs(con, udfs)
    _add_macros(con, "TEMP", macros)
    return con


def connect(
    database: str | os.PathLike[str] = ":memory:", **duckdb_options: Any
) -> duckdb.DuckDBPyConnection:
    """Open a DuckDB connection with every function ready.

    Takes `read_only` and `config` as `duckdb.connect` does, and any setting by name, such as `threads=4`.
    `scheduler` and `checkpoint` are those of `register`.
    """
    placement = {name: duckdb_options.pop(name, None) for name in ("scheduler", "checkpoint")}
    read_only = duckdb_options.pop("read_only", False)
    config = {**duckdb_options.pop("config", {}), **duckdb_options}
    return register(duckdb.connect(os.fspath(database), read_only=read_only, config=config), **placement)
