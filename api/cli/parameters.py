"""--param: values for the names with a $ in a script, as a scheduled job passes them."""

import re
from collections.abc import Sequence

from ...support.errors import DuckfdrError, few
from ...support.sql_text import literal
from ..tokens import tokens

_NAME = re.compile(r"[A-Za-z_]\w*", re.ASCII)
_REFERENCE = re.compile(rb"\$([A-Za-z_]\w*)(?![\w$])")  # $name$ would open a string
# As text, DuckDB would round 2.4 to compare it with a whole number. An id such as 007 stays text.
_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?", re.ASCII)


def parse_parameters(given: Sequence[str]) -> dict[str, str]:
    values: dict[str, str] = {}
    for pair in given:
        name, sign, value = pair.partition("=")
        if not sign or not _NAME.fullmatch(name):
            raise DuckfdrError(f"--param takes name=value, as in day=2026-01-31, but it has '{pair}'.")
        if name.lower() in values:
            raise DuckfdrError(f"--param gives {name} twice.")
        values[name.lower()] = value
    return values


def _references(sql: str) -> list[re.Match[bytes]]:
    """Those outside strings and comments."""
    data = sql.encode()
    found = (_REFERENCE.match(data, at) for at, word in tokens(sql) if word == "$")
    return [reference for reference in found if reference]


def _name(reference: re.Match[bytes]) -> str:
    return reference[1].decode().lower()


def check_all_are_used(sql: str, values: dict[str, str]) -> None:
    if unused := sorted(values.keys() - set(map(_name, _references(sql)))):
        raise DuckfdrError(
            f"--param gives {few(unused)}, but the SQL has no ${unused[0]}. Within quotes it is only text: "
            f"write 'results_' || ${unused[0]} || '.tsv'."
        )


def with_parameters(sql: str, values: dict[str, str]) -> str:
    """Written in as constants, since DuckDB takes no parameter in a view, and does not stream a query with one."""
    data = sql.encode()
    for reference in reversed(_references(sql)):
        value = values.get(_name(reference))
        if value is not None:
            constant = f"({value})" if _NUMBER.fullmatch(value) else f" {literal(value)} "
            data = data[: reference.start()] + constant.encode() + data[reference.end() :]
    return data.decode()
