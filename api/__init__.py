"""False discovery control for genetics, in SQL.

>>> import duckfdr
>>> duckfdr.connect().sql("SELECT round(p_from_z(1.96), 3)").fetchall()
[(0.05,)]
"""

from ._engine import create_engine
from ._query import query
from ._register import connect, register

__version__ = "0.1.0"
__all__ = ["connect", "create_engine", "query", "register"]
