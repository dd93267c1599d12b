"""Internal: the statistics, on NumPy arrays."""
