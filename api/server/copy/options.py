"""The options of COPY, in brackets or in the older form without them."""

import codecs
import re
from dataclasses import dataclass
from typing import Any

from ..errors import ServerError
from ..words import Words

SIGNATURE = b"PGCOPY\n\xff\r\n\0"  # of the binary format
_SWITCHES = ("header", "freeze")
_TEXTS = ("format", "delimiter", "null", "quote", "escape", "encoding")
_COLUMN_LISTS = ("force_null", "force_not_null")
_OFF = ("false", "off", "0")


@dataclass(frozen=True)
class CopyOptions:
    format: str
    delimiter: str
    null: str
    quote: str
    escape: str
    encoding: str  # Python's name for it
    has_header: bool
    header_must_match: bool
    force_null: list[str]  # columns in which the text for NULL counts even in quotes
    force_not_null: list[str]  # and those in which it never does


def _column_list(words: Words) -> list[str]:
    return (Words(words.bracketed()) if words.is_at("(") else words).values(",")


def _given(words: Words) -> dict[str, Any]:
    given: dict[str, Any] = {}
    while words.left:
        name = (words.take("force not null", "force null") or words.value()).replace(" ", "_")
        words.take("as")
        if name in ("csv", "binary"):
            given["format"] = name
        elif name in _SWITCHES:
            is_bare = not words.left or words.is_at(",", "csv", "force", *_SWITCHES, *_TEXTS)
            given[name] = "true" if is_bare else words.value().lower()
        elif name in _TEXTS:
            given[name] = words.value()
        elif name in _COLUMN_LISTS:
            given[name] = _column_list(words)
        else:
            known = ", ".join(sorted([*_SWITCHES, *_TEXTS, *_COLUMN_LISTS]))
            raise ServerError(f"COPY has no option {name} here; it has {known}.")
        words.take(",")
    return given


def _codec(name: str) -> str:
    spelling = re.sub(r"^win(?=\d)", "cp", name.lower())
    try:
        codec = codecs.lookup("utf8" if spelling in ("unicode", "sql_ascii") else spelling).name
        if "a\n".encode(codec) == b"a\n":
            return codec
    except LookupError:
        pass
    raise ServerError(f"COPY knows no encoding '{name}'.", "22023")


def parse_options(words: Words) -> CopyOptions:
    words.take("with")
    given = _given(Words(words.bracketed()) if words.is_at("(") else words)
    kind = given.get("format", "text").lower()
    if kind not in ("text", "csv", "binary"):
        raise ServerError("COPY to or from the client takes text, csv or binary.")
    quote = given.get("quote", '"')
    options = CopyOptions(
        format=kind,
        delimiter=given.get("delimiter", "," if kind == "csv" else "\t"),
        null=given.get("null", "" if kind == "csv" else "\\N"),
        quote=quote,
        escape=given.get("escape", quote),
        encoding=_codec(given.get("encoding", "utf8")),
        has_header=given.get("header", "false") not in _OFF,
        header_must_match=given.get("header") == "match",
        force_null=given.get("force_null", []),
        force_not_null=given.get("force_not_null", []),
    )
    if any(len(sign) != 1 for sign in (options.delimiter, options.quote, options.escape)):
        raise ServerError("COPY takes one character as its delimiter, quote or escape.")
    if options.delimiter in ("\n", "\r", options.quote if kind == "csv" else "\\"):
        raise ServerError(f"COPY cannot take {options.delimiter!r} as its delimiter.", "22023")
    return options
