"""Numerical tools that know nothing of genetics."""
