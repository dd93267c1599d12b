"""What a client may run, and whether a statement can change anything. DuckDB's own parser says what each one is."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import duckdb

from ..tokens import tokens
from .commands import inner_statement
from .errors import RefusedError

CHANGES = {"INSERT", "UPDATE", "DELETE", "MERGE_INTO"}
# A database that is open for reading confines the changes among these to temporary tables.
_WITHOUT_FILES = {
    "SELECT",
    "EXPLAIN",
    "CALL",
    "EXECUTE",
    "MULTI",
    "CREATE",
    "DROP",
    "ALTER",
    "SET",
    "PREPARE",
    *CHANGES,
}
_NESTED = ("insert", "update", "delete", "merge", "copy")
# These run SQL that was not inspected. The last two change settings in spite of the lock, before DuckDB 2.0.
_FORBIDDEN = re.compile(r"query|json_execute_serialized_sql|_duckfdr_\w*|enable_logging|enable_profiling")
_CREATES_MACRO = re.compile(r"\bcreate( or replace)?( local| global)?( temp| temporary)? (macro|function) ")
_NAME = r"""(?:[^\W\d]\w*|"[^"]+")"""
# Any string can name a macro too, in spellings that the tokenizer does not resolve.
_MACRO_NAME = re.compile(rf"(?:if\s+not\s+exists\s+)?(?:{_NAME}\.)*({_NAME})\s*\(", re.IGNORECASE)
# DuckDB's parser takes these for spaces and its tokenizer does not, so they could hide a word from the checks.
_ODD_SPACE = re.compile("[\u00a0\u2000-\u200f\u202f\u205f\u2060\u3000\ufeff]")


class Verdict(NamedTuple):
    kind: str  # DuckDB's name for the type of statement
    may_write: bool
    uses_files: bool


def _node_types(tree: Any) -> Iterator[str]:
    if isinstance(tree, dict) and "cte_map" in tree:
        yield tree.get("type", "")
    for child in tree.values() if isinstance(tree, dict) else tree if isinstance(tree, list) else []:
        yield from _node_types(child)


def check_words(sql: str) -> None:
    """These hold for any statement, also for the body of a macro, of which DuckDB gives no tree."""
    if odd := _ODD_SPACE.search(sql):
        raise RefusedError(
            f"The SQL has the unusual space U+{ord(odd[0]):04X}. Retype it, or use a parameter."
        )
    if ";" in (words := [word for _, word in tokens(sql)]):
        raise RefusedError("A statement must be a single one.")
    for word, following in pairwise(words):
        if following == "(" and _FORBIDDEN.fullmatch(word.strip("'\"")):
            raise RefusedError(f"{word} cannot be called through the server.")


def _macro_name(sql: str) -> str | None:
    """That of the macro which the statement creates, if it does."""
    found = tokens(sql)
    # Strings and quoted names are left out, as they could hold such words.
    outline = "".join("? " if word[0] in "'\"" else f"{word} " for _, word in found)
    creation = _CREATES_MACRO.search(outline)
    place = outline[: creation.end()].count(" ") if creation else len(found)
    if place == len(found):
        return None
    name = _MACRO_NAME.match(sql.encode()[found[place][0] :].decode())
    if name is None:
        raise RefusedError(
            "A macro's name must be plain, or in double quotes, with its bracket right after it."
        )
    return name[1].strip('"').lower()


class Guard:
    def __init__(self, parser: duckdb.DuckDBPyConnection, writable: bool) -> None:
        """`parser` is a connection of its own, which works whatever state the client's is in."""
        self._parser, self._writable = parser, writable
        # Whether a statement of that name has ever been one that may write.
        self._prepared: dict[str, bool] = {}

    def _nested(self, sql: str) -> set[str]:
        """The changes that a WITH holds. Without a tree, any that could be one counts."""
        words = [word for _, word in tokens(sql)]
        suspects = {word for before, word in pairwise(words) if before == "(" and word in _NESTED}
        if not set(words) & set(_NESTED):
            return set()
        tree = json.loads(self._parser.execute("SELECT json_serialize_sql(?)", [sql]).fetchall()[0][0])
        if tree["error"]:
            return suspects - (set() if "to" in words else {"copy"})
        return {word for kind in _node_types(tree) for word in _NESTED if word in kind.lower()}

    def _is_query(self, sql: str) -> bool:
        with suppress(duckdb.Error):
            return bool(self._parser.extract_statements(f"FROM ({sql}\n)"))
        return False

    def _check_text(self, sql: str) -> None:
        check_words(sql)
        name = _macro_name(sql)
        # Our macros build SQL with DuckDB's functions, so one that took their place could have any SQL run.
        built_in = "FROM duckdb_functions() WHERE database_name = 'system' AND lower(function_name) = ?"
        if name and self._parser.execute(built_in, [name]).fetchall():
            raise RefusedError(f"A macro cannot take the name of DuckDB's own {name}.")

    def _judge(self, sql: str) -> Verdict:
        kinds = [statement.type.name for statement in self._parser.extract_statements(sql)]
        kind, uses_files = kinds[-1] if kinds else "SET", not set(kinds) <= _WITHOUT_FILES
        if inner := inner_statement(sql):
            name, held = inner[0], self._judge(inner[1])
            if held.kind == "TRANSACTION":
                raise RefusedError("A transaction's commands cannot be explained or prepared.")
            self._prepared[name] = self._prepared.get(name, False) or held.may_write
            return Verdict(kind, held.may_write and not name, held.uses_files)
        if kind == "EXECUTE":
            return Verdict(kind, self._prepared.get(tokens(sql)[1][1].strip('"'), True), False)
        kind = "SELECT" if kind == "MULTI" and self._is_query(sql) else kind  # a PIVOT
        nested = self._nested(sql)
        return Verdict(
            kind,
            bool(nested) or kind not in ("SELECT", "SET", "CALL", "PRAGMA"),
            uses_files or "copy" in nested,
        )

    def check_syntax(self, sql: str) -> None:
        check_words(sql)
        try:
            self._parser.extract_statements(sql)
        except duckdb.ParserException:
            raise
        except duckdb.Error:
            pass  # a PRAGMA is looked up at once, and perhaps only the client's connection knows it

    def check(self, sql: str) -> Verdict:
        self._check_text(sql)
        verdict = self._judge(sql)
        if verdict.uses_files and not self._writable:
            raise RefusedError("The server is read-only. It allows queries and temporary tables.")
        return verdict
