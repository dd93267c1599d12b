"""The data that a client sends for COPY ... FROM STDIN, as a file."""

import io
from typing import Any

from ..errors import ServerError
from .wire import MOST_BYTES, FatalError, Fields, Wire


class Incoming(io.RawIOBase):
    def __init__(self, wire: Wire) -> None:
        self._wire = wire
        self._unread = memoryview(b"")
        self._is_done = False

    def readable(self) -> bool:
        return True

    def _receive(self) -> None:
        letter, body = self._wire.receive(MOST_BYTES)
        if letter == b"d":
            self._unread = memoryview(body)
        elif letter == b"c":
            self._is_done = True
        elif letter == b"f":
            raise ServerError(f"The client gave up its COPY: {Fields(body).text()}", "57014")
        elif letter not in b"HS":  # a driver sends Flush or Sync before it knows that a COPY has begun
            raise FatalError(f"The message {letter!r} cannot come during a COPY.", "08P01")

    def readinto(self, buffer: Any) -> int:
        while not self._unread and not self._is_done:
            self._receive()
        size = min(len(buffer), len(self._unread))
        buffer[:size] = self._unread[:size]
        self._unread = self._unread[size:]
        return size

    def drain(self) -> None:
        """Data may follow an end mark, and the client may yet give up."""
        while not self._is_done:
            self._receive()
