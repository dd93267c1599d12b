"""A SQLAlchemy engine, through duckdb-engine."""

import os
import uuid
from typing import Any

from .connection import connect
from .extras import require


def create_engine(database: str | os.PathLike[str] = ":memory:", **options: Any) -> Any:
    """A SQLAlchemy engine whose connections have every function. Takes the arguments of `connect`."""
    sqlalchemy, dialect = require("sqlalchemy", "notebook"), require("duckdb_engine", "notebook")
    if database == ":memory:":  # a name, so that the pool's connections share one database
        database = f":memory:{uuid.uuid4().hex}"
    return sqlalchemy.create_engine(
        "duckdb://",
        creator=lambda: dialect.ConnectionWrapper(connect(database, **options)),
        poolclass=sqlalchemy.QueuePool,
    )
