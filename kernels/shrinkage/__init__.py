"""Empirical Bayes shrinkage of effects: the statistics."""
