"""One call from SQL: its options and input rows, checked."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from ...loaders.access import Access
from ...loaders.files import find_files
from ...support.errors import DuckfdrError
from .queries import Query

Columns = dict[str, Any]  # by name: a NumPy or Arrow array, or one value for every row
_ROUNDED_ONE = 1.0000005  # as in _duckfdr_probability
_TRUTHS = {"true": True, "t": True, "false": False, "f": False}


def _show(value: Any) -> str:
    if value is None:
        return "NULL"
    return (
        f"'{value}'"
        if isinstance(value, str)
        else f"{value:.15g}"
        if isinstance(value, float)
        else str(value)
    )


def refuse(name: str, wanted: str, value: Any) -> DuckfdrError:
    hint = "; an option is written name := value, since name = value is a comparison" * isinstance(
        value, bool
    )
    return DuckfdrError(f"{name} must be {wanted}, but it is {_show(value)}{hint}")


def _range(low: float, high: float, above: bool) -> str:
    if high == math.inf:
        return f"above {low:,}" if above else f"at least {low:,}"
    return f"above {low:,} and at most {high:,}" if above else f"between {low:,} and {high:,}"


def _as_table(rows: pa.ListScalar) -> pa.Table:
    return pa.Table.from_struct_array(rows.values if rows.is_valid else pa.array([], rows.type.value_type))


class Call:
    """Wraps the one struct that a macro passes to its UDF."""

    def __init__(self, arguments: pa.StructScalar, directory: str = "") -> None:
        """Relative paths start from `directory`."""
        self._arguments, self._directory = arguments, directory
        self._columns: dict[str, Any] = {}
        self.names: list[str] = [field.name for field in arguments.type]
        self.function: str = self.value("function")

    def __contains__(self, name: str) -> bool:
        """Whether an argument is there and not NULL."""
        return self._arguments.type.get_field_index(name) >= 0 and self._arguments[name].is_valid

    def portable(self) -> pa.Array:
        """The arguments, as the only element of an array."""
        return pa.repeat(self._arguments, 1)

    def value(self, name: str) -> Any:
        value = self._arguments[name].as_py()
        return float(value) if isinstance(value, Decimal) else value

    @property
    def threads(self) -> int:
        return self.value("settings")["threads"]

    @property
    def query(self) -> Query:
        return Query.unpack(self.value("settings")["query"])

    @property
    def access(self) -> Access:
        settings = self.value("settings")
        return Access(settings["external"], settings["directories"], settings["paths"])

    @property
    def seed(self) -> int:
        return self.integer("seed", 0)

    def _numeric(self, name: str) -> Any:
        """Drivers often send a parameter as text."""
        value = self.value(name)
        for parse in (int, float) if isinstance(value, str) else ():
            with suppress(ValueError):
                return parse(value)
        return value

    def number(self, name: str, low: float, high: float = math.inf, *, above: bool = False) -> float:
        value = self._numeric(name)
        numeric = isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
        if not numeric or not low <= value <= high or (above and value == low):
            raise refuse(name, f"a number {_range(low, high, above)}", value)
        return float(value)

    def integer(self, name: str, low: int, high: int = 2**63 - 1) -> int:
        value = self._numeric(name)
        if (
            isinstance(value, bool)
            or not isinstance(value, int | float)
            or not low <= value <= high
            or value % 1
        ):
            unbounded = high == 2**63 - 1 and not (isinstance(value, int | float) and value > high)
            raise refuse(name, f"a whole number {_range(low, math.inf if unbounded else high, False)}", value)
        return int(value)

    def choice(self, name: str, choices: Sequence[str]) -> str:
        value = self.value(name)
        if not isinstance(value, str) or value.lower() not in choices:
            raise refuse(name, "one of " + ", ".join(map(_show, choices)), value)
        return value.lower()

    def flag(self, name: str) -> bool:
        value = self.value(name)
        value = _TRUTHS.get(value.lower(), value) if isinstance(value, str) else value
        if not isinstance(value, bool):
            raise refuse(name, "true or false", value)
        return value

    def paths(self, name: str) -> list[str]:
        value = self.value(name)
        patterns = [value] if isinstance(value, str) else value
        if not isinstance(patterns, list) or not patterns or not all(isinstance(p, str) for p in patterns):
            raise refuse(name, "a file name, a glob or a list of them", value)
        return patterns

    def table(self, name: str) -> pa.Table:
        """An argument made by list() over structs."""
        return _as_table(self._arguments[name])

    def sources(self, name: str, ignored: re.Pattern | None = None) -> list[str | pa.Table]:
        """An argument made by _duckfdr_source: paths and tables. A glob does not find `ignored` files."""
        given = self._arguments[name]
        found: list[str | pa.Table] = []
        for part in given.values() if pa.types.is_struct(given.type) else [given]:
            if pa.types.is_list(part.type) or pa.types.is_large_list(part.type):
                found.append(_as_table(part))
            elif part.is_valid:
                paths = find_files([part.as_py()], self.access, self._directory, ignored)
                found += [
                    path for path in paths if path not in [old for old in found if isinstance(old, str)]
                ]
            else:
                raise refuse(name, "a file or a table", None)
        return found

    def source(self, name: str) -> str | pa.Table:
        first, *others = self.sources(name)
        if others:
            raise DuckfdrError(f"{name} takes one file or table, but it has {1 + len(others)}")
        return first

    def nested(self, name: str) -> "Call":
        """An argument that holds another macro's arguments."""
        return Call(self._arguments[name], self._directory)

    def with_values(self, **values: Any) -> "Call":
        """The same with more arguments, for a later pass."""
        names, fields = (
            [*self.names, *values],
            [*self.portable().flatten(), *(pa.array([x]) for x in values.values())],
        )
        return Call(pa.StructArray.from_arrays(fields, names)[0], self._directory)

    def with_columns(self, columns: dict[str, Any]) -> "Call":
        """The same options, on these input columns. The function may overwrite them."""
        call = copy(self)
        call._columns = columns
        return call

    def with_group_option(self, name: str) -> "Call":
        """Make an option of an input column that has one value in all the rows of this group."""
        if name not in self._columns:
            return self
        distinct = pa.array(self._columns[name], from_pandas=True).unique().sort().to_pylist()
        if len(distinct) > 1:
            raise DuckfdrError(
                f"{name} must be the same in all rows that are analysed together, but it is {_show(distinct[0])} "
                f"and {_show(distinct[1])}; per analyses groups of rows apart"
            )
        return self.with_values(**{name: distinct[0]}).with_columns(self._columns)

    def arrow(self, name: str) -> pa.Array:
        return self._columns[name] if self._columns else self._arguments["rows"].values.field(name)

    def column(self, name: str, low: float = -math.inf, high: float = math.inf) -> np.ndarray:
        """An input column as floats, with NaN for NULL."""
        values = self._columns[name] if self._columns else self.arrow(name).to_numpy(zero_copy_only=False)
        if high == 1 and len(values) and 1 < np.fmax.reduce(values) <= _ROUNDED_ONE:
            values = np.minimum(values, 1)
        if len(values) and (np.fmin.reduce(values) < low or np.fmax.reduce(values) > high):
            wrong = values[(values < low) | (values > high)]
            raise refuse(name, _range(low, high, False), float(wrong.min()))
        return values
