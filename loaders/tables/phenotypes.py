"""Phenotypes: BED, a wide matrix, GCT, a quantifier's files, a table with a row for each sample, or a tidy table."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from ...support.errors import DuckfdrError, few, note
from ..ids import IdList, Picker
from ..matching import KnownSamples
from . import first_line, leafcutter, matrix, quantifiers, sample_column, wide
from .matrix import Matrix, Source
from .quantifiers import Quantified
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
    if samples_in == "auto":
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


def _read_one(
    source: Source, known: Collection[str], picker: Picker, samples_in: str, extras: Collection[str]
) -> Matrix | Quantified:
    if not isinstance(source, str):
        return matrix.pivot(source, "the phenotypes table").only(picker.takes)
    table = TextTable(source)
    if matrix.is_tidy(table, "phenotype_id"):
        return matrix.pivot(matrix.group_text(table, "phenotype_id"), f"'{source}'").only(picker.takes)
    if leafcutter.is_leafcutter(table):
        return leafcutter.read_ratios(table).only(picker.takes)
    if _is_bed(table) and samples_in != "rows":
        return _read_bed(table, known, picker)
    sample_column.add_header(table, known, "PHENO", samples_in)
    may_be_one_sample = samples_in != "rows" and not first_line.has_known_ids(table, known)
    if may_be_one_sample and (found := quantifiers.read_one_sample(table)):
        return found._replace(counts=found.counts.only(picker.takes))
    return _read_text(table, known, picker, samples_in, extras)


def _have_one_column_alike(parts: list[Matrix]) -> bool:
    """Files of the same genes, each with one column such as count."""
    if len(parts) < 2 or len(parts[0].samples) != 1 or set(parts[0].ids).isdisjoint(parts[1].ids):
        return False
    return all(part.samples == parts[0].samples for part in parts)


def _with_sample_names(sources: Sequence[Source], parts: list[Matrix | Quantified]) -> list[Matrix]:
    """A file that has no name for its one sample gives it its own."""
    matrices = [part for part in parts if isinstance(part, Matrix)]
    paths = [source for source in sources if isinstance(source, str)]
    if len(matrices) == len(paths) == len(parts) and _have_one_column_alike(matrices):
        parts = [Quantified(own, f"the column {own.samples[0]}") for own in matrices]
        matrices = []
    unnamed = {str(path): part for path, part in zip(sources, parts) if isinstance(part, Quantified)}
    names = quantifiers.sample_names(list(unnamed)) if unnamed else []
    by_source: dict[str, list[str]] = {}
    for file, name in zip(quantifiers.with_strands_chosen(list(unnamed.values())), names):
        matrices.append(replace(file.counts, samples=[name]))
        by_source.setdefault(file.source, []).append(name)
    for source, samples in by_source.items():
        note(f"Read {source}, with a sample for each file: {few(samples)}.")
    return matrices


def read_phenotypes(
    sources: Sequence[Source],
    known: KnownSamples,
    wanted: IdList | None = None,
    samples_in: str = "auto",
    extras: Collection[str] = (),
    named: Sequence[str] = (),
) -> Matrix:
    """Read phenotypes, annotated with chrom, pos, end_pos and any `extras`.

    `known` sample ids settle the layout, or without genotypes those that the user has `named`.
    """
    picker = Picker(wanted)
    parts = [
        _read_one(source, known or KnownSamples(named), picker, samples_in, extras) for source in sources
    ]
    matrices = _with_sample_names(sources, parts)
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
