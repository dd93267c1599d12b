"""Other tools' summary statistics."""
