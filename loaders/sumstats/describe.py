"""Looking at the start of a file of summary statistics, to tell DuckDB's readers how to scan it."""

import re
from collections import deque
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice

import pyarrow as pa
import pyarrow.parquet as pq

from ...support.errors import DuckfdrError
from ..files import (
    check_complete,
    compression,
    first_bytes,
    is_parquet,
    is_workbook,
    read_lines,
    text_encoding,
)
from ..partitions import partitions
from ..tables.text import TextTable, is_missing, is_number
from ..unchanged import identity
from .header import Header, Roles
from .headerless import headerless
from .mapping import Request, choose_layout, choose_roles, choose_test
from .synonyms import guess_roles

FOLDER = "/"  # stands before a partition's key, in place of a column's name
_SAMPLE = 200
_SMALL_BYTES = 1 << 20  # a text of this size is checked whole, and its speed does not matter
_PLACE_IN_ID = re.compile(r"(chr)?(\d+|X|Y|MT?)[:_]\d+([:_].*)?")
_ODD = re.compile(r"[\\\x1a\xa0]|^#")  # an escaped quote, DOS's end mark, a no-break space or a comment
_FRACTIONAL = re.compile(r"\d{1,3}[.,]000|\d+[.,](?!0*$|50*$)\d+")  # thousands set apart, or megabases
_TOTALS = re.compile(r'[\s,;"]*((grand )?totals?|sum)["\s,;]', re.IGNORECASE)
_MEASURES = ("beta", "ratio", "se", "z", "p", "neg_log10_p", "af", "other_af", "lower", "upper")


@dataclass(frozen=True)
class Dialect:
    delimiter: str | None  # None for fields padded with spaces
    skip: int
    width: int
    decimal_comma: bool
    spaced: bool  # fields may have spaces around them
    careful: bool  # numbers may be spelt in ways that DuckDB's scanner refuses
    missing: tuple[str, ...]
    encoding: str | None  # None where DuckDB cannot scan the file, and our own reader must
    compression: str

    @property
    def plain(self) -> bool:
        return bool(self.delimiter and self.encoding) and not (
            self.decimal_comma or self.spaced or self.careful
        )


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


def _has_place_in_id(header: Header, layout: str, roles: Roles) -> bool:
    if layout != "generic" or "variant_id" not in roles or "pos" in roles:
        return False
    return any(map(_PLACE_IN_ID.fullmatch, header.column(roles["variant_id"])))


def _with_partitions(header: Header, request: Request) -> Header:
    """Folders may be named for a run's settings too. So they only add a trait or a chromosome that the file lacks,
    and what the user asks for."""
    folders = {
        key: value for key, value in partitions(header.path).items() if key.lower() not in header.names
    }
    keys = list(folders)
    own = guess_roles(header.names)
    playing = {
        role: keys[at]
        for role, at in guess_roles([key.lower() for key in keys]).items()
        if role not in own
        and (role == "phenotype_id" or (role == "chrom" and folders[keys[at]].lower() != "all"))
    }
    asked = {name.lower() for _, name in request.columns if name}
    added = [key for key in keys if key in playing.values() or key.lower() in asked]
    return Header(
        header.path,
        [*header.shown, *added],
        [*header.names, *(key.lower() for key in added)],
        [[*row, *(folders[key] for key in added)] for row in header.rows],
        from_folders={role: len(header.names) + added.index(key) for role, key in playing.items()},
    )


def _describe(header: Header, layout: str | None, request: Request, columns: list[str]) -> Description:
    """`columns` are the names under which DuckDB will scan the file's own."""
    header = _with_partitions(header, request)
    columns = [*columns, *(FOLDER + key for key in header.shown[len(columns) :])]
    layout = layout or choose_layout(header, request)
    traits = choose_roles(header, layout, request)
    roles = next(iter(traits.values()))
    test = choose_test(header, roles.get("test"), request.test)
    chroms = header.column(roles["chrom"]) if "chrom" in roles else []
    return Description(
        layout,
        tuple(
            (trait, tuple((role, columns[at]) for role, at in own.items())) for trait, own in traits.items()
        ),
        test,
        tuple(header.notes),
        chrom_as_float=any(chrom.endswith(".0") for chrom in chroms),
        place_in_id=_has_place_in_id(header, layout, roles),
    )


def _parquet(path: str, request: Request) -> Description:
    try:
        with pq.ParquetFile(path) as file:
            groups = [file.metadata.row_group(i).to_dict()["columns"] for i in range(file.num_row_groups)]
            columns, batch = file.schema_arrow.names, next(file.iter_batches(_SAMPLE), None)
        records = batch.to_pylist() if batch else []
        rows = [["" if value is None else str(value) for value in record.values()] for record in records]
    except (pa.ArrowException, OSError, ValueError) as error:
        raise DuckfdrError(f"'{path}' is truncated or damaged: {error}") from None
    header = Header(path, columns, [name.lstrip("#").lower() for name in columns], rows)
    found = _describe(header, None, request, columns)
    name = dict(found.traits[0][1]).get("p")
    ranges = [
        part["statistics"] or {} for group in groups for part in group if part["path_in_schema"] == name
    ]
    ends = [known.get(end) for known in ranges for end in ("min", "max")]
    return replace(
        found, p_in_range=bool(ends) and all(isinstance(end, float) and 0 <= end <= 1 for end in ends)
    )


def _duckdbs_encoding(path: str, start: bytes) -> str | None:
    """DuckDB scans neither workbooks, bzip2, xz, big-endian UTF-16, Windows-1252 nor mixed line ends."""
    if is_workbook(path) or compression(path) not in ("none", "gzip", "zstd"):
        return None
    if text_encoding(start) != "utf-8-sig":
        return "utf-16" if text_encoding(start) == "utf-16" and start[0] == 0xFF else None
    mixed = b"\r" in start and len(set(re.findall(rb"\r\n|\n|\r(?=.)", start))) > 1
    return None if mixed or "\ufffd" in start.decode(errors="replace")[:-1] else "utf-8"


def _is_small(start: bytes) -> bool:
    return len(start) < _SMALL_BYTES


def _is_regular(lines: list[str], delimiter: str | None, width: int) -> bool:
    """Whether each line has all its fields and nothing odd, so that DuckDB splits it as we do."""
    filled = list(filter(None, lines))
    if any(map(_ODD.search, filled)):
        return False
    if delimiter is None:
        return all(len(line.split()) in (0, width) for line in filled)
    return all(line.count(delimiter) == width - 1 for line in filled)


def _dialect(table: TextTable, start: bytes, skip: int, width: int, values: set[str]) -> Dialect:
    is_small = _is_small(start)
    encoding = _duckdbs_encoding(table.path, start) if table.quote == '"' else None
    if encoding and is_small:
        lines = start.decode(text_encoding(start), "replace").splitlines()[skip:]
    else:
        lines = [line for number, line in table.head if number > skip]
    delimiter: str | None = table.delimiter
    if delimiter == " " and any("\t" in line or "" in line.split(" ") for line in lines if line):
        delimiter = None
    sign = re.escape(table.delimiter)
    stray_space = re.compile(f"(^|{sign}) | ({sign}|$)")
    # Each further word slows the scan. nan is a number to DuckDB, and the name of a gene.
    words = {value for value in values if is_missing(value) and value.lower() != "nan"}
    return Dialect(
        delimiter=delimiter,
        skip=skip,
        width=width,
        decimal_comma=table.has_decimal_commas,
        spaced=table.delimiter != " " and any(stray_space.search(line) for line in lines if " " in line),
        careful=is_small or not all(value.isascii() for value in values),
        missing=tuple(sorted({"", ".", "NA", "#NA", *words})),
        encoding=None if is_small and not _is_regular(lines, delimiter, width) else encoding,
        compression=compression(table.path),
    )


def _check_positions(table: TextTable, numbered: list[tuple[int, list[str]]], at: int) -> None:
    for number, row in numbered:
        if _FRACTIONAL.fullmatch(row[at]):
            raise table.fault(
                number,
                f"has '{row[at]}' where a position in bases should be; columns := {{'pos': NULL}} leaves it out",
            )


def _check_last_line(table: TextTable, start: bytes) -> None:
    """A spreadsheet may end in its totals."""
    if not (is_workbook(table.path) or _is_small(start)):
        return
    [(number, line)] = deque((own for own in read_lines(table.path) if own[1].strip(' \t,;"')), maxlen=1)
    if number > table.header_line and _TOTALS.match(line) and not _TOTALS.match(table.head[-2][1]):
        raise table.fault(number, "is a row of totals, and no variant; remove it")


def _text(path: str, request: Request) -> Description:
    table = TextTable(path)
    numbered, skip = list(islice(table, _SAMPLE)), table.header_line
    header = Header(path, table.header, table.names, [row for _, row in numbered])
    rows = [table.header, *header.rows]
    if len(found := headerless(rows, request.layout) if any(map(is_number, table.header)) else []) > 1:
        raise DuckfdrError(
            f"the columns of '{path}' fit more than one version of QTLtools; add a header line"
        )
    layout = None
    if found:
        layout, names = found[0]
        skip -= 1
        header = Header(path, names, names, rows)
    columns = [f"c{i}" for i in range(len(header.names))]
    described = _describe(header, layout, request, columns)
    measured = {column for _, own in described.traits for role, column in own if role in _MEASURES}
    measures = [at for at, column in enumerate(columns) if column in measured]
    for number, row in numbered:
        table.numbers(number, [row[at] for at in measures if is_number(row[at])])
    table.check_decimals()
    position = dict(described.traits[0][1]).get("pos")
    if position in columns:
        _check_positions(table, numbered, columns.index(position))
    start = first_bytes(path, _SMALL_BYTES)
    _check_last_line(table, start)
    values = {row[at] for row in header.rows for at in measures}
    return replace(described, dialect=_dialect(table, start, skip, len(header.names), values))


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
