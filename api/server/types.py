"""PostgreSQL's types, and values in their text and binary formats."""

import json
import re
import struct
from collections.abc import Callable
from datetime import UTC, datetime, time, timedelta
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple
from uuid import UUID

from . import arrays
from . import values as v
from .errors import ServerError

TEXT, TEXT_ARRAY, JSON, _NUMERIC = 25, 1009, 114, 1700
BIGINT = 20
# What a type's parse or unpack raises.
UNREADABLE = (ValueError, ArithmeticError, struct.error, RecursionError)
_NULL = b"\xff" * 4


class Type(NamedTuple):
    name: str
    sql_name: str
    category: str  # PostgreSQL's letter
    size: int
    example: Any
    show: Callable[[Any], str] = str
    parse: Callable[[str], Any] = str
    pack: Callable[[Any], bytes] = lambda value: str(value).encode()
    unpack: Callable[[bytes], Any] = bytes.decode


class Column(NamedTuple):
    name: str
    oid: int
    modifier: int  # a decimal's precision and scale


Columns = list[Column]


def _number(name: str, sql_name: str, code: str, example: Any) -> Type:
    layout = struct.Struct("!" + code)
    kind = type(example)
    return Type(
        name,
        sql_name,
        "N",
        layout.size,
        example,
        show=v.show_float if kind is float else str,
        parse={"f": v.parse_single, "d": float}.get(code, v.parse_integer),
        pack=lambda x: layout.pack(kind(x)),
        unpack=lambda data: layout.unpack(data)[0],
    )


def _json(value: Any) -> str:
    def finite(x: Any) -> Any:
        if isinstance(x, dict):
            return {str(key): finite(item) for key, item in x.items()}
        if isinstance(x, bytes):  # as DuckDB reads them back
            return "".join(f"\\x{byte:02X}" for byte in x)
        if isinstance(x, list | tuple):
            return list(map(finite, x))
        return (
            v.show_float(x)
            if isinstance(x, float) and x - x != 0
            else float(x)
            if isinstance(x, Decimal)
            else x
        )

    return json.dumps(finite(value), default=str)


def _array(oid: int) -> Type:
    item = TYPES[oid]
    return Type(
        f"_{item.name}",
        f"{item.sql_name}[]",
        "A",
        -1,
        [item.example],
        show=partial(arrays.show, show_item=item.show),
        parse=partial(arrays.parse, parse_item=item.parse),
        pack=partial(arrays.pack, oid=oid, pack_item=item.pack),
        unpack=partial(arrays.unpack, unpack_item=item.unpack),
    )


_DAY = datetime(2000, 1, 1)
_TEXTS = {
    18: "char",
    19: "name",
    22: "int2vector",
    TEXT: "text",
    705: "unknown",
    1042: "bpchar",
    1043: "varchar",
    0: "unknown",
}
_SQL_NAMES = {"char": '"char"', "bpchar": "character", "varchar": "character varying"}
TYPES = {
    **{oid: Type(name, _SQL_NAMES.get(name, name), "S", -1, "") for oid, name in _TEXTS.items()},
    16: Type("bool", "boolean", "B", 1, True, lambda x: "ft"[x], v.parse_boolean, lambda x: bytes([x]), any),
    17: Type(
        "bytea",
        "bytea",
        "U",
        -1,
        b"",
        lambda x: "\\x" + x.hex(),
        v.parse_bytes,
        bytes,
        bytes,
    ),
    20: _number("int8", "bigint", "q", 2**32),
    21: _number("int2", "smallint", "h", 1),
    23: _number("int4", "integer", "i", 1),
    26: _number("oid", "oid", "I", 1),
    700: _number("float4", "real", "f", 0.5),
    701: _number("float8", "double precision", "d", 0.5),
    JSON: Type("json", "json", "U", -1, None, _json, str, lambda x: _json(x).encode()),
    1082: Type("date", "date", "D", 4, _DAY.date(), str, v.parse_date, v.pack_date, v.unpack_date),
    1083: Type(
        "time", "time without time zone", "D", 8, time(), str, v.parse_time, v.pack_time, v.unpack_time
    ),
    1114: Type(
        "timestamp",
        "timestamp without time zone",
        "D",
        8,
        _DAY,
        str,
        v.parse_local,
        v.pack_moment,
        v.unpack_local,
    ),
    1184: Type(
        "timestamptz",
        "timestamp with time zone",
        "D",
        8,
        _DAY.replace(tzinfo=UTC),
        str,
        v.parse_moment,
        v.pack_moment,
        v.unpack_moment,
    ),
    1186: Type(
        "interval",
        "interval",
        "T",
        16,
        timedelta(1),
        v.show_interval,
        str,
        v.pack_interval,
        v.unpack_interval,
    ),
    _NUMERIC: Type(
        "numeric",
        "numeric",
        "N",
        -1,
        Decimal("0.5"),
        v.show_numeric,
        v.parse_numeric,
        v.pack_numeric,
        v.unpack_numeric,
    ),
    2950: Type(
        "uuid", "uuid", "U", 16, UUID(int=0), str, UUID, lambda x: UUID(str(x)).bytes, lambda x: UUID(bytes=x)
    ),
}
ARRAYS = {
    16: 1000,
    17: 1001,
    21: 1005,
    23: 1007,
    20: 1016,
    TEXT: TEXT_ARRAY,
    700: 1021,
    701: 1022,
    26: 1028,
    1043: 1015,
}
# Parameters may be arrays of these too. As results, such lists travel as JSON.
_OTHER_ARRAYS = {19: 1003, 1082: 1182, 1114: 1115, 1184: 1185, _NUMERIC: 1231, 2950: 2951}
ARRAY_OF = ARRAYS | _OTHER_ARRAYS
ELEMENTS = {array: item for item, array in ARRAY_OF.items()}
TYPES |= {array: _array(item) for array, item in ELEMENTS.items()}

_OIDS = {
    "BOOLEAN": 16,
    "BLOB": 17,
    **dict.fromkeys(("BIGINT", "UINTEGER"), 20),
    **dict.fromkeys(("TINYINT", "UTINYINT", "SMALLINT"), 21),
    **dict.fromkeys(("INTEGER", "USMALLINT"), 23),
    "FLOAT": 700,
    "DOUBLE": 701,
    "VARCHAR": TEXT,
    "DATE": 1082,
    "TIME": 1083,
    "INTERVAL": 1186,
    **dict.fromkeys(("TIMESTAMP", "TIMESTAMP_S", "TIMESTAMP_MS", "TIMESTAMP_NS"), 1114),
    "TIMESTAMP WITH TIME ZONE": 1184,
    **dict.fromkeys(("DECIMAL", "HUGEINT", "UHUGEINT", "UBIGINT"), 1700),
    "UUID": 2950,
}


def _oid_of(duckdb_type: str) -> int:
    """Structs and deeper lists travel as JSON, and any other type as text."""
    if duckdb_type == '"NULL"[]':  # an empty list, or one of NULLs
        return TEXT_ARRAY
    if duckdb_type.endswith("[]") and _OIDS.get(duckdb_type[:-2]) in ARRAYS:
        return ARRAYS[_OIDS[duckdb_type[:-2]]]
    if duckdb_type.endswith("]") or duckdb_type.startswith(("STRUCT", "MAP")):
        return JSON
    return _OIDS.get(duckdb_type.partition("(")[0], TEXT)


def column(name: str, duckdb_type: str) -> Column:
    sizes = re.fullmatch(r"DECIMAL\((\d+), ?(\d+)\)", duckdb_type)
    return Column(name, _oid_of(duckdb_type), (int(sizes[1]) << 16 | int(sizes[2])) + 4 if sizes else -1)


def can_stand_for(found: Columns, promised: Columns) -> bool:
    """A parameter's value can change a column's type from the one that was described, as when it is NULL."""

    def fits(own: Type, other: Type) -> bool:
        loses_fraction = isinstance(other.example, int) and not isinstance(own.example, int)
        loses_fraction |= (own.name, other.name) == ("float8", "float4")
        return (
            own.name == "int4"
            or other.category == "S"
            or (own.category == other.category and not loses_fraction)
        )

    return len(found) == len(promised) and all(
        fits(TYPES[a.oid], TYPES[b.oid]) for a, b in zip(found, promised)
    )


def decode(oid: int, binary: int, data: bytes) -> Any:
    if binary and oid not in TYPES:
        raise ServerError(f"A parameter of type {oid} must be sent as text.")
    kind = TYPES.get(oid, TYPES[0])
    try:
        return kind.unpack(data) if binary else kind.parse(data.decode())
    except UNREADABLE:
        state = "22P03" if binary else "22P02"
        raise ServerError(f"A parameter is not a valid {kind.sql_name}.", state) from None


def row_encoder(columns: Columns, formats: list[int]) -> Callable[[tuple], bytes]:
    def writer(kind: Type, binary: int) -> Callable[[Any], bytes]:
        return kind.pack if binary else lambda value: kind.show(value).encode()

    writers, count = (
        [writer(TYPES[own.oid], code) for own, code in zip(columns, formats)],
        len(columns).to_bytes(2),
    )

    def encode(row: tuple) -> bytes:
        cells = (None if value is None else write(value) for write, value in zip(writers, row))
        return count + b"".join([_NULL if cell is None else len(cell).to_bytes(4) + cell for cell in cells])

    return encode
