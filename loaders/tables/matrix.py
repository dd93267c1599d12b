"""Features by samples, and how a tidy table becomes that."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...support.errors import DuckfdrError, few
from ..matching import locate
from .text import TextTable, is_missing, is_number

Source = str | pa.Table  # a path, or one row per feature with lists `sample_id` and `value`

_ANNOTATIONS = ("chrom", "pos", "end_pos", "ref", "alt")


@dataclass
class Matrix:
    origin: str  # names the input in messages
    ids: list[str]
    samples: list[str]
    values: np.ndarray  # features by samples; NaN is missing
    annotations: dict[str, list] = field(default_factory=dict)

    def only(self, wanted: Callable[[str], bool]) -> "Matrix":
        rows = [i for i, name in enumerate(self.ids) if wanted(name)]
        if len(rows) == len(self.ids):
            return self
        return self.take(rows)

    def take(self, rows: list[int]) -> "Matrix":
        annotations = {role: [values[i] for i in rows] for role, values in self.annotations.items()}
        return Matrix(self.origin, [self.ids[i] for i in rows], self.samples, self.values[rows], annotations)

    def for_samples(self, samples: list[str]) -> "Matrix":
        return replace(self, samples=samples, values=self.values.take(locate(samples, self.samples), axis=1))


def stack(parts: Sequence[Matrix]) -> Matrix:
    """The features of all, with the same annotations. A sample that a part lacks has missing values there."""
    if len(parts) == 1:
        return parts[0]
    samples = list(dict.fromkeys(name for part in parts for name in part.samples))
    ids, row = [name for part in parts for name in part.ids], 0
    values = np.full((len(ids), len(samples)), np.nan)
    for part in parts:
        values[row : (row := row + len(part.ids)), locate(part.samples, samples)] = part.values
    annotations = {
        role: [x for part in parts for x in part.annotations[role]] for role in parts[0].annotations
    }
    return Matrix(few((part.origin for part in parts), 2), ids, samples, values, annotations)


def _side_by_side(parts: Sequence[Matrix]) -> Matrix:
    """The samples of all. A feature has its annotations from the first part that has it."""
    first: dict[str, tuple[Matrix, int]] = {}
    for part in parts:
        check_ids(part.ids, "phenotype", part.origin)
        if part is parts[0] or part.ids != parts[0].ids:
            first |= {name: (part, row) for row, name in enumerate(part.ids) if name not in first}
    ids = list(first)
    samples = [name for part in parts for name in part.samples]
    values = np.full((len(ids), len(samples)), np.nan)
    start = 0
    for part in parts:
        rows = slice(None) if part.ids == ids else locate(part.ids, ids)
        values[rows, start : start + len(part.samples)] = part.values
        start += len(part.samples)
    annotations = {
        role: [part.annotations[role][row] for part, row in first.values()] for role in parts[0].annotations
    }
    return Matrix(few((part.origin for part in parts), 2), ids, samples, values, annotations)


def join(parts: Sequence[Matrix]) -> Matrix:
    """Files may divide a study by its features, or by its samples."""
    samples = [name for part in parts for name in part.samples]
    is_by_sample = len(parts) > 1 and len(set(samples)) == len(samples)
    return _side_by_side(parts) if is_by_sample else stack(parts)


def check_ids(ids: Iterable[str | None], kind: str, origin: str) -> None:
    counts = Counter(ids)
    if None in counts or "" in counts:
        raise DuckfdrError(f"{origin} has a {kind} without an id")
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise DuckfdrError(f"{origin} has a duplicate {kind} id: {few(repeated)}")


def is_tidy(table: TextTable, id_column: str) -> bool:
    return {id_column, "sample_id"} <= set(table.names) and bool({"value", "dosage"} & set(table.names))


def _position(table: TextTable, number: int, text: str) -> int | None:
    value = table.numbers(number, [text])[0] if not text.isdecimal() else int(text)
    if value != value:
        return None
    # A probe may be placed at its midpoint. Any other fraction suggests megabases or centimorgans.
    if not 0 <= value < 2**52 or value % 0.5:
        raise table.fault(number, f"has '{text}' where a position should be")
    return int(value + 0.5)


def annotation(table: TextTable, number: int, role: str, text: str) -> float | str | None:
    if role in ("pos", "end_pos"):
        return _position(table, number, text)
    if role == "length":
        length = float(table.numbers(number, [text])[0])
        return length if length >= 0 else None
    if role == "strand":
        return text[:1]  # featureCounts has one for each exon
    if role == "chrom" and text.removesuffix(".0").isdecimal():  # as a column of floats is saved
        return text.removesuffix(".0")
    return None if is_missing(text) else text


def by_feature(flat: pa.Table, annotations: Sequence[str] = ()) -> pa.Table:
    """From a row for each id and sample to one for each id, with lists."""
    lists = [("sample_id", "list"), ("value", "list")]
    grouped = flat.group_by(["id", *annotations], use_threads=False).aggregate(lists)
    return grouped.rename_columns([name.removesuffix("_list") for name in grouped.column_names])


def group_text(table: TextTable, id_column: str, numeric: bool = True) -> pa.Table:
    """Bring a tidy text file to the form in which SQL hands over a tidy table."""
    roles = [name for name in _ANNOTATIONS if name in table.names]
    at = {name: i for i, name in enumerate(table.names)}
    value_at = at.get("value", at.get("dosage", 0))

    def records() -> Iterator[dict]:
        for number, row in table:
            text = row[value_at]
            record = {role: annotation(table, number, role, row[at[role]]) for role in roles}
            value: Any = table.numbers(number, [text])[0] if numeric or is_number(text) else text
            value = value if numeric or isinstance(value, str) else repr(float(value)).removesuffix(".0")
            yield {"id": row[at[id_column]], "sample_id": row[at["sample_id"]], "value": value, **record}

    flat = pa.Table.from_pylist(list(records()))
    table.check_decimals()
    if not flat.num_rows:
        raise DuckfdrError(f"'{table.path}' has a header but no rows")
    return by_feature(flat, roles)


def pivot(tidy: pa.Table, origin: str) -> Matrix:
    """Spread a tidy table into a matrix. An absent row is a missing value."""
    if not tidy.num_rows:
        return Matrix(origin, [], [], np.empty((0, 0)))
    ids = tidy["id"].to_pylist()
    if None in ids and "ref" not in tidy.column_names:
        raise DuckfdrError(f"{origin} has a row whose id is NULL")
    lists = tidy["sample_id"].combine_chunks()
    coded = pc.dictionary_encode(lists.flatten(), null_encoding="encode")
    samples = coded.dictionary.to_pylist()
    check_ids(samples, "sample", origin)
    if len(ids) * len(samples) > max(2**28, 4 * len(coded)):
        raise DuckfdrError(
            f"{origin} has {len(ids):,} ids by {len(samples):,} samples, but only {len(coded):,} rows"
        )
    counts = pc.list_value_length(lists).to_numpy()
    cells = np.repeat(np.arange(len(ids)) * len(samples), counts) + coded.indices.to_numpy()
    seen = np.zeros(len(ids) * len(samples), bool)
    seen[cells] = True
    if seen.sum() < len(cells):
        row, column = divmod(int(np.bincount(cells).argmax()), len(samples))
        raise DuckfdrError(f"{origin} has duplicate rows for {ids[row]} and sample {samples[column]}")
    flat = tidy["value"].combine_chunks().flatten().to_numpy(zero_copy_only=False)
    values = np.full(len(seen), None if flat.dtype == object else np.nan, flat.dtype)
    values[cells] = flat
    if flat.dtype != object and np.isinf(flat).any():
        raise DuckfdrError(
            f"{origin} has an infinite value for {ids[cells[np.isinf(flat)][0] // len(samples)]}"
        )
    roles = [name for name in tidy.column_names if name in _ANNOTATIONS and tidy[name].null_count < len(ids)]
    annotations = {role: tidy[role].to_pylist() for role in roles}
    return Matrix(origin, ids, samples, values.reshape(len(ids), len(samples)), annotations)
