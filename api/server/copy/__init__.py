"""COPY to and from the client, in PostgreSQL's text, CSV and binary formats."""
