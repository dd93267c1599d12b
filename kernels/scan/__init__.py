"""Tests of each phenotype against each variant: the statistics."""
