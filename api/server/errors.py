"""Errors as PostgreSQL's clients know them, by a code of five characters."""

import re
from typing import Any, NamedTuple

import duckdb


class ServerError(Exception):
    def __init__(self, message: str, state: str = "0A000") -> None:
        """The default is PostgreSQL's code for a feature that is not supported."""
        super().__init__(message)
        self.state = state


class RefusedError(ServerError):
    def __init__(self, message: str) -> None:
        super().__init__(message, "42501")


class _Rule(NamedTuple):
    state: str  # from appendix A of PostgreSQL's manual
    kinds: Any
    words: str = ""  # a pattern for the first line of DuckDB's message, since its classes are coarser


_NAMING = (duckdb.CatalogException, duckdb.BinderException)
_NUMBERS = (duckdb.ConversionException, duckdb.OutOfRangeException)
# The first that fits.
_RULES = [
    _Rule("42501", duckdb.PermissionException),
    _Rule("57014", duckdb.InterruptException),
    _Rule("57014", duckdb.Error, r"the query was interrupted\.$"),
    _Rule("42601", duckdb.ParserException),
    _Rule("23505", (duckdb.ConstraintException, duckdb.TransactionException), "[Dd]uplicate key"),
    _Rule("23503", duckdb.ConstraintException, "Violates foreign key"),
    _Rule("23502", duckdb.ConstraintException, "NOT NULL constraint"),
    _Rule("23514", duckdb.ConstraintException, "CHECK constraint"),
    _Rule("23000", duckdb.ConstraintException),
    _Rule("40001", duckdb.TransactionException, "[Cc]onflict"),
    _Rule("42P01", _NAMING, "(Table|View) with name .* does not exist|Referenced table"),
    _Rule("42703", _NAMING, "Referenced (update )?column|does not have a column"),
    _Rule("42883", _NAMING, "Function with name .* does not exist|No function matches"),
    _Rule("42P07", _NAMING, "(Table|View|Index|Sequence) with name .* already exists"),
    _Rule("3F000", _NAMING, "Schema with name .* does not exist"),
    _Rule("42704", _NAMING, "Type with name .* does not exist"),
    _Rule("42702", _NAMING, "Ambiguous reference"),
    _Rule("42803", _NAMING, "GROUP BY clause"),
    _Rule("42000", _NAMING),
    _Rule("22003", _NUMBERS, "Overflow|value is out of range"),
    _Rule("22P02", duckdb.ConversionException, "Could not convert string"),
    _Rule("22000", Exception),
]


def state_of(error: Exception) -> str:
    if isinstance(error, ServerError):
        return error.state
    first_line = str(error).partition("\n")[0]
    return next(
        rule.state for rule in _RULES if isinstance(error, rule.kinds) and re.search(rule.words, first_line)
    )
