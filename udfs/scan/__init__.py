"""Tests of each phenotype against each variant: arguments in, columns out."""
