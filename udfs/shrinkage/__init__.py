"""Empirical Bayes shrinkage of effects: arguments in, columns out."""
