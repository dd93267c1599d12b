"""COPY ... TO STDOUT, in PostgreSQL's text, CSV and binary formats."""

import struct
from collections.abc import Callable

from .. import types
from ..results import Result
from .wire import Wire

_SIGNATURE = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_ESCAPES = {"\\": "\\\\", "\n": "\\n", "\r": "\\r", "\t": "\\t"}


def _line_writer(options: dict[str, str]) -> Callable[[list[str | None]], bytes]:
    is_csv, quote = options.get("format") == "csv", options.get("quote", '"')
    delimiter, null = (
        options.get("delimiter", "," if is_csv else "\t"),
        options.get("null", "" if is_csv else "\\N"),
    )
    escapes, special = str.maketrans({delimiter: "\\" + delimiter} | _ESCAPES), {delimiter, quote, "\n", "\r"}

    def cell(value: str | None) -> str:
        if value is None or not is_csv:
            return null if value is None else value.translate(escapes)
        is_plain = value not in (null, "\\.") and special.isdisjoint(value)
        return value if is_plain else quote + value.replace(quote, 2 * quote) + quote

    return lambda values: (delimiter.join(map(cell, values)) + "\n").encode()


def send_copy(wire: Wire, result: Result) -> int:
    """Returns the number of rows."""
    options, width, count = result.copy_options or {}, len(result.columns), 0
    is_binary = options.get("format") == "binary"
    wire.send(b"H", struct.pack(f"!bH{width}h", is_binary, width, *[is_binary] * width))
    if is_binary:
        encode, start = types.row_encoder(result.columns, [1] * width), _SIGNATURE
        for count, row in enumerate(result.rows, 1):  # noqa: B007
            wire.send(b"d", start + encode(row))
            start = b""
        wire.send(b"d", start + b"\xff\xff")
    else:
        line, shows = _line_writer(options), [types.TYPES[column.oid].show for column in result.columns]
        if options.get("header", "false") not in ("false", "off", "0"):
            wire.send(b"d", line([column.name for column in result.columns]))
        for count, row in enumerate(result.rows, 1):  # noqa: B007
            wire.send(b"d", line([None if value is None else show(value) for show, value in zip(shows, row)]))
    wire.send(b"c")
    return count
