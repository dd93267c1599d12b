"""The messages between a client that has logged in and its session."""

import io
import struct
from collections.abc import Callable
from functools import partial
from itertools import islice

from ...messages import sentence
from .. import types
from ..binding import Given
from ..commands import split
from ..copy.loading import Loader
from ..copy.options import CopyOptions
from ..copy.writing import Writer
from ..errors import ServerError, state_of
from ..results import Result
from ..session import Session
from .incoming import Incoming
from .wire import MOST_BYTES, FatalError, Fields, Wire, text

_OF_COPY = b"dcf"  # outside a COPY these are ignored, as a client sends on after one has failed


def _formats(codes: list[int], count: int) -> list[int]:
    """1 is binary. One code stands for every value."""
    if len(codes) not in (0, 1, count):
        raise ServerError(f"A message has {len(codes)} formats for {count} values.", "08P01")
    return codes if len(codes) == count else (codes or [0]) * count


def _copy_layout(options: CopyOptions, width: int) -> bytes:
    is_binary = options.format == "binary"
    return struct.pack(f"!bH{width}h", is_binary, width, *[is_binary] * width)


class Conversation:
    def __init__(self, wire: Wire, session: Session) -> None:
        self._wire = wire
        self._session = session
        self._is_skipping = False  # from an error until the next Sync
        self._reported: dict[str, str] = {}
        self._to_describe: str | None = None  # a portal, whose description waits for the next message
        self._handlers: dict[bytes, Callable[[Fields], None]] = {
            b"Q": self._query,
            b"P": self._parse,
            b"B": self._bind,
            b"D": self._describe,
            b"E": self._execute,
            b"C": self._close,
        }

    def run(self, key: bytes) -> None:
        self._wire.read_ahead()
        self._wire.send(b"R", bytes(4))
        self._wire.send(b"K", key)
        self._ready()
        while True:
            letter, body = self._wire.receive(MOST_BYTES)
            if letter == b"X":
                return
            if letter not in _OF_COPY:
                self._answer(letter, body)

    def _answer(self, letter: bytes, body: bytes) -> None:
        if letter not in b"QPBDECSH":
            raise FatalError(f"The message {letter!r} is not supported.", "08P01")
        if self._to_describe is not None:
            name, self._to_describe = self._to_describe, None
            is_about_to_run = letter == b"E" and body.startswith(text(name))
            self._attempt(partial(self._describe_portal, name, is_about_to_run))
        if letter in self._handlers and not self._is_skipping:
            self._attempt(partial(self._handlers[letter], Fields(body)))
        if letter in b"SQ":
            self._attempt(self._session.end_batch)
            self._ready()
        elif letter == b"H":
            self._wire.flush()

    def _attempt(self, step: Callable[[], None]) -> None:
        try:
            step()
        except (ConnectionError, EOFError, FatalError):
            raise
        except Exception as error:
            self._send_notes()
            self._wire.report("ERROR", state_of(error), sentence(error))
            self._wire.flush()
            self._session.transaction.fail()
            self._is_skipping = True

    def _ready(self) -> None:
        self._is_skipping = False
        for name, value in self._session.settings.reported().items() - self._reported.items():
            self._wire.send(b"S", text(name) + text(value))
            self._reported[name] = value
        self._wire.send(b"Z", self._session.transaction.status)
        self._wire.flush()

    def _send_notes(self) -> None:
        for message in self._session.take_notes():
            self._wire.report("NOTICE", "00000", message)

    def _send_columns(self, columns: types.Columns, codes: list[int]) -> None:
        if not columns:
            self._wire.send(b"n")
            return
        described = (
            text(name) + struct.pack("!IhIhih", 0, 0, oid, types.TYPES[oid].size, modifier, code)
            for (name, oid, modifier), code in zip(columns, _formats(codes, len(columns)))
        )
        self._wire.send(b"T", len(columns).to_bytes(2) + b"".join(described))

    def _send_rows(self, result: Result, codes: list[int], limit: int) -> int:
        encode = types.row_encoder(result.columns, _formats(codes, len(result.columns)))
        count = 0
        for row in islice(result.rows, limit or None):
            self._wire.send(b"D", encode(row))
            count += 1
        return count

    def _copy_out(self, result: Result, options: CopyOptions) -> int:
        self._wire.send(b"H", _copy_layout(options, len(result.columns)))
        writer = Writer(result.columns, options)
        for data in writer.messages(result.rows):
            self._wire.send(b"d", data)
        self._wire.send(b"c")
        return writer.count

    def _copy_in(self, loader: Loader) -> int:
        self._wire.send(b"G", _copy_layout(loader.options, len(loader.columns)))
        self._wire.flush()
        incoming = Incoming(self._wire)
        count = loader.load(io.BufferedReader(incoming))
        incoming.drain()
        return count

    def _carry_out(self, result: Result, codes: list[int], limit: int = 0) -> None:
        is_suspended = False
        if result.copy_in:
            count = self._copy_in(result.copy_in)
        elif result.copy_out:
            count = self._copy_out(result, result.copy_out)
        else:
            count = self._send_rows(result, codes, limit)
            is_suspended = 0 < limit == count
        self._send_notes()
        if is_suspended:
            self._wire.send(b"s")
        elif result.tag:
            self._wire.send(b"C", text(result.tag.replace("{}", str(count))))
        else:
            self._wire.send(b"I")

    def _query(self, fields: Fields) -> None:
        statements = split(fields.text())
        for sql in statements or [""]:
            result = self._session.execute(sql, [], is_alone=len(statements) == 1)
            if result.row_columns:
                self._send_columns(result.row_columns, [result.binary])
            self._carry_out(result, [result.binary])

    def _parse(self, fields: Fields) -> None:
        name = fields.text()
        sql = fields.text()
        self._session.prepare(name, sql, oids=fields.numbers("I"))
        self._wire.send(b"1")

    def _bind(self, fields: Fields) -> None:
        name = fields.text()
        statement = self._session.statement(fields.text())
        codes = fields.numbers("h")
        data = [fields.value() for _ in range(fields.number("H"))]
        given = list(map(Given, data, _formats(codes, len(data))))
        self._session.bind(name, statement, given, formats=fields.numbers("h"))
        self._wire.send(b"2")

    def _describe_portal(self, name: str, is_about_to_run: bool) -> None:
        """Running it first gives the exact columns, and saves planning it twice."""
        portal = self._session.portal(name)
        if is_about_to_run:
            self._session.open(portal)
        self._send_columns(self._session.describe_portal(portal), portal.formats)

    def _describe(self, fields: Fields) -> None:
        if fields.take(1) == b"P":
            self._to_describe = fields.text()
            return
        statement = self._session.statement(fields.text())
        self._session.describe(statement)
        count = len(statement.oids)
        self._wire.send(b"t", struct.pack(f"!H{count}I", count, *statement.oids))
        self._send_columns(statement.columns or [], [])

    def _execute(self, fields: Fields) -> None:
        portal = self._session.portal(fields.text())
        limit = max(fields.number("i"), 0)
        self._carry_out(self._session.open(portal), portal.formats, limit)

    def _close(self, fields: Fields) -> None:
        named = self._session.portals if fields.take(1) == b"P" else self._session.statements
        named.pop(fields.text(), None)
        self._wire.send(b"3")
