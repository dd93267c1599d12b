"""python -m duckfdr."""

from .api.cli.main import run

run()
