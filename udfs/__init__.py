"""Internal: Arrow in, Arrow out. Each module is imported on the first call of one of its functions."""
