"""What Tab offers in the shell: functions, their options, columns, tables and files."""

import re
from collections.abc import Iterator
from contextlib import suppress

import duckdb
from prompt_toolkit.completion import CompleteEvent, Completer, Completion, PathCompleter
from prompt_toolkit.document import Document

from ...support.sql_text import literal
from .. import catalog
from ..tokens import tokens
from .help import columns_of

_KEYWORDS = (
    "SELECT",
    "FROM",
    "WHERE",
    "GROUP BY",
    "ORDER BY",
    "LIMIT",
    "JOIN",
    "USING",
    "WITH",
    "CREATE TABLE",
    "DESCRIBE",
)


def _open_call(words: list[str]) -> str | None:
    """The function whose brackets are still open."""
    calls: list[str] = []
    for before, word in zip(["", *words], words):
        calls = [*calls, before] if word == "(" else calls[:-1] if word == ")" else calls
    return calls[-1] if calls else None


class SqlCompleter(Completer):
    def __init__(self, con: duckdb.DuckDBPyConnection) -> None:
        self._con, self._paths = con, PathCompleter(expanduser=True)

    def _tables(self) -> dict[str, list[str]]:
        sql = "SELECT table_name, list(column_name) FROM duckdb_columns() WHERE NOT internal GROUP BY 1"
        with suppress(duckdb.Error):  # a transaction may have failed
            return dict(self._con.execute(sql).fetchall())
        return {}

    def _file_columns(self, sql: str) -> Iterator[str]:
        for path in re.findall(r"'([^']*\.(?:parquet|csv|tsv))'", sql):
            with suppress(duckdb.Error):
                yield from self._con.sql(f"FROM {literal(path)}").columns

    def _candidates(self, sql: str, before: str) -> Iterator[tuple[str, str]]:
        """The likeliest first, each with its kind."""
        functions, tables = catalog.public(), self._tables()
        words = {word for _, word in tokens(sql)}
        if macro := functions.get(_open_call([word for _, word in tokens(before)]) or ""):
            yield from ((f"{option} := ", default) for option, default in macro.defaults.items())
        columns = [column for name in sorted(words & functions.keys()) for column in columns_of(name)]
        columns += [column for name, own in tables.items() if name.lower() in words for column in own]
        yield from ((column, "column") for column in (*columns, *self._file_columns(sql)))
        yield from ((name, "table") for name in tables)
        yield from ((f"{name}(", "function") for name in sorted(functions))
        yield from ((column, "column") for own in tables.values() for column in own)
        yield from ((word, "") for word in _KEYWORDS)

    def get_completions(self, document: Document, complete_event: CompleteEvent) -> Iterator[Completion]:
        before = document.text_before_cursor
        if before.count("'") % 2:
            yield from self._paths.get_completions(Document(before.rpartition("'")[2]), complete_event)
            return
        [begun], seen = re.findall(r"\w*$", before)[:1], set[str]()
        for text, kind in self._candidates(document.text, before):
            if text.lower().startswith(begun.lower()) and text not in seen:
                seen.add(text)
                yield Completion(text, -len(begun), display_meta=kind)
