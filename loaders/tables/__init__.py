"""Text tables: any table, phenotypes, covariates and gene sets."""
