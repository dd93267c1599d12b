"""Loci and pleiotropy in genome-wide studies: the statistics."""
