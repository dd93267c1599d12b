"""Looking at the start of a file of summary statistics, to tell DuckDB's readers how to scan it."""

import math
import re
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice

import pyarrow as pa
import pyarrow.parquet as pq

from ...support.errors import DuckfdrError, few
from ..files import check_complete, compression, first_bytes, identity, is_parquet, is_workbook, text_encoding
from ..tables.text import TextTable, is_missing, is_number
from . import layouts

_SAMPLE = 200
# Not ADD_REF or ADD_ALT2, a site's other alleles, nor an interaction such as ADDxSEX.
_OWN_TERM = re.compile(r"(ADD|DOM|REC)(?!_REF|_ALT\d|x)")


@dataclass(frozen=True)
class Dialect:
    delimiter: str | None  # None for fields padded with spaces
    skip: int
    width: int
    decimal_comma: bool
    spaced: bool  # fields may have spaces around them
    missing: tuple[str, ...]
    encoding: str
    compression: str

    @property
    def plain(self) -> bool:
        return self.delimiter is not None and not self.decimal_comma and not self.spaced


@dataclass(frozen=True)
class Description:
    layout: str
    columns: tuple[tuple[str, str], ...]  # each role, and the column that plays it
    test: str | None  # the rows to keep
    dialect: Dialect | None  # None for Parquet
    chrom_as_float: bool  # as pandas saves a column of numbers with a gap in it
    p_in_range: bool = False  # known from Parquet's statistics


def _unknown(path: str, names: list[str], wanted: str) -> DuckfdrError:
    if wanted != "auto":
        needs = layouts.LAYOUTS[wanted].marks.replace(" ", ", ").replace("|", " or ")
        return DuckfdrError(
            f"'{path}' is not {wanted} output, which has {needs}; it begins: {few(names, 12)}"
        )
    advice = "Read it with read_csv or read_parquet"
    if any(map(is_number, names)):
        advice = "Of QTLtools and FastQTL only the nominal pass is read, and 4 or 5 columns need format := 'fastqtl'"
    return DuckfdrError(
        f"'{path}' is in no known layout of summary statistics; it begins: {few(names, 12)}. {advice}"
    )


def _holds_logarithms(rows: list[list[str]], roles: dict[str, int]) -> bool:
    """tensorQTL's --logp keeps the name pval_nominal. The t statistics tell which it holds."""
    votes = 0
    for row in rows:
        fields = [row[roles[role]] for role in ("p", "beta", "se") if role in roles]
        if len(fields) == 3 and all(map(is_number, fields)):
            p, beta, se = (float(field.replace(",", ".").replace("\u2212", "-")) for field in fields)
            tail = max(math.erfc(abs(beta) / max(se, 1e-300) / math.sqrt(2)), 1e-300)
            votes += 1 if p > 1 or abs(10.0 ** -max(p, 0) - tail) < abs(p - tail) else -1
    return votes > 0


def _describe(
    path: str, layout: str, names: list[str], columns: list[str], rows: list[list[str]]
) -> Description:
    roles, test = layouts.roles(layout, names), None
    if repeated := [names[at] for at in roles.values() if names.count(names[at]) > 1]:
        raise DuckfdrError(f"'{path}' has more than one column named {repeated[0]}")
    if layout in ("tensorqtl", "gtex") and "neg_log10_p" not in roles and _holds_logarithms(rows, roles):
        roles["neg_log10_p"] = roles.pop("p")
    floating = "chrom" in roles and any(row[roles["chrom"]].endswith(".0") for row in rows)
    if "test" in roles:
        # The other rows are covariates and joint tests. The genotype's own term comes first.
        tests = [row[roles["test"]] for row in rows] or ["ADD"]
        test = "ADD" if "ADD" in tests else next(filter(_OWN_TERM.match, tests), None)
        if test is None:
            raise DuckfdrError(
                f"'{path}' has no TEST that is ADD, DOM or REC, only {few(dict.fromkeys(tests))}"
            )
    return Description(layout, tuple((role, columns[at]) for role, at in roles.items()), test, None, floating)


def _parquet(path: str, wanted: str) -> Description:
    try:
        with pq.ParquetFile(path) as file:
            groups = [file.metadata.row_group(i).to_dict()["columns"] for i in range(file.num_row_groups)]
            columns, batch = file.schema_arrow.names, next(file.iter_batches(_SAMPLE), None)
        rows = [list(map(str, row.values())) for row in batch.to_pylist()] if batch else []
    except (pa.ArrowException, OSError, ValueError) as error:
        raise DuckfdrError(f"'{path}' is truncated or damaged: {error}") from None
    names = [name.lstrip("#").lower() for name in columns]
    if (layout := layouts.recognise(names, wanted)) is None:
        raise _unknown(path, columns, wanted)
    found = _describe(path, layout, names, columns, rows)
    name = dict(found.columns).get("p")
    ranges = [
        part["statistics"] or {} for group in groups for part in group if part["path_in_schema"] == name
    ]
    ends = [known.get(end) for known in ranges for end in ("min", "max")]
    return replace(
        found, p_in_range=bool(ends) and all(isinstance(end, float) and 0 <= end <= 1 for end in ends)
    )


def _text(path: str, wanted: str) -> Description:
    if is_workbook(path):
        raise DuckfdrError(f"'{path}' is a spreadsheet or a zip archive; save it as text, or use read_table")
    table = TextTable(path)
    names, skip, layout = table.names, table.header_line, layouts.recognise(table.names, wanted)
    numbered = list(islice(table, _SAMPLE))
    rows = [row for _, row in numbered]
    if layout is None:
        rows, skip = [table.header, *rows], skip - 1
        if len(found := layouts.headerless(rows, wanted)) > 1:
            raise DuckfdrError(
                f"the columns of '{path}' fit more than one version of QTLtools; add a header line"
            )
        if not found:
            raise _unknown(path, table.header, wanted)
        layout, names = found[0]
    described = _describe(path, layout, names, [f"c{i}" for i in range(len(names))], rows)
    measures = [
        int(column[1:]) for role, column in described.columns if role in ("beta", "ratio", "se", "z", "p")
    ]
    for number, row in numbered:
        table.numbers(number, [row[at] for at in measures if is_number(row[at])])
    table.check_decimals()
    encoding, packing = text_encoding(first_bytes(path)), compression(path)
    if packing not in ("none", "gzip", "zstd"):
        raise DuckfdrError(
            f"'{path}' is compressed with {packing}, which DuckDB cannot scan; use gzip or zstd"
        )
    if encoding != "utf-8-sig" and not (encoding == "utf-16" and first_bytes(path, 1) == b"\xff"):
        raise DuckfdrError(
            f"'{path}' is in a form of {encoding.upper()} that DuckDB cannot scan; save it as UTF-8"
        )
    if encoding != "utf-16" and len(set(re.findall(rb"\r\n|\n|\r(?=.)", first_bytes(path, 1 << 16)))) > 1:
        raise DuckfdrError(
            f"'{path}' mixes kinds of line end, which DuckDB cannot scan; save it with one kind"
        )
    lines = [line for number, line in table.head if number > skip]
    padded = table.delimiter == " " and any("\t" in line or "" in line.split(" ") for line in lines)
    spaced = table.delimiter != " " and any(
        f != f.strip() for line in lines for f in line.split(table.delimiter)
    )
    # Each further word slows the scan. nan is a number to DuckDB, and the name of a gene.
    words = {row[at] for row in rows for at in measures if is_missing(row[at]) and row[at].lower() != "nan"}
    dialect = Dialect(
        None if padded else table.delimiter,
        skip,
        len(names),
        table.has_decimal_commas,
        spaced,
        tuple(sorted({"", ".", "NA", "#NA", *words})),
        "utf-16" if encoding == "utf-16" else "utf-8",
        packing,
    )
    return replace(described, dialect=dialect)


@lru_cache(4096)
def _described(path: str, wanted: str, check_gzip: bool, _identity: tuple) -> Description:
    if is_parquet(path):
        return _parquet(path, wanted)
    described = _text(path, wanted)
    if compression(path) == "zstd" or check_gzip:
        check_complete(path)
    return described


def describe(path: str, wanted: str, check_gzip: bool) -> Description:
    """DuckDB takes a cut zstd stream for a whole one, and before 2.0 a cut gzip stream too."""
    first_bytes(path)
    return _described(path, wanted, check_gzip, identity(path))
