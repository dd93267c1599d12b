"""Gene-level p-values by permutation and bootstrap: the statistics."""
