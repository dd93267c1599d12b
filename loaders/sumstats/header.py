"""The start of a file of summary statistics, from which the meaning of its columns is worked out."""

from dataclasses import dataclass, field

from ...support.errors import DuckfdrError
from ...support.sql_text import literal
from ..tables.text import is_number, to_float

Roles = dict[str, int]  # the column that plays each role


@dataclass
class Header:
    path: str
    shown: list[str]  # as in the file
    names: list[str]  # in lower case
    rows: list[list[str]]  # the first few
    from_folders: Roles = field(default_factory=dict)  # what Hive's partitions add, as further columns
    notes: list[str] = field(default_factory=list)  # {} stands for the file

    def column(self, at: int) -> list[str]:
        return [row[at] for row in self.rows]

    def numbers(self, *columns: int) -> list[tuple[float, ...]]:
        """The rows that have a number in each of these columns."""
        fields = ([row[at] for at in columns] for row in self.rows)
        return [tuple(map(to_float, own)) for own in fields if all(map(is_number, own))]

    def option(self, **columns: int) -> str:
        """What a user would write to name these columns."""
        pairs = (f"'{name}': {literal(self.shown[at])}" for name, at in columns.items())
        return f"columns := {{{', '.join(pairs)}}}"

    def undecided(self, question: str, reason: str, one: str, other: str) -> DuckfdrError:
        return DuckfdrError(
            f"in '{self.path}' it is unclear {question}: {reason}. A wrong guess would give wrong signs, "
            f"so pass {one} or {other}"
        )


def recast(roles: Roles, old: str, new: str) -> Roles:
    return {new if role == old else role: at for role, at in roles.items()}
