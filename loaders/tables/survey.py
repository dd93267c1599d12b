"""One pass through some text tables, which finds how to scan each and what type every column has."""

import os
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass
from functools import lru_cache, reduce

import duckdb
import pyarrow as pa
import pyarrow.compute as pc

from ...support.errors import DuckfdrError, few, note
from ...support.threads import parallel_map
from ..files import check_complete, compression, first_bytes, note_legacy
from ..unchanged import identity
from .column_types import ColumnType, Evidence, column_types
from .text import TextTable
from .text_scan import NULLS, Scanner, open_table, own_batches, scanners

_LARGE_BYTES = 1 << 28


@dataclass(frozen=True)
class Layout:
    names: tuple[str, ...]
    scanner: Scanner | None  # None where only our own reader will do
    blank_rows: bool


@dataclass(frozen=True)
class Survey:
    layouts: dict[str, Layout]  # by path
    types: dict[str, ColumnType]  # by name, in the order of the first file


class _MisreadError(Exception):
    """DuckDB and our own reader do not see the same fields."""


def _weigh(batches: Iterable[list[pa.Array]], evidence: list[Evidence], threads: int) -> int:
    """Add the batches to the evidence, and count the rows that have no value."""
    empty_rows = 0
    for columns in batches:
        if any(surplus.null_count < len(surplus) for surplus in columns[len(evidence) :]):
            raise _MisreadError
        shared = threads if len(columns[0]) > 10_000 else 1
        parallel_map(lambda pair: pair[0].add(pair[1]), list(zip(evidence, columns)), shared)
        if len(evidence) > 1 and all(column.null_count for column in columns):
            empty_rows += pc.sum(reduce(pc.and_, map(pc.is_null, columns))).as_py()
    return empty_rows


def _checked(batches: Iterable[list[pa.Array]], first_row: list[str]) -> Iterable[list[pa.Array]]:
    for columns in batches:
        found = [(column[0].as_py() or "").strip() for column in columns[: len(first_row)]]
        if any(found) and found != ["" if text in NULLS else text for text in first_row]:
            raise _MisreadError
        first_row = []
        yield columns


def _survey_file(
    table: TextTable, skip: int, evidence: list[Evidence], con: duckdb.DuckDBPyConnection, threads: int
) -> tuple[Scanner | None, bool]:
    first_row = table.header_row if skip < table.header_line else next(iter(table.sample), [])
    for scanner in scanners(table, skip):
        trial = deepcopy(evidence)
        try:
            empty_rows = _weigh(_checked(scanner.batches(table.path, con), first_row), trial, threads)
        except (duckdb.Error, OSError, pa.ArrowException, _MisreadError):  # ours will read it, or say why not
            continue
        # Blank rows are to be left out and rows of NA kept, which one scan cannot do if there are both.
        if (blank_rows := empty_rows and scanner.count_blank_rows(table.path, con)) not in (0, empty_rows):
            break
        # DuckDB takes a cut zstd stream for a whole one, and before 2.0 a cut gzip stream too.
        if compression(table.path) == "zstd" or duckdb.__version__.startswith("1."):
            check_complete(table.path)
        if scanner.encoding == "latin-1":
            note_legacy(table.path)
        evidence[:] = trial
        return scanner, blank_rows > 0
    _weigh(own_batches(table), evidence, threads)
    return None, False


@lru_cache(256)
def _survey(paths: tuple[str, ...], _identities: tuple, threads: int) -> Survey:
    if sum(map(os.path.getsize, paths)) > _LARGE_BYTES:
        note(f"Reading '{paths[0]}' once to find its columns' types. Parquet needs no such pass.")
    layouts: dict[str, Layout] = {}
    evidence: dict[str, Evidence] = {}
    with duckdb.connect(config={"threads": threads}) as con:
        con.execute("SET enable_progress_bar = false")
        for path in paths:
            table, names, skip = open_table(path)
            if evidence and (absent := [name for name in evidence if name not in names]):
                raise DuckfdrError(f"'{path}' lacks the column {few(absent)}, which '{paths[0]}' has")
            if evidence and (surplus := [name for name in names if name not in evidence]):
                note(f"Left out the column {few(surplus)} of '{path}', which '{paths[0]}' lacks.")
            own = [evidence.get(name) or Evidence() for name in names]
            layouts[path] = Layout(tuple(names), *_survey_file(table, skip, own, con, threads))
            evidence = {name: own[names.index(name)] for name in evidence or names}
    types = dict(zip(evidence, column_types(list(evidence.values()), table.delimiter)))
    for name in [name for name, kind in types.items() if kind.doubt][:4]:
        note(f"The column {name} of '{paths[0]}' {types[name].doubt}.")
    return Survey(layouts, types)


def survey(paths: list[str], threads: int) -> Survey:
    """Remembered until a file changes, since a query is bound several times."""
    for path in paths:
        first_bytes(path)
    return _survey(tuple(paths), tuple(map(identity, paths)), threads)
