"""The one way in which text enters generated SQL where it cannot be a parameter: quoted by sqlglot."""

import re
from collections.abc import Sequence

from .errors import DuckfdrError

# Text with nothing to escape needs no sqlglot, whose import would add a fifth to start-up time.
_HARMLESS = re.compile(r"[\w \t./#*:;,=+-]*", re.ASCII)


def _check(text: str) -> None:
    if "\0" in text:
        raise DuckfdrError(f"{text!r} has a NUL character, which SQL cannot hold")


def literal(value: str | Sequence[str]) -> str:
    """A string, or a list of strings."""
    if not isinstance(value, str):
        return "[" + ", ".join(map(literal, value)) + "]"
    if _HARMLESS.fullmatch(value):
        return f"'{value}'"
    from sqlglot import exp

    _check(value)
    return exp.Literal.string(value).sql("duckdb")


def identifier(name: str) -> str:
    """The name of a column, a table or a statement."""
    if _HARMLESS.fullmatch(name):
        return f'"{name}"'
    from sqlglot import exp

    _check(name)
    return exp.to_identifier(name, quoted=True).sql("duckdb")
