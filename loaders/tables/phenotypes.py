"""Phenotypes: BED, a wide matrix, GCT, a quantifier's files, a table with a row for each sample, or a tidy table."""

import re
from collections.abc import Collection, Iterable, Sequence
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from ...support.errors import DuckfdrError, few, note
from ..ids import IdList, Picker
from ..matching import KnownSamples
from . import first_line, leafcutter, matrix, quantifiers, sample_column, wide
from .matrix import Matrix, Source
from .sample_column import SampleColumns
from .text import TextTable, is_text

_MEASUREMENT = re.compile(r"-\d+\.\d+|\d+\.\d{4,}")  # an id may be 100.1


def _is_bed(table: TextTable) -> bool:
    """Chromosome, position and id, without an end, make a wide matrix."""
    names = table.names
    if len(names) < 4 or names[2] in ("id", "name", "phenotype_id", "gene", "gene_id"):
        return False
    return names[0] in ("chr", "chrom", "chromosome") or (
        names[1:3] == ["start", "end"] and table.header[0][:1] == "#"
    )


def _read_bed(table: TextTable, known: Collection[str], picker: Picker) -> Matrix:
    rows = iter(table)
    head = list(islice(rows, 100))
    # QTLtools adds a group id and a strand to FastQTL's four columns.
    six = len(table.names) > 5 and table.header[5] not in known
    six = six and (table.names[5] in ("strand", "strd") or any(row[5] in ("+", "-") for _, row in head))
    if table.header[3] in known or any(_MEASUREMENT.fullmatch(row[3]) for _, row in head):
        raise DuckfdrError(f"'{table.path}' needs a column of ids after chromosome, start and end")
    found = wide.read(table, chain(head, rows), wide.find_layout(table, known, 6 if six else 4), picker.takes)
    _order_ends(found, start_offset=1)
    return found


def _order_ends(found: Matrix, start_offset: int = 0, extras: Collection[str] = ()) -> None:
    """Make pos <= end_pos, counted from 1. Minus-strand genes often come with the two swapped."""
    starts = found.annotations.get("pos", [None] * len(found.ids))
    ends = found.annotations.get("end_pos", starts)
    spans: list = [
        (None, None) if a is None else sorted((a, a if b is None else b)) for a, b in zip(starts, ends)
    ]
    found.annotations = {
        **{role: found.annotations.get(role, [None] * len(found.ids)) for role in extras},
        "chrom": found.annotations.get("chrom", [None] * len(found.ids)),
        "pos": [None if a is None else a + start_offset for a, _ in spans],
        "end_pos": [None if a is None else max(a + start_offset, b) for a, b in spans],
    }


def _read_by_sample(
    table: TextTable, rows: Iterable[tuple[int, list[str]]], columns: SampleColumns
) -> Matrix:
    samples, parsed = [], []
    for number, row in rows:
        samples.append(columns.name(row))
        parsed.append(table.numbers(number, [row[at] for at in columns.values]))
    table.check_decimals()
    origin, ids = f"'{table.path}'", [table.header[at] for at in columns.values]
    matrix.check_ids(samples, "sample", origin)
    values = np.array(parsed).reshape(len(samples), len(ids)).T.copy()
    sample_column.note_minus_nine(table, columns, [name for name, row in zip(ids, values) if -9 in row])
    if columns.is_plink:
        values[values == -9] = np.nan
        coded = [i for i, row in enumerate(values) if set(row[row == row]) == {0, 1, 2}]
        values[coded] = np.where(values[coded] == 0, np.nan, values[coded])
        if coded:
            note(
                f"As PLINK does, took 0 for missing in phenotypes coded 0, 1 and 2: {few(ids[i] for i in coded)}."
            )
    return Matrix(origin, ids, samples, values)


def _read_text(
    table: TextTable, known: Collection[str], picker: Picker, samples_in: str, extras: Collection[str]
) -> Matrix:
    first_line.require_header(table, known)
    rows = iter(table)
    head = list(islice(rows, 1000))
    columns = sample_column.find(
        table, [row for _, row in head], known, "phenotype", samples_in, picker.is_choosy
    )
    if columns is None:
        return wide.read(
            table, chain(head, rows), wide.find_layout(table, known, extras=extras), picker.takes
        )
    head = head[columns.types is not None :]
    values = [at for at in columns.values if picker.takes(table.header[at])]
    texts = [at for at in values if is_text(row[at] for _, row in head)]
    if not picker.is_choosy and len(texts) < len(values):
        wide.note_left_out(table, texts, "they hold text")
        values = sorted(set(values) - set(texts))
    if not columns.values:
        raise DuckfdrError(
            f"'{table.path}' has no column of phenotypes; its header is: {few(table.header, 8)}"
        )
    return _read_by_sample(table, chain(head, rows), columns._replace(values=values))


class _Part(NamedTuple):
    values: Matrix
    quantified: str | None = None  # what was read, if it is a quantifier's file


def _read_file(
    path: str, known: KnownSamples, picker: Picker, samples_in: str, extras: Collection[str]
) -> _Part:
    table = TextTable(path)
    if matrix.is_tidy(table, "phenotype_id"):
        return _Part(matrix.pivot(matrix.group_text(table, "phenotype_id"), f"'{path}'").only(picker.takes))
    if leafcutter.is_leafcutter(table):
        return _Part(leafcutter.read_ratios(table).only(picker.takes))
    if _is_bed(table) and samples_in != "rows":
        return _Part(_read_bed(table, known, picker))
    sample_column.add_header(table, known, "PHENO", samples_in)
    if found := quantifiers.read_one_sample(table):
        return _Part(found.counts.only(picker.takes), found.source)
    return _Part(_read_text(table, known, picker, samples_in, extras))


def _name_samples(sources: Sequence[Source], parts: list[_Part]) -> None:
    """A file is named after its one sample if it has no name for it, or the same as all the others, such as count."""
    names = [part.values.samples for part in parts]
    is_repeated = len(parts) > 1 and len(names[0]) == 1 and all(own == names[0] for own in names)
    is_repeated = is_repeated and not set(parts[0].values.ids).isdisjoint(parts[1].values.ids)
    unnamed = {
        path: part
        for path, part in zip(sources, parts)
        if isinstance(path, str) and (part.quantified or is_repeated)
    }
    by_source: dict[str, list[str]] = {}
    for part, name in zip(unnamed.values(), quantifiers.sample_names(list(unnamed)) if unnamed else []):
        part.values.samples = [name]
        by_source.setdefault(part.quantified or f"the column {names[0][0]}", []).append(name)
    for source, samples in by_source.items():
        note(f"Read {source}, with a sample for each file: {few(samples)}.")


def read_phenotypes(
    sources: Sequence[Source],
    known: KnownSamples,
    wanted: IdList | None = None,
    samples_in: str = "auto",
    extras: Collection[str] = (),
) -> Matrix:
    """Read phenotypes, annotated with chrom, pos, end_pos and any `extras`. `known` sample ids settle the layout."""
    picker = Picker(wanted)
    parts = [
        _read_file(source, known, picker, samples_in, extras)
        if isinstance(source, str)
        else _Part(matrix.pivot(source, "the phenotypes table").only(picker.takes))
        for source in sources
    ]
    _name_samples(sources, parts)
    matrices = [part.values for part in parts]
    for own in matrices:
        _order_ends(own, extras=extras)
    if all(len(own.samples) == 1 for own in matrices):  # so that one note serves them all
        matrices = [matrix.join(matrices)]
    for own in matrices:
        own.samples = known.respell(own.samples, own.origin)
    found = matrix.join(matrices)
    picker.report(found.origin)
    matrix.check_ids(found.ids, "phenotype", found.origin)
    return found
