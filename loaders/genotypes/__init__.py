"""Genotype files and tables, read by region."""
