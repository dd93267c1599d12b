"""COPY ... FROM STDIN: the rows go into their table a batch at a time, within one transaction."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from typing import IO, Any

import pyarrow as pa

from .. import arrays, types
from ..errors import ServerError
from .options import CopyOptions
from .reading import read_rows

_CELLS = 1 << 18  # in a batch: some 20 MB of Python's strings, and enough to hide the cost of a statement
_WHOLE_NUMBERS = ("int2", "int4", "int8")
# DuckDB reads the text of these as PostgreSQL does. It would round 2.4 to an integer, and garble bytes and arrays.
_LEFT_TO_DUCKDB = ("text", "float4", "float8", "numeric", "json", "uuid")
_ZONED = re.compile(r"(.*:[\d.]+|[\d-]+ ) ?([+-][\d:]+|Z)")


def _castable(value: Any) -> Any:
    """Text that DuckDB casts to the column's type, so that every value of a column has one Arrow type."""
    if isinstance(value, list):
        return [_castable(item) for item in value]
    if isinstance(value, timedelta):
        return f"{value.days} days {value.seconds} seconds {value.microseconds} microseconds"
    return value if value is None or isinstance(value, bytes) else str(value)


def _parser(kind: types.Type) -> Callable[[str], Any]:
    if kind.name == "interval":
        return lambda text: text.replace(" +", " ")
    if kind.category == "D":  # DuckDB knows more spellings and nanoseconds, but would not drop a zone
        return lambda text: kind.parse(text) if _ZONED.fullmatch(text) else text
    return kind.parse


def _to_arrow(fields: Sequence, column: types.Column, is_binary: bool) -> pa.Array:
    kind = types.TYPES[column.oid]
    if not is_binary and kind.name in _LEFT_TO_DUCKDB:
        return pa.array(fields, pa.string())
    if not is_binary and kind.name in _WHOLE_NUMBERS:
        with suppress(pa.ArrowInvalid):
            return pa.array(fields, pa.string()).cast(pa.int64())
    read = kind.unpack if is_binary else _parser(kind)
    values = []
    for field in fields:
        try:
            values.append(None if field is None else read(field))
        except types.UNREADABLE:
            raise ServerError(
                f'The column "{column.name}" takes {kind.sql_name}, and COPY gave it {field[:40]!r}.',
                "22P03" if is_binary else "22P02",
            ) from None
    if kind.category == "A" and any(arrays.depth(value) > 1 for value in values):
        raise ServerError(f'The column "{column.name}" takes arrays of one dimension.')
    is_plain = isinstance(kind.example, int | float)
    return pa.array(values if is_plain else _castable(values))


@dataclass(frozen=True)
class Loader:
    columns: types.Columns
    options: CopyOptions
    insert: Callable[[pa.Table], object]

    def _batches(self, stream: IO[bytes]) -> Iterator[list[list]]:
        batch = []
        for row in read_rows(stream, self.options, [column.name for column in self.columns]):
            batch.append(row)
            if len(batch) * len(row) >= _CELLS:
                yield batch
                batch = []
        if batch:
            yield batch

    def load(self, stream: IO[bytes]) -> int:
        """Returns the number of rows."""
        is_binary = self.options.format == "binary"
        count = 0
        for batch in self._batches(stream):
            columns = [
                _to_arrow(fields, column, is_binary) for fields, column in zip(zip(*batch), self.columns)
            ]
            self.insert(pa.table(columns, names=[f"c{at}" for at in range(len(columns))]))
            count += len(batch)
        return count
