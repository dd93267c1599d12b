"""The read_* functions."""
