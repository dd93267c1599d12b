"""Drug safety signals: the statistics."""
