"""Covariates: text with samples in rows or columns, or a tidy table. Text values are one-hot coded."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence

import numpy as np

from ...support.errors import DuckfdrError, few, note
from ..ids import IdList, Picker
from ..matching import KnownSamples
from . import categories, first_line, matrix, sample_column
from .matrix import Matrix, Source
from .text import TextTable, is_missing, is_number, to_float

_PLINK_MISSING = re.compile(r"-9([.,]0*)?([eE]\+?0+)?|NONE")


def _encode(found: Matrix, picker: Picker, parse: Callable[[int, Sequence[str]], np.ndarray]) -> Matrix:
    """Turn a matrix of text into numbers, annotated with each one's `category`. `parse` reads a given row."""
    # read_covariates gives a category as rows such as site=north, which the name site picks.
    picked = [i for i, name in enumerate(found.ids) if picker.takes(name, name.partition("=")[0])]
    matrix.check_ids((found.ids[i] for i in picked), "covariate", found.origin)
    matrix.check_ids(found.samples, "sample", found.origin)
    columns: list[tuple[str, str | None, np.ndarray]] = []
    for i in picked:
        name = found.ids[i]
        fields = ["" if text is None or is_missing(text) else text for text in found.values[i]]
        if all(is_number(field) for field in fields if field):
            columns.append((name, None, parse(i, fields)))
        else:
            levels = categories.indicators(fields, f"covariate {name} in {found.origin}")
            columns += [(f"{name}={level}", name, values) for level, values in levels.items()]
    ids = [column[0] for column in columns]
    category = [column[1] for column in columns]
    numbers = np.array([column[2] for column in columns], float).reshape(len(ids), len(found.samples))
    return Matrix(found.origin, ids, found.samples, numbers, {"category": category})


def _read_text(table: TextTable, known: Collection[str], picker: Picker, samples_in: str) -> Matrix:
    sample_column.add_header(table, known, "COVAR", samples_in)
    if samples_in == "auto":
        first_line.require_header(table, known)
    numbered = list(table)
    origin = f"'{table.path}'"
    lines = [number for number, _ in numbered]
    rows = [row for _, row in numbered]
    columns = sample_column.find(table, rows, known, "covariate", samples_in, picker.is_choosy)
    text = np.array(rows, object).reshape(len(rows), len(table.header))
    if not (table.header[1:] if columns is None else columns.values):
        raise DuckfdrError(f"{origin} has only sample ids" if columns else f"{origin} has only one column")

    def by_column(_: int, fields: Sequence[str]) -> np.ndarray:
        return np.array([table.numbers(line, [field])[0] for line, field in zip(lines, fields)])

    if columns is None:
        raw = Matrix(origin, list(text[:, 0]), table.header[1:], text[:, 1:])
        found = _encode(raw, picker, lambda i, fields: table.numbers(lines[i], fields))
    else:
        if columns.types:
            lines = lines[1:]
            rows = rows[1:]
            text = text[1:]
        if columns.types or columns.is_plink:
            coded = np.vectorize(lambda field: bool(_PLINK_MISSING.fullmatch(field)), [bool])(text)
            sample_column.note_minus_nine(
                table, columns, [table.header[at] for at in columns.values if coded[:, at].any()]
            )
            text[coded & columns.is_plink] = ""
        for at in (at for at in columns.values if columns.types and columns.types[at] == "D"):
            text[:, at] = [
                f"#{field}" if is_number(field) else field for field in text[:, at]
            ]  # they name categories
        names = [table.header[at] for at in columns.values]
        found = _encode(
            Matrix(origin, names, list(map(columns.name, rows)), text.T[columns.values]), picker, by_column
        )
    table.check_decimals()
    return found


def _parse_tidy(_: int, fields: Sequence[str]) -> np.ndarray:
    return np.array([to_float(field or "nan") for field in fields])


def _read_file(path: str, known: KnownSamples, picker: Picker, samples_in: str) -> Matrix:
    table = TextTable(path)
    if not matrix.is_tidy(table, "covariate_id"):
        return _read_text(table, known, picker, samples_in)
    tidy = matrix.group_text(table, "covariate_id", numeric=False)
    return _encode(matrix.pivot(tidy, f"'{path}'"), picker, _parse_tidy)


def _read_one(source: Source, known: KnownSamples, picker: Picker, samples_in: str) -> Matrix:
    if not isinstance(source, str):
        found = _encode(matrix.pivot(source, "the covariates table"), picker, _parse_tidy)
    else:
        found = _read_file(source, known, picker, samples_in)
    found.samples = known.respell(found.samples, found.origin)
    return found


def _rename_repeats(parts: list[Matrix]) -> None:
    """Two files may each have a PC1."""
    seen = Counter[str]()
    renamed = []
    for part in parts:
        seen.update(part.ids)
        own = [name if seen[name] == 1 else f"{name}_{seen[name]}" for name in part.ids]
        renamed += [f"{name} of {part.origin} is {new}" for name, new in zip(part.ids, own) if name != new]
        part.ids = own
    if renamed:
        note(f"Covariates of one name in several files are all kept: {few(renamed, 2)}.")


def read_covariates(
    sources: Sequence[Source], known: KnownSamples, wanted: IdList | None = None, samples_in: str = "auto"
) -> list[Matrix]:
    """One matrix for each source."""
    picker = Picker(wanted)
    parts = [_read_one(source, known, picker, samples_in) for source in sources]
    picker.report(few((part.origin for part in parts), 2))
    _rename_repeats(parts)
    return parts


def note_lone_levels(found: Matrix) -> None:
    rows = zip(found.ids, found.annotations["category"], found.values)
    if lone := [name for name, category, values in rows if category is not None and np.nansum(values) == 1]:
        note(
            f"These levels of covariates have one sample each, which then counts for nothing: {few(lone, 8)}."
        )
