"""Features by samples, from a wide text file or a tidy table."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...support.errors import DuckfdrError, few
from .text import TextTable, is_missing, is_number

Source = str | pa.Table  # a path, or one row per feature with lists `sample_id` and `value`

# The columns that may stand between the id and the samples, by the names they go by.
_ANNOTATIONS = {
    "chrom": ("chr", "chrom", "chromosome"),
    "pos": ("pos", "position", "bp", "start", "tss", "left"),
    "end_pos": ("end", "end_pos", "stop", "right"),
    "ref": ("ref",),
    "alt": ("alt",),
    "other": ("gene", "gene_id", "gene_name", "name", "symbol", "description", "strand", "length", "cm"),
}
_ROLES = {name: role for role, names in _ANNOTATIONS.items() for name in names}


@dataclass
class Matrix:
    origin: str  # names the input in messages
    ids: list[str]
    samples: list[str]
    values: np.ndarray  # features by samples; NaN is missing
    annotations: dict[str, list] = field(default_factory=dict)


def check_ids(ids: Iterable[str | None], kind: str, origin: str) -> None:
    counts = Counter(ids)
    if None in counts or "" in counts:
        raise DuckfdrError(f"{origin} has a {kind} without an id")
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise DuckfdrError(f"{origin} has a duplicate {kind} id: {few(repeated)}")


def is_tidy(table: TextTable, id_column: str) -> bool:
    return {id_column, "sample_id"} <= set(table.names) and bool({"value", "dosage"} & set(table.names))


def is_plink(table: TextTable) -> bool:
    return "iid" in table.names[: 2 if table.names[0] else 3]  # R saves row numbers before FID


def add_plink_header(table: TextTable, known: Collection[str], prefix: str) -> None:
    """PLINK's files may start at once with FID, IID and values. Their columns are named as PLINK 2 names them."""
    first = table.header
    if len(first) < 3 or is_plink(table) or not all(is_number(f) or is_missing(f) for f in first[2:]):
        return
    rows = [row for row in (first, *table.sample) if len(row) > 2]
    listed = first[1] in known and 2 * len({row[1] for row in rows} & set(known)) > len(rows)
    # The header of a wide matrix whose sample ids are numbers would have more of them.
    if all(row[0] == row[1] for row in rows) or (
        listed and 2 * sum(f in known for f in first[2:]) < len(known)
    ):
        table.add_header(["FID", "IID", *(f"{prefix}{i + 1}" for i in range(len(first) - 2))])


def positions(table: TextTable, number: int, text: str) -> int | None:
    value = table.numbers(number, [text])[0] if not text.isdecimal() else int(text)
    if value != value:
        return None
    # A probe may be placed at its midpoint. Any other fraction suggests megabases or centimorgans.
    if not 0 <= value < 2**52 or value % 0.5:
        raise table.fault(number, f"has '{text}' where a position should be")
    return int(value + 0.5)


def wide_layout(table: TextTable, first: int = 1) -> tuple[dict[str, int], int]:
    """The column of each annotation, and the first sample column."""
    columns = {}
    while first < len(table.names) and table.names[first] in _ROLES:
        columns[_ROLES[table.names[first]]] = first
        first += 1
    columns.pop("other", None)
    return columns, first


def read_wide(
    table: TextTable,
    rows: Iterable[tuple[int, list[str]]],
    id_at: int,
    columns: dict[str, int],
    first: int,
    samples: list[str] | None = None,
) -> Matrix:
    """`samples` names the columns from `first` on, if the rows do not follow the header."""
    ids, values = [], []
    annotations: dict[str, list] = {role: [] for role in columns}
    for number, row in rows:
        ids.append(row[id_at])
        values.append(table.numbers(number, row[first:]))
        for role, at in columns.items():
            annotations[role].append(_annotation(table, number, role, row[at]))
    table.check_decimals()
    samples = table.header[first:] if samples is None else samples
    check_ids(samples, "sample", f"'{table.path}'")
    if not samples:
        raise DuckfdrError(f"'{table.path}' has no sample columns; its header is: {few(table.header, 8)}")
    return Matrix(f"'{table.path}'", ids, samples, np.array(values).reshape(-1, len(samples)), annotations)


def _annotation(table: TextTable, number: int, role: str, text: str) -> int | str | None:
    if role in ("pos", "end_pos"):
        return positions(table, number, text)
    if role == "chrom" and text.removesuffix(".0").isdecimal():  # as a column of floats is saved
        return text.removesuffix(".0")
    return None if is_missing(text) else text


def group_text(table: TextTable, id_column: str, numeric: bool = True) -> pa.Table:
    """Bring a tidy text file to the form in which SQL hands over a tidy table."""
    roles = [name for name in ("chrom", "pos", "end_pos", "ref", "alt") if name in table.names]
    at = {name: i for i, name in enumerate(table.names)}
    value_at = at.get("value", at.get("dosage", 0))

    def records() -> Iterator[dict]:
        for number, row in table:
            text = row[value_at]
            record = {role: _annotation(table, number, role, row[at[role]]) for role in roles}
            value: Any = table.numbers(number, [text])[0] if numeric or is_number(text) else text
            value = value if numeric or isinstance(value, str) else repr(float(value)).removesuffix(".0")
            yield {"id": row[at[id_column]], "sample_id": row[at["sample_id"]], "value": value, **record}

    flat = pa.Table.from_pylist(list(records()))
    table.check_decimals()
    if not flat.num_rows:
        raise DuckfdrError(f"'{table.path}' has a header but no rows")
    grouped = flat.group_by(["id", *roles], use_threads=False).aggregate(
        [("sample_id", "list"), ("value", "list")]
    )
    return grouped.rename_columns([name.removesuffix("_list") for name in grouped.column_names])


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
