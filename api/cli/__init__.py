"""The duckfdr command."""
