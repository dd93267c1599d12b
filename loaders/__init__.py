"""Internal: files to arrays, and sample matching."""
