"""Drug safety signals: arguments in, columns out."""
