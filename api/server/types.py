"""Values between DuckDB and the PostgreSQL protocol, in its text and binary formats."""

import json
import re
import struct
from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from typing import Any, NamedTuple
from uuid import UUID

_EPOCH, _MICROSECOND = datetime(2000, 1, 1), timedelta(microseconds=1)
TEXT, TEXT_ARRAY, _JSON = 25, 1009, 114
_CELL, _ESCAPE = re.compile(r'"(?:[^"\\]|\\.)*"|[^,]+', re.DOTALL), re.compile(r"\\(.)", re.DOTALL)


class Type(NamedTuple):
    show: Callable[[Any], str] = str
    parse: Callable[[str], Any] = str
    pack: Callable[[Any], bytes] | None = None
    unpack: Callable[[bytes], Any] | None = None


def _fixed(code: str, show: Callable[[Any], str], parse: Callable[[str], Any]) -> Type:
    layout = struct.Struct("!" + code)
    return Type(show, parse, layout.pack, lambda data: layout.unpack(data)[0])


def _float(value: float) -> str:
    return {"inf": "Infinity", "-inf": "-Infinity", "nan": "NaN"}.get(text := repr(value), text)


def _moment(epoch: datetime) -> Type:
    return Type(
        lambda value: (value.astimezone(UTC) if epoch.tzinfo else value).isoformat(" "),
        datetime.fromisoformat,
        lambda value: struct.pack("!q", (value - epoch) // _MICROSECOND),
        lambda data: epoch + struct.unpack("!q", data)[0] * _MICROSECOND,
    )


def _pack_numeric(value: Decimal | int) -> bytes:
    """Digits in base 10,000, after their count, the weight of the first, the sign and the scale."""
    whole, _, fraction = f"{Decimal(value).copy_abs():f}".partition(".")
    text = "0" * (-len(whole) % 4) + whole + fraction + "0" * (-len(fraction) % 4)
    digits = [int(text[i : i + 4]) for i in range(0, len(text), 4)]
    head = len(digits), (len(whole) - 1) // 4, 0x4000 * (value < 0), len(fraction)
    return struct.pack(f"!{4 + len(digits)}h", *head, *digits)


def _unpack_numeric(data: bytes) -> Decimal:
    count, weight, sign, _, *digits = struct.unpack(f"!{len(data) // 2}h", data)
    return Decimal(f"{'-' * bool(sign)}0{''.join(f'{d:04d}' for d in digits)}e{4 * (weight + 1 - count)}")


def _json(value: Any) -> str:
    def finite(x: Any) -> Any:
        if isinstance(x, dict):
            return {str(key): finite(item) for key, item in x.items()}
        if isinstance(x, list | tuple):
            return list(map(finite, x))
        return _float(x) if isinstance(x, float) and x - x != 0 else float(x) if isinstance(x, Decimal) else x

    return json.dumps(finite(value), default=str)


def _quote(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _unquote(cell: str) -> str:
    return _ESCAPE.sub(r"\1", cell[1:-1]) if cell[0] == '"' else cell


def _array(oid: int) -> Type:
    item = TYPES[oid]

    def show(values: list) -> str:
        cells = ("NULL" if x is None else _quote(x) if oid == TEXT else item.show(x) for x in values)
        return "{" + ",".join(cells) + "}"

    def parse(text: str) -> list:
        return [None if cell == "NULL" else item.parse(_unquote(cell)) for cell in _CELL.findall(text[1:-1])]

    def pack(values: list) -> bytes:
        assert item.pack is not None
        cells = (None if x is None else item.pack(x) for x in values)
        body = b"".join(
            b"\xff" * 4 if cell is None else struct.pack("!i", len(cell)) + cell for cell in cells
        )
        return struct.pack("!5i", 1, None in values, oid, len(values), 1) + body

    def unpack(data: bytes) -> list:
        assert item.unpack is not None
        values, at = list[Any](), 20
        while at < len(data):
            size, at = struct.unpack_from("!i", data, at)[0], at + 4
            values.append(None if size < 0 else item.unpack(data[at : at + size]))
            at += max(size, 0)
        return values

    return Type(show, parse, pack, unpack)


TYPES = {
    16: _fixed(
        "?", lambda value: "ft"[value], lambda text: text.lower() in ("t", "true", "1", "on", "y", "yes")
    ),
    17: Type(lambda value: "\\x" + value.hex(), lambda text: bytes.fromhex(text[2:]), bytes, bytes),
    **{oid: _fixed(code, str, int) for oid, code in ((20, "q"), (21, "h"), (23, "i"), (26, "I"))},
    **{oid: _fixed(code, _float, float) for oid, code in ((700, "f"), (701, "d"))},
    **dict.fromkeys(
        (0, 19, TEXT, 705, 1042, 1043), Type(str, str, lambda value: str(value).encode(), bytes.decode)
    ),
    _JSON: Type(_json, str, lambda value: _json(value).encode(), bytes.decode),
    1082: Type(
        date.isoformat,
        date.fromisoformat,
        lambda value: struct.pack("!i", (value - _EPOCH.date()).days),
        lambda data: _EPOCH.date() + timedelta(struct.unpack("!i", data)[0]),
    ),
    1114: _moment(_EPOCH),
    1184: _moment(_EPOCH.replace(tzinfo=UTC)),
    1700: Type(lambda value: f"{Decimal(value):f}", Decimal, _pack_numeric, _unpack_numeric),
    2950: Type(str, UUID, lambda value: value.bytes, lambda data: UUID(bytes=data)),
}
_ARRAYS = {16: 1000, 21: 1005, 23: 1007, 20: 1016, TEXT: TEXT_ARRAY, 700: 1021, 701: 1022}
TYPES |= {array: _array(item) for item, array in _ARRAYS.items()}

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
    **dict.fromkeys(("TIMESTAMP", "TIMESTAMP_S", "TIMESTAMP_MS", "TIMESTAMP_NS"), 1114),
    "TIMESTAMP WITH TIME ZONE": 1184,
    **dict.fromkeys(("DECIMAL", "HUGEINT", "UHUGEINT", "UBIGINT"), 1700),
    "UUID": 2950,
}


def oid_of(duckdb_type: str) -> int:
    """Structs and deeper lists travel as JSON, and any other type as text."""
    if duckdb_type.endswith("[]") and _OIDS.get(duckdb_type[:-2]) in _ARRAYS:
        return _ARRAYS[_OIDS[duckdb_type[:-2]]]
    if duckdb_type.endswith("]") or duckdb_type.startswith(("STRUCT", "MAP")):
        return _JSON
    return _OIDS.get(duckdb_type.partition("(")[0], TEXT)


def decode(oid: int, binary: bool, data: bytes) -> Any:
    kind = TYPES.get(oid, Type())
    if not binary:
        return kind.parse(data.decode())
    if kind.unpack is None:
        raise ValueError(f"A parameter of type {oid} must be sent as text.")
    return kind.unpack(data)
