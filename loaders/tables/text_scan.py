"""The fields of a text table, from DuckDB's reader where it can scan the file, and otherwise from ours."""

import glob
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import duckdb
import pyarrow as pa

from ...support.sql_text import literal
from ..files import compression, first_bytes, is_legacy, is_workbook, text_encoding
from .text import TextTable, is_missing, is_number

NULLS = ["", "NA", "#N/A", "#NA"]  # in a column of text. There are genes named nan, and variants named '.'
_CELLS = 1 << 19


@dataclass(frozen=True)
class Scanner:
    """The options with which DuckDB reads a file."""

    delimiter: str
    skip: int
    width: int
    compression: str
    encoding: str
    quote: str
    escape: str

    def sql(self, paths: Sequence[str], types: Sequence[str] = (), nulls: Sequence[str] = NULLS) -> str:
        """The columns are _duckfdr_0, _duckfdr_1 and so on."""
        kinds = [*types, *["VARCHAR"] * (self.width - len(types))]
        columns = ", ".join(f"_duckfdr_{i}: '{kind}'" for i, kind in enumerate(kinds))
        return (
            f"read_csv({literal([glob.escape(path) for path in paths])}, auto_detect = false, header = false, "
            f"columns = {{{columns}}}, nullstr = {literal(nulls)}, skip = {self.skip}, "
            f"delim = {literal(self.delimiter)}, quote = {literal(self.quote)}, escape = {literal(self.escape)}, "
            f"encoding = '{self.encoding}', compression = '{self.compression}')"
        )

    def count_blank_rows(self, path: str, con: duckdb.DuckDBPyConnection) -> int:
        blank = " AND ".join(f"_duckfdr_{i} IS NULL" for i in range(self.width))
        return con.sql(f"SELECT count(*) FROM {self.sql([path], nulls=[''])} WHERE {blank}").fetchall()[0][0]

    def batches(self, path: str, con: duckdb.DuckDBPyConnection) -> Iterator[list[pa.Array]]:
        rows = max(2048, _CELLS // self.width)
        for batch in con.sql(f"FROM {self.sql([path])}").to_arrow_reader(rows):
            yield batch.columns[: self.width]


def scanners(table: TextTable, skip: int) -> Iterator[Scanner]:
    """Those worth trying. Only reading to the end shows whether one will do."""
    start, packing = first_bytes(table.path), compression(table.path)
    encodings = {"utf-8-sig": ["utf-8", "latin-1"], "utf-16": ["utf-16"] * start.startswith(b"\xff")}
    if is_workbook(table.path) or packing not in ("none", "gzip", "zstd"):
        return
    width = max(len(row) for row in (table.header, *table.sample[:1]))
    for encoding in encodings.get(text_encoding(start), []):
        if encoding == "latin-1" and not is_legacy(table.path):
            return
        usual = Scanner(table.delimiter, skip, width, packing, encoding, table.quote, table.quote)
        yield from (usual, replace(usual, escape="\\"))


def open_table(path: str) -> tuple[TextTable, list[str], int]:
    """The table, its columns' names, and the lines before its first row. Unnamed columns get DuckDB's names."""
    table = TextTable(path, any_table=True)
    skip = table.header_line
    if _is_row(table.header, table.sample) and not table.row_names:
        table.add_header([""] * max(len(row) for row in (table.header, *table.sample[:1])))
        skip -= 1
    names: dict[str, str] = {}
    for i, given in enumerate(table.header):
        name = stem = given or f"column{i:0{len(str(len(table.header) - 1))}}"
        repeats = 0
        while name.lower() in names:
            name = f"{stem}_{(repeats := repeats + 1)}"
        names[name.lower()] = name
    return table, list(names.values()), skip


def _is_row(first: list[str], body: list[list[str]]) -> bool:
    """Whether a first line has a number wherever the lines below it have."""
    columns = [[field for field in column if not is_missing(field)] for column in zip(*body or [first])]
    heads = [head for head, column in zip(first, columns) if column and all(map(is_number, column))]
    return any(map(is_number, heads)) and all(
        is_number(head) or (head and is_missing(head)) for head in heads
    )


def own_batches(table: TextTable) -> Iterator[list[pa.Array]]:
    rows, nulls = iter(table), set(NULLS)
    while batch := [row for _, row in islice(rows, max(1, _CELLS // len(table.header)))]:
        yield [
            pa.array([None if text in nulls else text for text in column], pa.string())
            for column in zip(*batch)
        ]
