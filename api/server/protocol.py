"""buenavista's PostgreSQL server, with what it lacks for real clients: typed and NULL parameters, error codes,
cancelling, several statements in one query, and no work or memory for a client that has not logged in."""

import hashlib
import hmac
import io
import re
import secrets
import select
import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import duckdb
from buenavista import postgres

from ..messages import sentence
from . import catalog, types
from .session import RefusedError, Result, Session, split

USER = "duckfdr"
_STARTUP, _CANCEL, _ENCRYPTION = 3, 80877102, (80877103, 80877104)
_MAX_GREETING, _MAX_MESSAGE = 10_000, 1 << 28
_GOODBYE = b"X\0\0\0\4"
_CODES: list[tuple[Any, str]] = [
    ((RefusedError, duckdb.PermissionException), "42501"),
    (duckdb.InterruptException, "57014"),
    (duckdb.ParserException, "42601"),
    ((duckdb.CatalogException, duckdb.BinderException), "42000"),
    (Exception, "22000"),
]
# Our results name their types by oid, beside buenavista's own keys.
postgres.BVTYPE_TO_PGTYPE |= {oid: (oid, kind.show, kind.pack) for oid, kind in types.TYPES.items()}


class _Context(postgres.BVContext):
    client: socket.socket

    def has_hung_up(self) -> bool:
        try:
            if hasattr(select, "POLLRDHUP"):  # on Linux, which sees the end behind unread bytes
                (watch := select.poll()).register(self.client, select.POLLRDHUP)
                return bool(watch.poll(0))
            return self.client.recv(6, socket.MSG_PEEK | socket.MSG_DONTWAIT) in (b"", _GOODBYE)
        except (OSError, ValueError) as error:
            return not isinstance(error, BlockingIOError)

    def transaction_status(self) -> bytes:
        return b"E" if self.session.failed else b"T" if self.session.in_transaction() else b"I"

    def close_statement(self, name: str) -> None:
        self.stmts.pop(name, None)

    def close_portal(self, name: str) -> None:
        self.portals.pop(name, None)
        self.result_cache.pop(name, None)


class _Handler(postgres.BuenaVistaHandler):
    wbufsize = 1 << 16

    def _send(self, code: bytes, body: bytes = b"") -> None:
        self.wfile.write(code + struct.pack("!i", len(body) + 4) + body)

    def _error(self, severity: str, code: str, message: str) -> None:
        fields = {"S": severity, "V": severity, "C": code, "M": message.replace("\0", "")}
        self._send(
            b"E", "".join(f"{key}{text}\0" for key, text in fields.items()).encode(errors="replace") + b"\0"
        )

    def _receive(self, limit: int, typed: bool = True) -> tuple[bytes, bytes]:
        self.wfile.flush()
        code = self.rfile.read(1) if typed else b""
        (size,) = struct.unpack("!I", self.rfile.read(4))
        if not 4 <= size <= limit or len(body := self.rfile.read(size - 4)) < size - 4:
            raise EOFError
        return code, body

    def _log_in(self) -> _Context | None:
        self.request.settimeout(30)
        while (
            code := struct.unpack_from("!I", body := self._receive(_MAX_GREETING, False)[1])[0]
        ) in _ENCRYPTION:
            self.wfile.write(b"N")
        if code == _CANCEL and (other := self.server.ctxts.get(struct.unpack("!II", body[4:]))):
            other.session.interrupt()
        if code >> 16 != _STARTUP:
            return None
        if code & 0xFFFF:
            self._send(b"v", struct.pack("!ii", _STARTUP << 16, 0))
        fields, salt = body[4:].decode().split("\0"), secrets.token_bytes(4)
        self._send(b"R", struct.pack("!i", 5) + salt)
        stored = hashlib.md5((self.server.password + USER).encode()).hexdigest()
        wanted = f"md5{hashlib.md5(stored.encode() + salt).hexdigest()}\0".encode()
        given, user = self._receive(_MAX_GREETING)[1], dict(zip(fields[::2], fields[1::2])).get("user")
        if not hmac.compare_digest(given, wanted) or user != USER:
            self._error("FATAL", "28P01", f'password authentication failed for user "{user}"')
            return None
        self.request.settimeout(None)
        ctx = _Context(self.server.new_session(), None, {})
        ctx.secret_key, ctx.client = secrets.randbits(32), self.request
        self.send_authentication_ok()
        self.send_parameter_status(catalog.SETTINGS)
        self.send_backend_key_data(ctx)
        self.send_ready_for_query(ctx)
        return ctx

    def handle(self) -> None:
        self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        with suppress(EOFError, OSError, struct.error, UnicodeError):
            if (ctx := self._log_in()) is None:
                return
            self.server.ctxts[key := (ctx.process_id, ctx.secret_key)] = ctx
            try:
                while (message := self._receive(_MAX_MESSAGE))[0] != b"X":
                    self._answer(ctx, *message)
            finally:
                del self.server.ctxts[key]
                ctx.session.close()

    def finish(self) -> None:
        with suppress(OSError):
            super().finish()

    def _answer(self, ctx: _Context, code: bytes, body: bytes) -> None:
        handlers: dict[bytes, Callable[[_Context, bytes], None]] = {
            b"Q": self.handle_query,
            b"P": self.handle_parse,
            b"B": self.handle_bind,
            b"D": self.handle_describe,
            b"E": self.handle_execute,
            b"C": self.handle_close,
        }
        try:
            if code not in b"SH" and not ctx.has_error:  # after an error, all is skipped until a Sync
                handlers[code](ctx, body)
        except ConnectionError:
            raise
        except Exception as error:
            self._error(
                "ERROR", next(state for kind, state in _CODES if isinstance(error, kind)), sentence(error)
            )
            ctx.has_error, ctx.session.failed = True, ctx.session.in_transaction()
        if code in b"SQ":
            ctx.sync()
            if not ctx.session.in_transaction():
                ctx.result_cache.clear()
            self.send_ready_for_query(ctx)

    def _finish(self, result: Result, limit: int = 0) -> bool:
        """Send rows and the closing message. False if `limit` may have left some."""
        count = self.send_data_rows(result, limit) if result.has_results() else 0
        if 0 < limit == count:
            self.send_portal_suspend()
        elif result.status():
            self.send_command_complete(
                f"SELECT {count}\0" if result.has_results() else f"{result.status()}\0"
            )
        else:
            self._send(b"I")
        return not 0 < limit == count

    def handle_query(self, ctx: _Context, payload: bytes) -> None:
        for sql in split(payload[:-1].decode()) or [""]:
            if (result := ctx.execute_sql(sql)).has_results():
                self.send_row_description(result)
            self._finish(result)

    def handle_bind(self, ctx: _Context, payload: bytes) -> None:
        portal, statement, rest = payload.split(b"\0", 2)
        buffer, (sql, oids), values = postgres.BVBuffer(io.BytesIO(rest)), ctx.stmts[statement.decode()], []
        formats = [buffer.read_int16() for _ in range(buffer.read_int16())] or [0]
        for i in range(buffer.read_int16()):
            size, oid = buffer.read_int32(), oids[i] if i < len(oids) else 0
            if not oid and re.search(
                rf"(?i)\b(any|all) *\( *\${i + 1} *\)", sql
            ):  # psycopg leaves a list untyped
                oid = types.TEXT_ARRAY
            binary = bool(formats[i % len(formats)])
            values.append(None if size < 0 else types.decode(oid, binary, buffer.read_bytes(size)))
        ctx.close_portal(portal.decode())
        wanted = [buffer.read_int16() for _ in range(buffer.read_int16())]
        ctx.add_portal(portal.decode(), statement.decode(), values, wanted)
        self.send_bind_complete()

    def handle_describe(self, ctx: _Context, payload: bytes) -> None:
        name = payload[1:-1].decode()
        if payload[:1] == b"P":
            result = ctx.result_cache.get(name) or ctx.describe_portal(name)
        else:
            sql, oids = ctx.stmts[name]
            count = max(len(oids), ctx.session.parameters(sql))
            result = ctx.session.execute_sql(sql, [None] * count, describe=True)
            self.send_paramter_description([oid or types.TEXT for oid in [*oids, *[0] * count][:count]])
        if result.has_results():
            self.send_row_description(result)
        else:
            self._send(b"n")

    def handle_execute(self, ctx: _Context, payload: bytes) -> None:
        portal = payload[:-5].decode()
        if not self._finish(result := ctx.execute_portal(portal), *struct.unpack("!i", payload[-4:])):
            ctx.result_cache[portal] = result


class Server(postgres.BuenaVistaServer):
    daemon_threads, request_queue_size = True, 64

    def __init__(self, address: tuple[str, int], password: str, new_session: Callable[[], Session]) -> None:
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        super().__init__(address, None)
        self.RequestHandlerClass, self.password, self.new_session = _Handler, password, new_session

    def service_actions(self) -> None:
        """Twice a second, stop the queries of clients that have gone."""
        for ctx in list(self.ctxts.values()):
            if ctx.has_hung_up():
                ctx.session.interrupt()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return True  # the address that was bound decides who can connect
