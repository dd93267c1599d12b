"""A dbt-duckdb plugin. In profiles.yml: `plugins: [{module: duckfdr.dbt}]`."""

from .api.dbt import Plugin

__all__ = ["Plugin"]
