"""eGenes from summary statistics: arguments in, columns out."""
