"""PostgreSQL's settings, which clients set and show as they connect. Only those in _HONOURED change anything."""

import re
from contextlib import suppress

import duckdb

from .errors import ServerError
from .values import parse_boolean

_REPORTED = {
    "server_version": "14.0",
    "server_encoding": "UTF8",
    "client_encoding": "UTF8",
    "DateStyle": "ISO, MDY",
    "IntervalStyle": "postgres",
    "TimeZone": "UTC",
    "integer_datetimes": "on",
    "standard_conforming_strings": "on",
    "application_name": "",
    "is_superuser": "off",
    "session_authorization": "duckfdr",
    "default_transaction_read_only": "off",
}
FIXED = {name.lower(): value for name, value in _REPORTED.items()} | {
    "server_version_num": "140000",
    "max_identifier_length": "63",
    "max_index_keys": "32",
    "transaction_isolation": "repeatable read",
    "default_transaction_isolation": "repeatable read",
    "search_path": "main",
    "bytea_output": "hex",
    "lc_collate": "C",
    "statement_timeout": "0",
    "lock_timeout": "0",
    "idle_in_transaction_session_timeout": "0",
    "jit": "off",
    "work_mem": "4MB",
    "row_security": "on",
    "synchronous_commit": "on",
    "authorization": "duckfdr",
    "geqo": "on",
    "transaction_read_only": "off",
}
_REMEMBERED = {"application_name": "", "client_min_messages": "notice", "extra_float_digits": "3"}
READ_ONLY_BY_DEFAULT = "default_transaction_read_only"
_HONOURED = ("timezone", "search_path", READ_ONLY_BY_DEFAULT)


def is_setting(name: str) -> bool:
    return name in FIXED or name in _REMEMBERED


def is_on(name: str, value: str) -> bool:
    try:
        return parse_boolean(value)
    except ValueError:
        raise ServerError(f"{name} must be on or off, but it is '{value}'.", "22023") from None


class Settings:
    def __init__(self, cursor: duckdb.DuckDBPyConnection, at_login: dict[str, str]) -> None:
        self._cursor = cursor
        self.values = FIXED | _REMEMBERED
        self._first = dict(self.values)
        self.set("timezone", "UTC")
        for name in at_login.keys() & {"timezone", "search_path", *_REMEMBERED}:
            with suppress(ServerError):  # the client is told which zone it has, and a schema need not exist
                self.set(name, at_login[name])
        self.set(READ_ONLY_BY_DEFAULT, at_login.get(READ_ONLY_BY_DEFAULT))
        self._first = dict(self.values)

    @property
    def is_read_only_by_default(self) -> bool:
        return self.values[READ_ONLY_BY_DEFAULT] == "on"

    def set(self, name: str, value: str | None) -> None:
        """None is the value at login."""
        value = self._first[name] if value in (None, "default", "local") else str(value)
        if name == "timezone":
            value = _zone(value)
            self._change("TimeZone", value)
        elif name == "search_path":
            schemas = (_schema(part.strip(' "')) for part in value.split(","))
            value = ", ".join(dict.fromkeys(schemas))
            self._change(name, value)
        elif name == READ_ONLY_BY_DEFAULT:
            value = "on" if is_on(name, value) else "off"
        if name in (*_HONOURED, *_REMEMBERED):
            self.values[name] = value

    def _change(self, name: str, value: str) -> None:
        try:
            self._cursor.execute(f"SET SESSION {name} = ?", [value.replace(", ", ",")])
        except duckdb.Error:
            raise ServerError(f"{name} cannot be '{value}'.", "22023") from None

    def restore(self, values: dict[str, str] | None = None) -> None:
        """None is those at login."""
        for name, value in (self._first if values is None else values).items():
            if value != self.values[name]:
                self.set(name, value)

    def reported(self) -> dict[str, str]:
        return {name: self.values[name.lower()] for name in _REPORTED}


def _schema(name: str) -> str:
    return "main" if name in ("public", "$user", "pg_catalog", "") else name


def _zone(value: str) -> str:
    """A bare number is hours east of Greenwich. Other offsets count west, as in POSIX and in the Etc zones."""
    if not (offset := re.fullmatch(r"(GMT|UTC)?([+-]?\d+)(:\d\d)?", value, re.IGNORECASE)):
        return value
    if offset[3] not in (None, ":00"):
        raise ServerError(
            f"The time zone '{value}' must be given by its name, such as 'Asia/Kolkata'.", "22023"
        )
    return f"Etc/GMT{int(offset[2]) * (1 if offset[1] or offset[3] else -1):+d}"
