"""Which query a job or a parked result belongs to."""

from typing import NamedTuple

# How _duckfdr_query(), in sql/runtime/calls.sql, packs its three numbers into one.
_QUERIES = 1 << 20
_CONNECTIONS = 1 << 24


class Query(NamedTuple):
    registration: int  # one for each use of register(). Its plain cursors share another
    connection: int
    number: int

    @classmethod
    def unpack(cls, packed: int) -> "Query":
        rest, number = divmod(packed, _QUERIES)
        registration, connection = divmod(rest, _CONNECTIONS)
        return cls(registration, connection, number)

    def replaces(self, other: "Query") -> bool:
        """DuckDB never says that a query has failed or met its LIMIT, but a connection runs one at a time."""
        is_same_connection = (self.registration, self.connection) == (other.registration, other.connection)
        return is_same_connection and self.number != other.number
