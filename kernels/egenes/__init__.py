"""eGenes from summary statistics: the statistics."""
