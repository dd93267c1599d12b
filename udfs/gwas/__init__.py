"""Loci and pleiotropy in genome-wide studies: arguments in, columns out."""
