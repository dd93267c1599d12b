"""Covariates: text with samples in rows or columns, or a tidy table. Text values are one-hot coded."""

import re
from collections.abc import Callable, Collection, Sequence

import numpy as np

from ...support.errors import DuckfdrError, few
from . import matrix, sample_column
from .matrix import Matrix, Source
from .text import TextTable, is_missing, is_number

_PLINK_MISSING = re.compile(r"-9([.,]0*)?([eE]\+?0+)?|NONE")


def _encode(found: Matrix, parse: Callable[[int, Sequence[str]], np.ndarray]) -> Matrix:
    """Turn a matrix of text into numbers. `parse` reads the numeric covariate in a given row."""
    matrix.check_ids(found.ids, "covariate", found.origin)
    matrix.check_ids(found.samples, "sample", found.origin)
    columns: dict[str, np.ndarray] = {}
    for i, (name, row) in enumerate(zip(found.ids, found.values)):
        fields = ["" if text is None or is_missing(text) else text for text in row]
        if all(is_number(field) for field in fields if field):
            columns[name] = parse(i, fields)
            continue
        levels = sorted(set(fields) - {""})
        words = [level for level in levels if not is_number(level)]
        # Batches may be named 1, 2, 2b. A stray word among measurements is a fault, not a category.
        numbers = [level for level in levels if is_number(level)]
        if numbers and not all(
            level[0].isdecimal() and level.isalnum() and len(level) < 4 for level in levels
        ):
            raise DuckfdrError(f"covariate {name} in {found.origin} mixes numbers with text: {few(words)}")
        if len(levels) > max(20, len(fields) // 2):
            raise DuckfdrError(
                f"covariate {name} in {found.origin} is text with {len(levels):,} different values, "
                f"too many for a category: {few(words)}"
            )
        text = np.array(fields)
        columns |= {f"{name}={level}": np.where(text == "", np.nan, text == level) for level in levels}
    values = np.array(list(columns.values()), float).reshape(len(columns), len(found.samples))
    return Matrix(found.origin, list(columns), found.samples, values)


def _read_text(table: TextTable, known: Collection[str], samples_in: str) -> Matrix:
    matrix.add_plink_header(table, known, "COVAR")
    numbered = list(table)
    lines, rows = [number for number, _ in numbered], [row for _, row in numbered]
    id_at, columns, down = sample_column.find(table, rows, known)
    down = down if samples_in == "auto" else samples_in == "rows"
    if down is None:  # a model has more samples than covariates
        down = len(rows) >= len(table.header)
    if not down:
        id_at, columns = 0, list(range(1, len(table.header)))
    ids, names = [row[id_at] for row in rows], [table.header[at] for at in columns]
    text = np.array(rows, object).reshape(len(rows), len(table.header))[:, columns]
    if matrix.is_plink(table):
        text[np.vectorize(lambda field: bool(_PLINK_MISSING.fullmatch(field)), [bool])(text)] = ""
    origin = f"'{table.path}'"
    if not names:
        raise DuckfdrError(f"{origin} has only one column")

    def by_column(_: int, fields: Sequence[str]) -> np.ndarray:
        return np.array([table.numbers(line, [field])[0] for line, field in zip(lines, fields)])

    if down:
        found = _encode(Matrix(origin, names, ids, text.T), by_column)
    else:
        found = _encode(Matrix(origin, ids, names, text), lambda i, fields: table.numbers(lines[i], fields))
    table.check_decimals()
    return found


def read_covariates(source: Source, known: Collection[str] = (), samples_in: str = "auto") -> Matrix:
    if not isinstance(source, str):
        found = matrix.pivot(source, "the covariates table")
    elif matrix.is_tidy(table := TextTable(source), "covariate_id"):
        found = matrix.pivot(matrix.group_text(table, "covariate_id", numeric=False), f"'{source}'")
    else:
        return _read_text(table, known, samples_in)
    return _encode(
        found,
        lambda _, fields: np.array(
            [float(f.replace(",", ".").replace("\u2212", "-") or "nan") for f in fields]
        ),
    )
