"""Importing what only an extra installs."""

from importlib import import_module
from typing import Any


def require(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        advice = f"This needs {error.name}: install duckfdr with its [{extra}] extra, or with [all]."
        raise ModuleNotFoundError(advice, name=error.name) from None
