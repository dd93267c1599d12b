"""The start of a connection: TLS, and the password by SCRAM-SHA-256 (RFC 5802 and 7677).

The library scramp does not serve. Its release 1.5.0 refuses the empty user name that libpq sends within SCRAM.
"""

import hashlib
import hmac
import re
import secrets
import ssl
import struct
import unicodedata
from base64 import b64decode, b64encode
from collections.abc import Callable

from .wire import FatalError, Fields, Wire, text

USER = "duckfdr"
_VERSION, _CANCEL, _TLS, _KERBEROS = 3, 80877102, 80877103, 80877104
_MOST_BYTES, _ROUNDS, _METHOD = 10_000, 4096, "SCRAM-SHA-256"


def _signed(key: bytes, message: bytes) -> bytes:
    return hmac.digest(key, message, "sha256")


class Password:
    """Keeps only what checks a proof of it."""

    def __init__(self, password: str) -> None:
        self._salt, plain = secrets.token_bytes(16), unicodedata.normalize("NFKC", password)
        salted = hashlib.pbkdf2_hmac("sha256", plain.encode(errors="surrogateescape"), self._salt, _ROUNDS)
        self._stored_key = hashlib.sha256(_signed(salted, b"Client Key")).digest()
        self._server_key = _signed(salted, b"Server Key")

    def challenge(self, wire: Wire) -> bytes | None:
        """The server's own proof, if the client has given a true one."""
        first = Fields(_ask(wire, 10, text(_METHOD) + b"\0"))
        method, (binding, identity, greeting) = first.text(), (first.value() or b"").split(b",", 2)
        nonce = greeting.partition(b",r=")[2].partition(b",")[0] + b64encode(secrets.token_bytes(18))
        offer = b"r=%s,s=%s,i=%d" % (nonce, b64encode(self._salt), _ROUNDS)
        answer, _, proof = _ask(wire, 11, offer).rpartition(b",p=")
        said = b",".join([greeting, offer, answer])
        key = bytes(a ^ b for a, b in zip(b64decode(proof), _signed(self._stored_key, said)))
        expected = [b"c=" + b64encode(b"%s,%s," % (binding, identity)), b"r=" + nonce]
        is_sound = method == _METHOD and binding in (b"n", b"y") and answer.split(b",")[:2] == expected
        is_known = hmac.compare_digest(hashlib.sha256(key).digest(), self._stored_key)
        return b"v=" + b64encode(_signed(self._server_key, said)) if is_sound and is_known else None


def _ask(wire: Wire, step: int, data: bytes) -> bytes:
    wire.send(b"R", step.to_bytes(4) + data)
    wire.flush()
    return wire.receive(_MOST_BYTES)[1]


def _greeting(wire: Wire, tls: ssl.SSLContext | None) -> tuple[int, bytes]:
    """The first message that is not a request for encryption."""
    for _ in range(3):
        body = wire.receive(_MOST_BYTES, has_letter=False)[1]
        if (code := int.from_bytes(body[:4])) not in (_TLS, _KERBEROS):
            return code, body[4:]
        agreed = tls if code == _TLS and not isinstance(wire.socket, ssl.SSLSocket) else None
        wire.socket.sendall(b"S" if agreed else b"N")
        wire.socket = agreed.wrap_socket(wire.socket, server_side=True) if agreed else wire.socket
    raise EOFError


def _in_options(options: str) -> dict[str, str]:
    """The settings in PGOPTIONS, as in -c TimeZone=Asia/Tokyo --search-path=lab. A backslash escapes a space."""
    found = re.findall(r"(?:^|\s)(?:-c\s*|--)([\w.-]+)=((?:\\.|\S)*)", options)
    return {name.lower().replace("-", "_"): re.sub(r"\\(.)", r"\1", value) for name, value in found}


def log_in(
    wire: Wire, password: Password, tls: ssl.SSLContext | None, cancel: Callable[[bytes], None]
) -> dict[str, str]:
    """Returns the client's settings. A connection that only asks to cancel another's query ends here."""
    code, body = _greeting(wire, tls)
    if code == _CANCEL:
        cancel(body)
        raise EOFError
    if code >> 16 != _VERSION:
        raise FatalError("Only version 3 of the protocol is spoken here.")
    if tls and not isinstance(wire.socket, ssl.SSLSocket):
        raise FatalError("This server takes only encrypted connections. Turn SSL on.", "28000")
    words = body.decode().split("\0")
    settings = {name.lower(): value for name, value in zip(words[::2], words[1::2]) if name}
    if (unknown := [name for name in settings if name.startswith("_pq_.")]) or code & 0xFFFF:
        wire.send(b"v", struct.pack("!ii", _VERSION << 16, len(unknown)) + b"".join(map(text, unknown)))
    if (proof := password.challenge(wire)) is None or settings.get("user") != USER:
        raise FatalError(f'password authentication failed for user "{settings.get("user")}"', "28P01")
    wire.send(b"R", (12).to_bytes(4) + proof)
    return _in_options(settings.get("options", "")) | settings
