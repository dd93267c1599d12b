"""Enough of PostgreSQL's catalogue and settings for its clients to list tables and columns."""

import re

SETTINGS = {
    "server_version": "14.0",
    "server_encoding": "UTF8",
    "client_encoding": "UTF8",
    "DateStyle": "ISO, MDY",
    "IntervalStyle": "postgres",
    "TimeZone": "UTC",
    "integer_datetimes": "on",
    "standard_conforming_strings": "on",
}
# Clients set and show these as they connect. None of them changes anything here.
INERT = {
    **{name.lower(): value for name, value in SETTINGS.items()},
    "server_version_num": "140000",
    "application_name": "",
    "client_min_messages": "notice",
    "extra_float_digits": "3",
    "statement_timeout": "0",
    "lock_timeout": "0",
    "max_identifier_length": "63",
    "transaction_isolation": "repeatable read",
    "transaction": "repeatable read",
    "session": "",
    "time": "UTC",
    "names": "UTF8",
}

_ABSENT = (
    "policy|statistic_ext|publication|inherits|trigger|rewrite|foreign_table|partitioned_table|extension"
)
_EMPTY = "SELECT NULL WHERE false"
_NO_ROWS = "(SELECT 0 AS oid, '' AS {} WHERE false)"
# DuckDB gives some types numbers that its pg_type lacks, and a join would drop their columns. They pass for varchar.
_KNOWN_TYPE = "if(atttypid IN (SELECT oid FROM pg_type), atttypid, 1043)"
_ATTRIBUTES = f"(SELECT * REPLACE ({_KNOWN_TYPE} AS atttypid) FROM pg_attribute)"
_TEXT = re.compile(r"""(?P<name>"[^"]*"|'[^']*'::reg)|'[^']*'|--[^\n]*|/\*.*?\*/""", re.DOTALL)
_REWRITES = [
    (r"OPERATOR\(pg_catalog\.(\S+?)\)", r"\1"),
    (r'COLLATE (pg_catalog\.)?"?(default|C)\b"?', ""),
    (r"\b(pg_catalog\.)?version\(\)", "('PostgreSQL 14.0 (duckfdr on DuckDB ' || version() || ')')"),
    (r"(?<!\w)(pg_catalog\.)?pg_get_userbyid\([\w.]+\)", "'duckfdr'"),
    (r"(?<!\w)(pg_catalog\.)?pg_get_expr\(([\w.]+),[^()]*\)", r"\2"),
    (
        r"(?<!\w)(pg_catalog\.)?format_type\((\w+)\.atttypid, *\w+\.atttypmod\)",
        r"pg_column_type(\2.attrelid, \2.attnum)",
    ),
    (r"::(pg_catalog\.)?(regclass|regtype|regproc|regnamespace|name|text)\b", "::VARCHAR"),
    (r"\b(FROM|JOIN) (pg_catalog\.)?pg_attribute\s+(?=(AS )?\w{1,4}\s)(?!ON )", rf"\1 {_ATTRIBUTES} "),
    (r"::(pg_catalog\.)?oid\b", "::BIGINT"),
    (r"\b(\w+)\.reloftype\b", "0"),
    (r"\b(\w+)\.relforcerowsecurity\b", "false"),
    (r"\b(\w+)\.relreplident\b", "'d'"),
    (r"\b(\w+)\.rel(hasindex|hastriggers|hasrules)\b", "false"),
    (r"\b(\w+)\.relchecks\b", "0"),
    (r"(?<!\w)(pg_catalog\.)?pg_collation\b", _NO_ROWS.format("collname")),
    (r"\b(\w+\.\w+) !~ ('[^']*')", r"NOT regexp_matches(\1, \2)"),
    (r"\bpg_catalog\.(?=\w+\()", ""),
]
MACROS = """
CREATE TEMP MACRO pg_column_type(relation, number) AS (
    SELECT CASE data_type WHEN 'DOUBLE' THEN 'double precision' WHEN 'FLOAT' THEN 'real' WHEN 'VARCHAR' THEN 'text'
                          ELSE replace(lower(data_type), 'decimal', 'numeric') END
    FROM duckdb_columns() WHERE table_oid = relation AND column_index = number);
CREATE TEMP MACRO pg_backend_pid() AS 0;
CREATE TEMP MACRO to_regtype(name) AS (SELECT min(oid) FROM pg_type WHERE typname = name);
"""


def rewrite(sql: str) -> str:
    """Only statements about the catalogue or PostgreSQL's settings are touched."""
    for name in ("server_version", "server_version_num", "max_identifier_length"):
        sql = re.sub(rf"(pg_catalog\.)?current_setting\('{name}'\)", f"'{INERT[name]}'", sql)
    if not re.search(r"\bpg_[a-z]", _TEXT.sub(lambda found: found["name"] or "", sql)) and not re.fullmatch(
        r"\s*select\s+version\(\)\s*", sql, re.IGNORECASE
    ):
        return sql
    if re.search(rf"\b(FROM|JOIN|,)\s+pg_catalog\.pg_({_ABSENT})\b", sql) and "pg_attribute a\n" not in sql:
        return _EMPTY
    for pattern, replacement in _REWRITES:
        sql = re.sub(pattern, replacement, sql, flags=re.IGNORECASE)
    return sql
