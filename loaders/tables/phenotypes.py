"""Phenotypes: BED, a wide matrix, a PLINK phenotype file or a tidy table."""

import re
from collections.abc import Collection
from itertools import chain, islice

import numpy as np

from ...support.errors import DuckfdrError, few, note
from . import matrix, sample_column
from .matrix import Matrix, Source
from .text import TextTable

_MEASUREMENT = re.compile(r"-\d+\.\d+|\d+\.\d{4,}")  # an id may be 100.1


def _is_bed(table: TextTable) -> bool:
    return len(table.names) > 3 and (
        table.names[0] in ("chr", "chrom", "chromosome")
        or (table.names[1:3] == ["start", "end"] and table.header[0][:1] == "#")
    )


def _read_bed(table: TextTable, known: Collection[str]) -> Matrix:
    rows = iter(table)
    head = list(islice(rows, 100))
    # QTLtools adds a group id and a strand to FastQTL's four columns.
    six = len(table.names) > 5 and table.header[5] not in known
    six = six and (table.names[5] in ("strand", "strd") or any(row[5] in ("+", "-") for _, row in head))
    if table.names[2] in ("id", "name", "phenotype_id", "gene", "gene_id"):
        raise DuckfdrError(f"'{table.path}' must begin with chromosome, start, end and id, or with the id")
    if table.header[3] in known or any(_MEASUREMENT.fullmatch(row[3]) for _, row in head):
        raise DuckfdrError(f"'{table.path}' needs a column of ids after chromosome, start and end")
    first = matrix.wide_layout(table, 6 if six else 4)[1]
    found = matrix.read_wide(table, chain(head, rows), 3, {"chrom": 0, "pos": 1, "end_pos": 2}, first)
    _order_ends(found, start_offset=1)
    return found


def _order_ends(found: Matrix, start_offset: int = 0) -> None:
    """Make pos <= end_pos, counted from 1. Minus-strand genes often come with the two swapped."""
    starts = found.annotations.get("pos", [None] * len(found.ids))
    ends = found.annotations.get("end_pos", starts)
    spans: list = [
        (None, None) if a is None else sorted((a, a if b is None else b)) for a, b in zip(starts, ends)
    ]
    found.annotations["pos"] = [None if a is None else a + start_offset for a, _ in spans]
    found.annotations["end_pos"] = [None if a is None else max(a + start_offset, b) for a, b in spans]
    found.annotations.setdefault("chrom", [None] * len(found.ids))


def _read_text(table: TextTable, known: Collection[str]) -> Matrix:
    matrix.add_plink_header(table, known, "PHENO")
    rows = iter(table)
    head = list(islice(rows, 1000))
    id_at, columns, down = sample_column.find(table, [row for _, row in head], known)
    if not down:
        return matrix.read_wide(table, chain(head, rows), 0, *matrix.wide_layout(table))
    picked = ((number, [row[at] for at in (id_at, *columns)]) for number, row in chain(head, rows))
    by_sample = matrix.read_wide(table, picked, 0, {}, 1, [table.header[at] for at in columns])
    matrix.check_ids(by_sample.ids, "sample", by_sample.origin)
    values = np.ascontiguousarray(by_sample.values.T)
    if matrix.is_plink(table):
        values[values == -9] = np.nan
        coded = [i for i, row in enumerate(values) if set(row[row == row]) == {0, 1, 2}]
        values[coded] = np.where(values[coded] == 0, np.nan, values[coded])
        if coded:
            names = few(by_sample.samples[i] for i in coded)
            note(f"As PLINK does, took 0 for missing in phenotypes coded 0, 1 and 2: {names}.")
    return Matrix(by_sample.origin, by_sample.samples, by_sample.ids, values)


def read_phenotypes(source: Source, known: Collection[str] = ()) -> Matrix:
    """Read phenotypes, annotated with chrom, pos and end_pos. `known` sample ids settle the layout."""
    if not isinstance(source, str):
        found = matrix.pivot(source, "the phenotypes table")
    elif matrix.is_tidy(table := TextTable(source), "phenotype_id"):
        found = matrix.pivot(matrix.group_text(table, "phenotype_id"), f"'{source}'")
    else:
        found = _read_bed(table, known) if _is_bed(table) else _read_text(table, known)
    _order_ends(found)
    matrix.check_ids(found.ids, "phenotype", found.origin)
    return found
