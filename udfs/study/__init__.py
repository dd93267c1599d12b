"""What the functions that take genotypes share."""
