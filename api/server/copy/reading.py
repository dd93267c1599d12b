"""The bytes of COPY ... FROM STDIN to rows of fields. A field is text or bytes, or None for NULL."""

import io
import re
from collections.abc import Iterator
from typing import IO

from ..errors import ServerError
from ..words import unescaped
from .options import SIGNATURE, CopyOptions

_END_MARK = "\\."


def _malformed(problem: str) -> ServerError:
    return ServerError(f"The data of COPY {problem}.", "22P04")


class _TextFormat:
    def __init__(self, options: CopyOptions) -> None:
        self._delimiter = options.delimiter
        self._null = options.null
        self._field = re.compile(rf"((?:[^\\{re.escape(options.delimiter)}]|\\.)*+).", re.DOTALL)

    def continues(self, line: str, _: bool) -> bool:
        """Whether the end of this line is escaped."""
        if "\\" not in line[-2:]:
            return False
        text = line[:-1] if line[-1] in "\r\n" else line
        return (len(text) - len(text.rstrip("\\"))) % 2 == 1

    def fields(self, record: str) -> list:
        null = self._null
        if "\\" not in record:
            return [None if field == null else field for field in record.split(self._delimiter)]
        fields = self._field.findall(record + self._delimiter)
        return [None if field == null else unescaped(field) for field in fields]


class _CsvFormat:
    def __init__(self, options: CopyOptions, names: list[str]) -> None:
        self._options = options
        quote, escape, delimiter = map(re.escape, (options.quote, options.escape, options.delimiter))
        escaped = f"{escape}([{quote}{escape}])"
        self._escaped = re.compile(escaped)
        # A field may have several parts in quotes, as in a"b,c"d.
        quoted = f"{quote}(?:{escape}[{quote}{escape}]|[^{quote}])*+{quote}"
        self._quoted = re.compile(quoted)
        self._field = re.compile(f"((?:[^{quote}{delimiter}]++|{quoted})*+){delimiter}")
        self._force_null = self._places(options.force_null, names)
        self._force_not_null = self._places(options.force_not_null, names)

    @staticmethod
    def _places(wanted: list[str], names: list[str]) -> list[int]:
        if wanted == ["*"]:
            return list(range(len(names)))
        lowered = [name.lower() for name in names]
        for name in wanted:
            if name.lower() not in lowered:
                raise ServerError(f'The column "{name}" is not among those of COPY.', "42P10")
        return [lowered.index(name.lower()) for name in wanted]

    def continues(self, line: str, starts_in_quotes: bool) -> bool:
        """Whether this line ends within quotes."""
        quote = self._options.quote
        if quote not in line:
            return starts_in_quotes
        return quote in self._quoted.sub("", quote * starts_in_quotes + line)

    def _unquoted(self, field: str) -> str:
        if self._options.quote not in field:
            return field
        return self._quoted.sub(lambda part: self._escaped.sub(r"\1", part[0][1:-1]), field)

    def fields(self, record: str) -> list:
        quote, delimiter, null = self._options.quote, self._options.delimiter, self._options.null
        raw = self._field.findall(record + delimiter) if quote in record else record.split(delimiter)
        fields = [None if field == null and quote not in field else self._unquoted(field) for field in raw]
        for at in self._force_null:
            if fields[at : at + 1] == [null]:
                fields[at] = None
        for at in self._force_not_null:
            if raw[at : at + 1] == [null]:
                fields[at] = null
        return fields


def _records(lines: Iterator[str], form: _TextFormat | _CsvFormat) -> Iterator[str]:
    """Without their endings. A record may run over several lines."""
    pending: list[str] = []
    usual_ending = ""
    for line in lines:
        if form.continues(line, bool(pending)):
            pending.append(line)
            continue
        text = line.rstrip("\r\n")
        if text == _END_MARK and not pending:
            return
        ending = line[len(text) :]
        usual_ending = usual_ending or ending
        if ending not in ("", usual_ending):
            raise _malformed("has lines that end in different ways, or a bare carriage return in a field")
        yield "".join([*pending, text]) if pending else text
        pending.clear()
    if pending:
        raise _malformed("ends within a field")


def _text_rows(stream: IO[bytes], options: CopyOptions, names: list[str]) -> Iterator[list]:
    form = _CsvFormat(options, names) if options.format == "csv" else _TextFormat(options)
    lines = io.TextIOWrapper(stream, options.encoding, newline="")
    try:
        records = _records(lines, form)
        if options.has_header:
            header = form.fields(next(records, ""))
            if options.header_must_match and header != names:
                raise _malformed(f"has a header that is not {', '.join(names)}")
        yield from map(form.fields, records)
    except UnicodeError:
        raise ServerError(f"The data of COPY is not valid {options.encoding}.", "22021") from None


def _binary_rows(stream: IO[bytes]) -> Iterator[list]:
    def take(size: int) -> bytes:
        data = stream.read(size)
        if len(data) < size:
            raise _malformed("ends within a row")
        return data

    def field() -> bytes | None:
        size = int.from_bytes(take(4), signed=True)
        return None if size < 0 else take(size)

    if stream.read(len(SIGNATURE)) != SIGNATURE:
        raise _malformed("does not begin as the binary format does")
    take(4)  # flags
    field()  # an extension
    while start := stream.read(2):
        width = int.from_bytes(start, signed=True)
        if width == -1:
            if stream.read(1):
                raise _malformed("goes on after its end")
            return
        yield [field() for _ in range(width)]


def read_rows(stream: IO[bytes], options: CopyOptions, names: list[str]) -> Iterator[list]:
    rows = _binary_rows(stream) if options.format == "binary" else _text_rows(stream, options, names)
    for number, row in enumerate(rows, 1):
        if len(row) != len(names):
            raise _malformed(f"has {len(row)} fields in row {number:,}, for {len(names)} columns")
        yield row
