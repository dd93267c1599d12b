"""Gene-level p-values by permutation and bootstrap: arguments in, columns out."""
