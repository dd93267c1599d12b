"""Looking at the start of a file of summary statistics, to tell DuckDB's readers how to scan it."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice

import pyarrow as pa
import pyarrow.parquet as pq

from ...support.errors import DuckfdrError
from ..files import check_complete, compression, first_bytes, is_parquet, is_workbook, text_encoding
from ..tables.text import TextTable, is_missing, is_number
from ..unchanged import identity
from .headerless import headerless
from .mapping import Header, Request, choose_layout, choose_roles, choose_test

_SAMPLE = 200
_PLACE_IN_ID = re.compile(r"(chr)?(\d+|X|Y|MT?)[:_]\d+([:_].*)?")


@dataclass(frozen=True)
class Dialect:
    delimiter: str | None  # None for fields padded with spaces
    skip: int
    width: int
    decimal_comma: bool
    spaced: bool  # fields may have spaces around them
    missing: tuple[str, ...]
    encoding: str | None  # None where DuckDB cannot scan the file, and our own reader must
    compression: str

    @property
    def plain(self) -> bool:
        return bool(self.delimiter and self.encoding) and not self.decimal_comma and not self.spaced


@dataclass(frozen=True)
class Description:
    layout: str
    # For each trait that has columns of its own, or for None: each role, and the column that plays it.
    traits: tuple[tuple[str | None, tuple[tuple[str, str], ...]], ...]
    test: str | None  # the rows to keep
    notes: tuple[str, ...]
    chrom_as_float: bool  # as pandas saves a column of numbers with a gap in it
    place_in_id: bool
    dialect: Dialect | None = None  # None for Parquet
    p_in_range: bool = False  # known from Parquet's statistics


def _describe(header: Header, layout: str, request: Request, columns: list[str]) -> Description:
    traits = choose_roles(header, layout, request)
    roles, rows = next(iter(traits.values())), header.rows
    test = choose_test(header, roles.get("test"), request.test)
    placeless = layout == "generic" and "variant_id" in roles and not {"chrom", "pos"} & roles.keys()
    return Description(
        layout,
        tuple(
            (trait, tuple((role, columns[at]) for role, at in own.items())) for trait, own in traits.items()
        ),
        test,
        tuple(header.notes),
        chrom_as_float="chrom" in roles and any(row[roles["chrom"]].endswith(".0") for row in rows),
        place_in_id=placeless and any(_PLACE_IN_ID.fullmatch(row[roles["variant_id"]]) for row in rows),
    )


def _parquet(path: str, request: Request) -> Description:
    try:
        with pq.ParquetFile(path) as file:
            groups = [file.metadata.row_group(i).to_dict()["columns"] for i in range(file.num_row_groups)]
            columns, batch = file.schema_arrow.names, next(file.iter_batches(_SAMPLE), None)
        rows = [list(map(str, row.values())) for row in batch.to_pylist()] if batch else []
    except (pa.ArrowException, OSError, ValueError) as error:
        raise DuckfdrError(f"'{path}' is truncated or damaged: {error}") from None
    header = Header(path, columns, [name.lstrip("#").lower() for name in columns], rows)
    found = _describe(header, choose_layout(header, request), request, columns)
    name = dict(found.traits[0][1]).get("p")
    ranges = [
        part["statistics"] or {} for group in groups for part in group if part["path_in_schema"] == name
    ]
    ends = [known.get(end) for known in ranges for end in ("min", "max")]
    return replace(
        found, p_in_range=bool(ends) and all(isinstance(end, float) and 0 <= end <= 1 for end in ends)
    )


def _duckdbs_encoding(path: str) -> str | None:
    """DuckDB scans neither workbooks, bzip2, xz, big-endian UTF-16, Windows-1252 nor mixed line ends."""
    if is_workbook(path) or compression(path) not in ("none", "gzip", "zstd"):
        return None
    start = first_bytes(path, 1 << 16)
    if text_encoding(start) != "utf-8-sig":
        return "utf-16" if text_encoding(start) == "utf-16" and start[0] == 0xFF else None
    mixed = len(set(re.findall(rb"\r\n|\n|\r(?=.)", start))) > 1
    return None if mixed or "\ufffd" in start.decode(errors="replace")[:-1] else "utf-8"


def _dialect(table: TextTable, skip: int, width: int, values: set[str]) -> Dialect:
    lines = [line for number, line in table.head if number > skip]
    padded = table.delimiter == " " and any("\t" in line or "" in line.split(" ") for line in lines)
    spaced = table.delimiter != " " and any(
        f != f.strip() for line in lines for f in line.split(table.delimiter)
    )
    # Each further word slows the scan. nan is a number to DuckDB, and the name of a gene.
    words = {value for value in values if is_missing(value) and value.lower() != "nan"}
    return Dialect(
        None if padded else table.delimiter,
        skip,
        width,
        table.has_decimal_commas,
        spaced,
        tuple(sorted({"", ".", "NA", "#NA", *words})),
        _duckdbs_encoding(table.path) if table.quote == '"' else None,
        compression(table.path),
    )


def _text(path: str, request: Request) -> Description:
    table = TextTable(path)
    numbered, skip = list(islice(table, _SAMPLE)), table.header_line
    header = Header(path, table.header, table.names, [row for _, row in numbered])
    rows = [table.header, *header.rows]
    if len(found := headerless(rows, request.layout) if any(map(is_number, table.header)) else []) > 1:
        raise DuckfdrError(
            f"the columns of '{path}' fit more than one version of QTLtools; add a header line"
        )
    if found:
        (layout, names), skip = found[0], skip - 1
        header = Header(path, names, names, rows)
    else:
        layout = choose_layout(header, request)
    described = _describe(header, layout, request, [f"c{i}" for i in range(len(header.names))])
    measured = ("beta", "ratio", "se", "z", "p", "neg_log10_p", "af")
    measures = [int(column[1:]) for _, own in described.traits for role, column in own if role in measured]
    for number, row in numbered:
        table.numbers(number, [row[at] for at in measures if is_number(row[at])])
    table.check_decimals()
    values = {row[at] for row in header.rows for at in measures}
    return replace(described, dialect=_dialect(table, skip, len(header.names), values))


@lru_cache(4096)
def _described(path: str, request: Request, check_gzip: bool, _identity: tuple) -> Description:
    if is_parquet(path):
        return _parquet(path, request)
    described = _text(path, request)
    if compression(path) == "zstd" or check_gzip:
        check_complete(path)
    return described


def describe(path: str, request: Request, check_gzip: bool) -> Description:
    """DuckDB takes a cut zstd stream for a whole one, and before 2.0 a cut gzip stream too."""
    first_bytes(path)
    return _described(path, request, check_gzip, identity(path))
