"""Adjusting and converting p-values: the statistics."""
