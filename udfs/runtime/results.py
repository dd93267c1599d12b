"""Columns to the Arrow values that DuckDB expects back."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from .call import Columns

_TYPES = {
    "BIGINT": pa.int64(),
    "BOOLEAN": pa.bool_(),
    "DOUBLE": pa.float64(),
    "INTEGER": pa.int32(),
    "VARCHAR": pa.string(),
}


def row_type(declaration: str) -> pa.StructType:
    """The Arrow type of columns declared as 'name TYPE, name TYPE[], ...'."""

    def parse(kind: str) -> pa.DataType:
        return pa.list_(parse(kind[:-2])) if kind.endswith("[]") else _TYPES[kind]

    return pa.struct([(name, parse(kind)) for name, kind in map(str.split, declaration.split(","))])


def whole(column: pa.ChunkedArray) -> pa.Array:
    """combine_chunks() would copy even a single chunk."""
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def _is_array(value: object) -> bool:
    return isinstance(value, np.ndarray | pa.Array | pa.ChunkedArray | list)


def to_column(value: object, kind: pa.DataType, count: int) -> pa.Array:
    if isinstance(value, pa.ChunkedArray):
        value = whole(value)
    if isinstance(value, pa.Array):
        return value if value.type == kind or pa.types.is_dictionary(value.type) else value.cast(kind)
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and kind == pa.bool_():
        return pa.array(value != 0, mask=np.isnan(value))
    if isinstance(value, np.ndarray) and value.dtype.kind in "fi":
        return pa.array(value, kind, from_pandas=bool(np.isnan(value.min(initial=0))))  # else without a copy
    if _is_array(value):
        return pa.array(value, kind, from_pandas=True)
    if value is None or value != value:
        return pa.nulls(count, kind)
    if isinstance(value, str) and count > 1:
        return pa.DictionaryArray.from_arrays(np.zeros(count, np.int32), [value])
    return pa.repeat(pa.scalar(value, kind), count)


def to_rows(parts: Columns | Sequence[Columns], kind: pa.StructType) -> pa.StructArray:
    """Stack sets of columns. NaN and absent columns become NULL; single values are repeated."""
    arrays = []
    for part in [parts] if isinstance(parts, dict) else parts:
        count = next((len(value) for value in part.values() if _is_array(value)), 1)
        columns = [to_column(part.get(field.name), field.type, count) for field in kind]
        arrays.append(pa.StructArray.from_arrays(columns, names=[field.name for field in kind]))
    arrays = [array for array in arrays if len(array)] or [pa.array([], kind)]
    return _concat(arrays, kind)


def _concat(arrays: list[pa.StructArray], kind: pa.StructType) -> pa.StructArray:
    return arrays[0] if len(arrays) == 1 else pa.concat_arrays([array.cast(kind) for array in arrays])


def to_results(
    rows: Mapping[int, pa.StructArray | None], errors: dict[int, str], count: int, kind: pa.StructType
) -> pa.Array:
    """One STRUCT(error, rows) for each of `count` calls. Calls without an array get NULL rows."""
    arrays = {i: array for i, array in rows.items() if array is not None}
    sizes, absent = np.zeros(count + 1, np.int32), np.ones(count, bool)
    for i, array in arrays.items():
        sizes[i + 1], absent[i] = len(array), False
    values = _concat(list(arrays.values()) or [pa.array([], kind)], kind)
    lists = pa.ListArray.from_arrays(np.cumsum(sizes, dtype=np.int32), values, mask=pa.array(absent))
    messages = (
        pa.array(map(errors.get, range(count)), pa.string()) if errors else pa.nulls(count, pa.string())
    )
    return pa.StructArray.from_arrays([messages, lists], ["error", "rows"])


def from_records(records: Sequence[Columns]) -> Columns:
    """One dict for each row, to columns."""
    return {name: [record.get(name) for record in records] for name in set().union(*records)}


def scatter(values: np.ndarray | float, rows: np.ndarray, count: int) -> np.ndarray:
    """Results for some rows, and NaN for the rest."""
    out = np.full(count, np.nan)
    out[rows] = values
    return out
