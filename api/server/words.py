"""Reading a statement word by word."""

import re

from ..tokens import tokens
from .errors import ServerError

_VALUE = re.compile(
    r"""[eE]'(?P<escaped>(?:[^'\\]|\\.|'')*)' | '(?P<string>(?:[^']|'')*)' | "(?P<quoted>(?:[^"]|"")*)"
        | (?P<bare>[\w$.]+ | .)""",
    re.DOTALL | re.VERBOSE,
)
_ESCAPE = re.compile(r"\\([0-7]{1,3}|x[0-9a-fA-F]{1,2}|.)", re.DOTALL)
_CONTROLS = {"b": "\b", "f": "\f", "n": "\n", "r": "\r", "t": "\t", "v": "\v"}


def _unescaped_one(escape: re.Match) -> str:
    code = escape[1]
    if code[0] in "01234567":
        byte = int(code, 8) % 256
    elif code[0] == "x" and len(code) > 1:
        byte = int(code[1:], 16)
    else:
        return _CONTROLS.get(code, code)
    return bytes([byte]).decode(errors="surrogateescape")


def unescaped(text: str) -> str:
    """As in an E'...' string and in COPY's text format. A character may be given as several bytes."""
    if "\\" not in text:
        return text
    return _ESCAPE.sub(_unescaped_one, text).encode(errors="surrogateescape").decode()


class Words:
    def __init__(self, sql: str) -> None:
        found = tokens(sql)
        self._data = sql.encode()
        self._starts = [at for at, _ in found] + [len(self._data)]
        self.left = [word for _, word in found]

    def _advance(self, count: int) -> str:
        passed = self._data[self._starts[0] : self._starts[count]].decode()
        del self._starts[:count], self.left[:count]
        return passed

    def is_at(self, *words: str) -> bool:
        return bool(self.left) and self.left[0] in words

    def take(self, *phrases: str) -> str | None:
        """The first of these that comes next."""
        for phrase in phrases:
            words = phrase.split()
            if self.left[: len(words)] == words:
                self._advance(len(words))
                return phrase
        return None

    def fault(self) -> ServerError:
        return ServerError(f"syntax error at {self.left[0] if self.left else 'the end'}", "42601")

    def need(self, *phrases: str) -> str:
        found = self.take(*phrases)
        if found is None:
            raise self.fault()
        return found

    def value(self) -> str:
        """A name, a number or a string, without its quotes."""
        found = _VALUE.match(self._advance(1)) if self.left else None
        if found is None:
            raise self.fault()
        if found["escaped"] is not None:
            return unescaped(found["escaped"].replace("''", "'"))
        if found["string"] is not None:
            return found["string"].replace("''", "'")
        if found["quoted"] is not None:
            return found["quoted"].replace('""', '"')
        return found["bare"].lower()

    def values(self, separator: str) -> list[str]:
        found = [self.value()]
        while self.take(separator):
            found.append(self.value())
        return found

    def bracketed(self) -> str:
        """What lies between the next bracket and its partner."""
        self.need("(")
        depth = 1
        for count, word in enumerate(self.left):
            depth += (word == "(") - (word == ")")
            if depth == 0:
                inner = self._advance(count)
                self.need(")")
                return inner
        raise self.fault()

    def until(self, *ends: str) -> str:
        count = next((i for i, word in enumerate(self.left) if word in ends), len(self.left))
        return self._advance(count)

    def finish(self) -> None:
        if self.left:
            raise self.fault()
