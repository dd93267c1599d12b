"""What serves every function."""
