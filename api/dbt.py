"""The dbt-duckdb plugin."""

from typing import Any

from dbt.adapters.duckdb.plugins import BasePlugin

from .connection import register


class Plugin(BasePlugin):
    """Its `config` may have `scheduler` and `checkpoint`."""

    def initialize(self, plugin_config: dict[str, Any]) -> None:
        self._options = {name: plugin_config.get(name) for name in ("scheduler", "checkpoint")}

    def configure_connection(self, conn: Any) -> None:
        register(conn)

    def configure_cursor(self, cursor: Any) -> None:
        register(cursor, **self._options)
