"""PostgreSQL's arrays, of any number of dimensions, in its text and binary formats."""

import math
import re
import struct
from collections.abc import Callable, Iterator
from typing import Any

_BOUNDS = re.compile(r"\s*(\[-?\d+(:-?\d+)?\])+\s*=")  # as in [0:1]={a,b}
_PIECE = re.compile(
    r"""\s* (?: (?P<sign>[{},]) | "(?P<quoted>(?:[^"\\]|\\.)*)"
              | (?P<bare>(?:\s*(?:[^{},"\\\s]|\\.))+) )""",
    re.DOTALL | re.VERBOSE | re.ASCII,
)
_ESCAPE = re.compile(r"\\(.)", re.DOTALL)
_NEEDS_QUOTES = re.compile(r'[{},"\\\s]|^$|^null$', re.IGNORECASE | re.ASCII)
_MOST_DIMENSIONS = 6  # as in PostgreSQL


def depth(value: Any) -> int:
    """The number of dimensions, which is 0 for what is no array."""
    return 1 + depth(value[0] if value else None) if isinstance(value, list) else 0


def _shape(value: Any) -> tuple[int, ...]:
    if not isinstance(value, list):
        return ()
    inner = set(map(_shape, value)) or {()}
    if len(inner) > 1:
        raise ValueError("the rows of an array must be equally long")
    return (len(value), *inner.pop())


def _flat(value: Any) -> Iterator[Any]:
    if isinstance(value, list):
        for part in value:
            yield from _flat(part)
    else:
        yield value


def _pieces(text: str) -> Iterator[re.Match]:
    bounds = _BOUNDS.match(text)
    at = bounds.end() if bounds else 0
    while piece := _PIECE.match(text, at):
        yield piece
        at = piece.end()
    if text[at:].strip():
        raise ValueError(text)


def _parse_value(piece: re.Match, rest: Iterator[re.Match], parse_item: Callable[[str], Any]) -> Any:
    if piece["sign"] is None:
        if (piece["bare"] or "").lower() == "null":
            return None
        return parse_item(_ESCAPE.sub(r"\1", piece["bare"] or piece["quoted"]))
    if piece["sign"] != "{":
        raise ValueError("an item is missing")
    values: list = []
    for start in rest:
        if start["sign"] == "}" and not values:
            return []
        values.append(_parse_value(start, rest, parse_item))
        following = next(rest, None)
        if following and following["sign"] == "}":
            return values
        if not following or following["sign"] != ",":
            break
    raise ValueError("an array is not closed")


def parse(text: str, parse_item: Callable[[str], Any]) -> list:
    pieces = _pieces(text)
    first = next(pieces, None)
    if first is None or first["sign"] != "{":
        raise ValueError(text)
    values = _parse_value(first, pieces, parse_item)
    if next(pieces, None) or len(_shape(values)) > _MOST_DIMENSIONS:
        raise ValueError(text)
    return values


def show(value: Any, show_item: Callable[[Any], str]) -> str:
    if value is None:
        return "NULL"
    if isinstance(value, list):
        return "{" + ",".join(show(part, show_item) for part in value) + "}"
    text = show_item(value)
    if _NEEDS_QUOTES.search(text):
        return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
    return text


def pack(values: list, oid: int, pack_item: Callable[[Any], bytes]) -> bytes:
    """The number of dimensions, whether there is a NULL, the items' type, each dimension's size and first index."""
    shape = _shape(values) if depth(values) > 1 else (len(values),)
    items = list(_flat(values))
    parts = [struct.pack("!3i", len(shape), None in items, oid)]
    parts += [struct.pack("!2i", size, 1) for size in shape]
    for item in items:
        cell = b"" if item is None else pack_item(item)
        parts.append(struct.pack("!i", -1 if item is None else len(cell)) + cell)
    return b"".join(parts)


def unpack(data: bytes, unpack_item: Callable[[bytes], Any]) -> list:
    [dimensions] = struct.unpack_from("!i", data)
    shape = struct.unpack_from(f"!{2 * dimensions}i", data, 12)[::2]
    at = 12 + 8 * dimensions
    values: list = []
    while at < len(data):
        [size] = struct.unpack_from("!i", data, at)
        at += 4
        values.append(None if size < 0 else unpack_item(data[at : at + size]))
        at += max(size, 0)
    if at > len(data) or dimensions > _MOST_DIMENSIONS or len(values) != (math.prod(shape) if shape else 0):
        raise ValueError("an array has the wrong number of items")
    for size in reversed(shape[1:] if values else ()):
        values = [values[start : start + size] for start in range(0, len(values), size)]
    return values
