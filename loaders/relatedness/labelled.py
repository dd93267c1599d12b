"""A kinship that names its samples: a square with ids on one side or both, or a list of pairs."""

import os
import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...support.errors import DuckfdrError, few, note
from ..ids import hint
from ..matching import locate
from ..tables import matrix
from ..tables.matrix import Matrix
from ..tables.text import TextTable, is_missing, is_number

MOST_SAMPLES = 10_000


class _Measure(NamedTuple):
    """What a list of pairs leaves unsaid."""

    with_itself: float
    factor: float  # to the scale on which a sample has 1 with itself


# By the name of its column. KING and GENESIS give the kinship coefficient, and PLINK's --genome twice that.
_MEASURES = {"kinship": _Measure(0.5, 2), "kin": _Measure(0.5, 2), "pi_hat": _Measure(1, 1)}
_ID_PAIRS = [("sample_id", "other_id"), ("iid1", "iid2"), ("id1", "id2"), ("id_1", "id_2")]
_Rows = list[tuple[int, list[str]]]


def check_size(samples: int) -> None:
    if samples > MOST_SAMPLES:
        raise DuckfdrError(f"a kinship works for up to {MOST_SAMPLES:,} samples, and there are {samples:,}")


def from_pairs(pairs: pa.Table, origin: str) -> Matrix:
    """A pair that is in neither order is unrelated."""
    check_size(pairs.num_rows)
    found = matrix.pivot(pairs, origin)
    ids = sorted({*found.ids, *found.samples})
    check_size(len(ids))
    square = np.full((len(ids), len(ids)), np.nan)
    rows = locate(found.ids, ids)
    square[np.ix_(rows, locate(found.samples, ids))] = found.values
    given = np.eye(len(ids), dtype=bool)
    for row, others in zip(rows, pairs["sample_id"] if np.isnan(found.values).any() else []):
        given[row, locate(others.as_py(), ids)] = True
    square[~(given | given.T) & np.isnan(square) & np.isnan(square.T)] = 0
    return Matrix(origin, ids, ids, square)


def _read_pairs(table: TextTable, rows: _Rows, one: int, other: int, value: int) -> Matrix:
    flat = pa.table(
        {
            "id": pa.array([row[one] for _, row in rows], pa.string()),
            "sample_id": pa.array([row[other] for _, row in rows], pa.string()),
            "value": pa.array([table.numbers(number, [row[value]])[0] for number, row in rows], pa.float64()),
        }
    )
    table.check_decimals()
    return from_pairs(matrix.by_feature(flat), f"'{table.path}'")


def _of_relatives(found: Matrix, measure: _Measure, samples: list[str]) -> Matrix:
    """A program's list of distinct pairs, which may be cut at a threshold and so lack some samples altogether."""
    strangers = sorted(set(found.ids) - set(samples))
    is_this_study = not found.ids or len(strangers) < len(found.ids)
    unlisted = sorted(set(samples) - set(found.ids)) if is_this_study else []
    if cause := hint(unlisted, strangers):
        raise DuckfdrError(
            f"{found.origin} lacks {len(unlisted):,} of the study's samples: {few(unlisted)}.{cause}"
        )
    if unlisted:
        others = f" It has {len(strangers):,} that the study lacks: {few(strangers)}." if strangers else ""
        note(
            f"{len(unlisted):,} samples are in no pair of {found.origin}, so they are unrelated: "
            f"{few(unlisted)}.{others}"
        )
    if measure.factor != 1:
        note(f"{found.origin} pairs no sample with itself, so it has KING's coefficients, which are doubled.")
    ids = [*found.ids, *unlisted]
    check_size(len(ids))
    square = np.pad(found.values, (0, len(unlisted)))
    np.fill_diagonal(square, measure.with_itself)
    return Matrix(found.origin, ids, ids, square * measure.factor)


def _named_pairs(table: TextTable, samples: list[str]) -> Matrix | None:
    names = table.names
    id_names = next((pair for pair in _ID_PAIRS if set(pair) <= set(names)), None)
    value_name = next((name for name in _MEASURES if name in names), None)
    if id_names is None or value_name is None:
        return None
    found = _read_pairs(table, list(table), *map(names.index, (*id_names, value_name)))
    is_programs = id_names != _ID_PAIRS[0] and np.isnan(found.values.diagonal()).all()
    return _of_relatives(found, _MEASURES[value_name], samples) if is_programs else found


def _is_id(field: str) -> bool:
    return bool(field) and not (is_number(field) and re.search(r"[.,]|^-|e-", field.lower()))


def _square(table: TextTable, ids: list[str], has_header: bool) -> Matrix:
    """The values are the last of each row. The file is read again, since its fields would not all fit in memory."""
    matrix.check_ids(ids, "sample", f"'{table.path}'")
    again = TextTable(table.path)
    if not has_header:
        again.add_header(again.header)
    values = np.array([again.numbers(number, row[-len(ids) :]) for number, row in again])
    again.check_decimals()
    return Matrix(f"'{table.path}'", ids, ids, values)


def _with_both(table: TextTable, down: list[str]) -> Matrix:
    origin = f"'{table.path}'"
    across = table.header[1:]
    for ids in (across, down):
        matrix.check_ids(ids, "sample", origin)
    if odd := sorted(set(down) ^ set(across)):
        raise DuckfdrError(f"{origin} has these samples only as a row or only as a column: {few(odd)}")
    found = _square(table, across, has_header=True)
    return Matrix(origin, across, across, found.values[locate(across, down)])


def _is_list_of_pairs(rows: _Rows) -> bool:
    """Two ids and a number, where some sample is paired with itself."""
    has_ids = all(_is_id(row[0]) and _is_id(row[1]) for _, row in rows)
    return has_ids and any(row[0] == row[1] and is_number(row[2]) for _, row in rows)


def read_labelled(path: str, samples: list[str]) -> Matrix:
    """The layout follows from the header's names, or else from the table's shape."""
    table = TextTable(path)
    if pairs := _named_pairs(table, samples):
        return pairs
    width = len(table.header)
    check_size(width - 2)
    rows = [(number, row[:3]) for number, row in table]  # their first fields tell the layout
    every_row = [(table.header_line, table.header), *rows]
    firsts = [row[0] for _, row in rows]
    is_list = width == 3 and _is_list_of_pairs(rows) and not is_missing(table.header[0])
    if is_list and (len(rows) > 2 or is_number(table.header[2])):
        return _read_pairs(table, every_row if is_number(table.header[2]) else rows, 0, 1, 2)
    if all(map(_is_id, table.header[1:])) and 2 * len(set(firsts) & set(table.header[1:])) > len(rows):
        return _with_both(table, firsts)
    if len(rows) == width and all(map(_is_id, table.header)):
        return _square(table, table.header, has_header=True)
    labels = width - len(every_row)  # an id, or PLINK's two
    if labels in (1, 2) and all(_is_id(row[labels - 1]) for _, row in every_row):
        return _square(table, [row[labels - 1] for _, row in every_row], has_header=False)
    if labels == 0 and not any(map(is_number, firsts)) and all(map(_is_id, table.header[1:])):
        return _with_both(table, firsts)  # which names the ids that differ
    if labels == 0 and all(map(is_number, table.header)):
        listed = f"['{os.path.basename(path)}', 'study.fam']"
        raise DuckfdrError(
            f"'{path}' has no sample ids; list them in a second file, as in kinship := {listed}"
        )
    raise DuckfdrError(
        f"'{path}' has {len(every_row):,} lines of {width:,} fields, and is neither a square with the samples' ids "
        "nor a list of sample_id, other_id and kinship"
    )
