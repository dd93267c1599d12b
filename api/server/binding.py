"""A client's parameters, from their bytes to the values that DuckDB is given."""

import re
from typing import Any, NamedTuple

import duckdb

from ..tokens import tokens
from . import types
from .engine import Engine
from .results import Statement

_MOST_PARAMETERS = 65535
_MOST_TRIALS = 50  # each plans the statement once
_UNTYPED = (0, 705)
_TEXTS = (types.TEXT, 1043)
# DuckDB reads most text rightly by itself, and finding a type takes a query. So that is done only for these.
_FRACTION = re.compile(rb"\s*[+-]?(\d*\.\d+|[\d.]+[eE]-\d+)([eE][+-]?\d+)?\s*")  # which it would round
_MISREAD = re.compile(
    rb"""\d{4}-\d\d-\d\d[ T][\d:.]*[+-][\d:]+$  # a moment with its zone, as JDBC sends dates and timestamps
       | \s*(\[[-\d:\[\]]+=)?\{                 # an array
       | .*[\\\x80-\xff]                        # perhaps bytes""",
    re.DOTALL | re.VERBOSE,
)


class Given(NamedTuple):
    data: bytes | None
    is_binary: int


def _count_parameters(sql: str) -> int:
    data = sql.encode()
    numbers = (re.match(rb"\$(\d+)", data[at : at + 8]) for at, word in tokens(sql) if word == "$")
    return min(max((int(found[1]) for found in numbers if found), default=0), _MOST_PARAMETERS)


def _inferred(statement: Statement, number: int, engine: Engine) -> int:
    if statement.inferred is None:
        statement.inferred = engine.parameter_types(statement.query)
    return statement.inferred.get(number) or types.TEXT


def settle_types(statement: Statement, engine: Engine) -> None:
    """Give every parameter a type, as the client is about to be told them."""
    unsaid = [0] * (_count_parameters(statement.sql) - len(statement.oids))
    statement.oids = [
        _inferred(statement, number, engine) if oid in _UNTYPED else oid
        for number, oid in enumerate(statement.oids + unsaid, 1)
    ]


def _type_of(statement: Statement, number: int, data: bytes, is_binary: int, engine: Engine) -> int:
    oid = statement.oids[number - 1] if number <= len(statement.oids) else 0
    if oid in _UNTYPED and (is_binary or _FRACTION.fullmatch(data) or _MISREAD.match(data)):
        inferred = _inferred(statement, number, engine)
        is_duckdbs_list = not is_binary and inferred in types.ELEMENTS and data.rstrip().endswith(b"]")
        return oid if is_duckdbs_list else inferred
    return oid


def _value(statement: Statement, number: int, given: Given, engine: Engine) -> Any:
    data, is_binary = given
    if data is None:
        return None
    oid = _type_of(statement, number, data, is_binary, engine)
    if oid in _TEXTS and _FRACTION.fullmatch(data):
        # PostgreSQL refuses to compare text with a number. DuckDB does it, so it must not round.
        inferred = _inferred(statement, number, engine)
        if types.TYPES[inferred].category == "N":
            return types.decode(inferred, 0, data)
    return types.decode(oid, is_binary, data)


def _widened(values: list[Any], places: list[int]) -> list[Any]:
    """DuckDB takes a small Python int for an INTEGER, with which arithmetic overflows early."""
    wide = set(places)
    return [
        duckdb.LongValue(value) if at in wide and value is not None else value
        for at, value in enumerate(values)
    ]


def _wide_places(statement: Statement, values: list[Any], engine: Engine) -> list[int]:
    """The bigints, but for those where DuckDB takes only an INTEGER, as in round(x, $1) or a date + $1."""
    query = statement.query
    bigints = [at for at, oid in enumerate(statement.oids[: len(values)]) if oid == types.BIGINT]
    examples = [1 if value is None and at in bigints else value for at, value in enumerate(values)]
    if not bigints or engine.binds(query, _widened(examples, bigints)):
        return bigints
    places: list[int] = []
    for at in bigints[:_MOST_TRIALS]:
        if engine.binds(query, _widened(examples, [*places, at])):
            places.append(at)
    return places


def values_of(statement: Statement, given: list[Given], engine: Engine) -> list[Any]:
    values = [_value(statement, number, own, engine) for number, own in enumerate(given, 1)]
    if statement.wide is None:
        statement.wide = _wide_places(statement, values, engine)
    return _widened(values, statement.wide)
