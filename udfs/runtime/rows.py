"""Functions that add columns to rows. The first pass parks the arguments, and the second fetches the results."""

import threading
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from ...support.errors import DuckfdrError
from . import stash
from .call import Call, Columns
from .queries import Query
from .results import to_column, whole
from .work import Steps

_VECTOR = 2048
_NUMBERS = np.arange(_VECTOR, dtype=np.int32)
_GROWTH = 1 << 20


@dataclass(frozen=True)
class _Results:
    columns: list[pa.Array]
    fields: list[pa.Field]
    constant: list[bool]  # such a column has one vector of its value


def _is_text(field: pa.Array) -> bool:
    return pa.types.is_string(field.type) or pa.types.is_large_string(field.type)


class _Arguments:
    """Columns that grow as their rows arrive, in any order."""

    def __init__(self) -> None:
        self._columns: dict[str, np.ndarray] = {}
        self._texts: list[pa.Table] = []  # each with its rows' numbers, last
        self._count = 0
        self._added = 0
        self._lock = threading.Lock()

    def add(self, vector: pa.StructArray) -> None:
        *fields, (_, numbers) = zip(vector.type.names, vector.flatten())
        # An option that was left out takes no memory.
        fields = [(name, field) for name, field in fields if not pa.types.is_null(field.type)]
        texts = {name: field for name, field in fields if _is_text(field)}
        values = {name: field.to_numpy(zero_copy_only=False) for name, field in fields if name not in texts}
        rows = numbers.to_numpy(zero_copy_only=False)
        first = int(rows[0])
        if rows.tobytes() == (_NUMBERS[: len(rows)] + first).tobytes():  # unless a window has shuffled them
            rows = slice(first, first + len(vector))
            end = first + len(vector)
        else:
            end = int(rows.max()) + 1
        with self._lock:
            self._columns = self._columns or {name: np.empty(_GROWTH) for name in values}
            self._count = max(self._count, end)
            self._added = self._added + len(vector)
            self._texts += [pa.table({**texts, "row": numbers})] if texts else []
            for column, own in zip(self._columns.values(), values.values()):
                if len(column) < self._count:  # the system moves the pages without a copy
                    column.resize(self._count + _GROWTH, refcheck=False)
                column[rows] = own

    def finish(self) -> dict[str, Any]:
        if self._added != self._count or not self._count:
            raise DuckfdrError("its arguments must have one value for each row of its table")
        columns = {name: column[: self._count] for name, column in self._columns.items()}
        if self._texts:
            texts = pa.concat_tables(self._texts).sort_by("row").drop_columns("row")
            columns |= {name: whole(texts[name].cast(pa.string())) for name in texts.column_names}
        return columns


def open_arguments(query: pa.Array) -> pa.Array:
    return pa.array([stash.keep(_Arguments(), 1, Query.unpack(packed)) for packed in query.to_pylist()])


def park_arguments(ticket: pa.Array, vector: pa.StructArray) -> pa.Array:
    stash.take(ticket[0].as_py(), 0).add(vector)
    return ticket


def _by_group(
    function: Callable[[Call], Columns], call: Call, arguments: dict[str, np.ndarray], groups: list[pa.Scalar]
) -> Generator[float, None, Columns]:
    count = len(next(iter(arguments.values())))
    results = dict[str, np.ndarray]()
    for done, group in enumerate(groups):
        rows = np.sort(group.values.to_numpy())
        found = function(call.with_columns({name: values.take(rows) for name, values in arguments.items()}))
        for name, values in found.items():
            if name not in results:
                results[name] = np.full(count, np.nan)
            results[name][rows] = values
        yield done / len(groups)
    return results


def fit_rows(function: Callable[[Call], Any], kind: pa.StructType, call: Call) -> Steps:
    """Run a function on each group, and keep its results under a ticket. Without groups it may return steps."""
    parked = call.value("rows")
    if parked["ticket"] is None:
        return {"ticket": None}
    arguments = stash.take(parked["ticket"], 1).finish()
    groups = stash.claim_each([ticket for ticket in parked["groups"] if ticket is not None])
    count = len(next(iter(arguments.values())))
    if len(groups) > 1:
        found = yield from _by_group(function, call, arguments, groups)
    else:
        found = function(call.with_columns(arguments))
    if isinstance(found, Generator):
        found = yield from found
    values = [found.get(field.name) for field in kind]
    constant = [not isinstance(value, np.ndarray | pa.Array) for value in values]
    columns = [to_column(value, field.type, _VECTOR) for value, field in zip(values, kind)]
    return {"ticket": stash.keep(_Results(columns, list(kind), constant), count, call.query)}


def results_at(tickets: pa.Array, rows: pa.Array) -> pa.Array:
    """This raises, since a fault returned as a value could be dropped by the query's own filter."""
    results: _Results = stash.take(tickets[0].as_py(), len(rows))
    columns = [
        column.slice(0, len(rows)) if constant else column.take(rows)
        for column, constant in zip(results.columns, results.constant)
    ]
    return pa.StructArray.from_arrays(columns, fields=results.fields)
