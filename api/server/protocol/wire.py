"""The messages of PostgreSQL's protocol: a letter, a length and a body."""

import socket
import struct
from collections.abc import Callable

from ..errors import ServerError

MOST_BYTES = 1 << 28  # in a message, once the client has logged in
_CHUNK = 1 << 16


class FatalError(ServerError):
    """It ends the connection."""


def text(value: str) -> bytes:
    return value.replace("\0", "").encode(errors="replace") + b"\0"


class Fields:
    """Reads a body from its start."""

    def __init__(self, body: bytes) -> None:
        self._body, self._at = body, 0

    def take(self, size: int) -> bytes:
        if not 0 <= size <= len(self._body) - self._at:
            raise ServerError("A message ends too soon.", "08P01")
        self._at += size
        return self._body[self._at - size : self._at]

    def number(self, code: str) -> int:
        return struct.unpack("!" + code, self.take(struct.calcsize(code)))[0]

    def numbers(self, code: str) -> list[int]:
        return [self.number(code) for _ in range(self.number("H"))]

    def text(self) -> str:
        return self.take(self._body.find(b"\0", self._at) - self._at + 1 or -1)[:-1].decode()

    def value(self) -> bytes | None:
        return None if (size := self.number("i")) < 0 else self.take(size)


class Wire:
    def __init__(self, connection: socket.socket) -> None:
        self.socket, self._out = connection, bytearray()
        # Until the login ends nothing is read ahead, or plain bytes could pass for encrypted ones.
        self._read_some: Callable[[int], bytes] = lambda size: self.socket.recv(size)

    def read_ahead(self) -> None:
        self._read_some = self.socket.makefile("rb", _CHUNK).read

    def _read(self, size: int) -> bytes:
        data = bytearray()
        while len(data) < size:  # memory grows with what arrives, not with what is announced
            if not (more := self._read_some(min(size - len(data), _CHUNK))):
                raise EOFError
            data += more
        return bytes(data)

    def receive(self, limit: int, has_letter: bool = True) -> tuple[bytes, bytes]:
        letter, size = self._read(has_letter), int.from_bytes(self._read(4))
        if not 4 <= size <= limit:
            raise FatalError(f"A message may have up to {limit:,} bytes, and this one has {size:,}.", "54000")
        return letter, self._read(size - 4)

    def send(self, letter: bytes, body: bytes = b"") -> None:
        self._out += letter + (len(body) + 4).to_bytes(4) + body
        if len(self._out) > _CHUNK:
            self.flush()

    def flush(self) -> None:
        data, self._out = self._out, bytearray()
        self.socket.sendall(data)

    def report(self, severity: str, state: str, message: str) -> None:
        fields = (f"S{severity}", f"V{severity}", f"C{state}", f"M{message}", "")
        self.send(b"N" if severity in ("NOTICE", "WARNING") else b"E", b"".join(map(text, fields)))
