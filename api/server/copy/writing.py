"""Rows to the bytes of COPY ... TO STDOUT."""

from collections.abc import Callable, Iterable, Iterator

from .. import types
from .options import SIGNATURE, CopyOptions

_ESCAPES = {"\\": "\\\\", "\n": "\\n", "\r": "\\r", "\t": "\\t"}
_BINARY_START = SIGNATURE + bytes(8)  # no flags and no extension
_BINARY_END = b"\xff\xff"


def _text_cell(options: CopyOptions) -> Callable[[str], str]:
    escapes = str.maketrans({options.delimiter: "\\" + options.delimiter} | _ESCAPES)
    return lambda value: value.translate(escapes)


def _csv_cell(options: CopyOptions) -> Callable[[str], str]:
    quote, escape = options.quote, options.escape
    special = {options.delimiter, quote, "\n", "\r"}
    escapes = str.maketrans({quote: escape + quote, escape: escape + escape})

    def cell(value: str) -> str:
        is_plain = value not in (options.null, "\\.") and special.isdisjoint(value)
        return value if is_plain else quote + value.translate(escapes) + quote

    return cell


class Writer:
    def __init__(self, columns: types.Columns, options: CopyOptions) -> None:
        self._columns = columns
        self._options = options
        self.count = 0  # of the rows so far

    def _binary(self, rows: Iterable[tuple]) -> Iterator[bytes]:
        encode = types.row_encoder(self._columns, [1] * len(self._columns))
        start = _BINARY_START  # drivers expect it in one message with the first row
        for row in rows:
            self.count += 1
            yield start + encode(row)
            start = b""
        yield start + _BINARY_END

    def _lines(self, rows: Iterable[tuple]) -> Iterator[list[str]]:
        cell = (_csv_cell if self._options.format == "csv" else _text_cell)(self._options)
        shows = [types.TYPES[column.oid].show for column in self._columns]
        null = self._options.null
        if self._options.has_header:
            yield [cell(column.name) for column in self._columns]
        for row in rows:
            self.count += 1
            yield [null if value is None else cell(show(value)) for show, value in zip(shows, row)]

    def messages(self, rows: Iterable[tuple]) -> Iterator[bytes]:
        options = self._options
        if options.format == "binary":
            return self._binary(rows)
        return ((options.delimiter.join(line) + "\n").encode(options.encoding) for line in self._lines(rows))
