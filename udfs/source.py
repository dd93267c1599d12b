"""Arguments that take a file or a table."""

import os
import re

import pyarrow as pa

from duckfdr.loaders.text import TextTable

from .call import Call

_TABLE_NAME = re.compile(r"[\w$ ]+(\.[\w$ ]+){0,2}|.*\".*\".*")
_FILE_ENDING = re.compile(
    r".*\.(txt|tsv|csv|tab|bed|vcf|bcf|pgen|gz|bgz|zst|bz2|xz|cov|pheno|gmt)", re.IGNORECASE
)


def is_file(name: str) -> bool:
    """Whether our loaders read this. Parquet is DuckDB's to read, like a table."""
    if name.lower().endswith((".parquet", ".pq")):
        return False
    if "." in name and os.path.exists(name):
        return True
    return bool(_FILE_ENDING.fullmatch(name)) or not _TABLE_NAME.fullmatch(name)


def classify(call: Call) -> dict[str, bool]:
    return {"is_file": is_file(call.value("name"))}


def id_list(call: Call, name: str, column: str) -> pa.Array:
    """Ids from a table, from a text file with that column, or from a file with one id on each line."""
    source = call.source(name)
    if not isinstance(source, str):
        return source[column].combine_chunks()
    table = TextTable(source)
    at = table.names.index(column) if column in table.names else 0
    return pa.array([table.header[at], *(row[at] for _, row in table)], pa.string())
