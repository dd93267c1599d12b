"""The functions over the PostgreSQL protocol."""
