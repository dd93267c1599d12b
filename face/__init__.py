"""False discovery control for genetics, in SQL.

>>> import duckfdr
>>> duckfdr.connect().sql("SELECT round(p_from_z(1.96), 3)").fetchall()
[(0.05,)]
"""

from .api import __version__ as __version__
from .api.connection import connect, register
from .api.engine import create_engine
from .api.query import query

__all__ = ["connect", "create_engine", "query", "register"]
