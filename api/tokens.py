"""SQL as DuckDB's own tokenizer splits it."""

import re

import duckdb


def tokens(sql: str) -> list[tuple[int, str]]:
    """The byte offset of each token, and its first word or sign."""
    data, word = sql.encode(), re.compile(rb"""'[^']*'|"[^"]*"|\w+|:=|=>|.""", re.DOTALL)
    starts = (at for at, kind in duckdb.tokenize(sql) if kind.name != "comment")
    return [
        (at, found[0].decode(errors="replace").lower()) for at in starts if (found := word.match(data, at))
    ]
