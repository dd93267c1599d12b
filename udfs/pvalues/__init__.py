"""Adjusting and converting p-values: arguments in, columns out."""
