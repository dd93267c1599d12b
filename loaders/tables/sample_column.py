"""Tables with a row for each sample: which columns hold the ids, and which hold values.

Where ids are whole numbers, row numbers or a covariate could pass for them, and join the wrong samples in silence.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

from ...support.errors import DuckfdrError, few, note
from . import first_line
from .orientation import SAMPLE_WORD, has_samples_in_rows, lean
from .text import TextTable, is_missing, is_number
from .wide import ROW_NUMBERS, note_left_out

_FAMILY = re.compile(r"(f|fam|family|ped|pedigree)[ ._]?id|fam|family|pedigree")
_PARENTS = ("pat", "mat", "pid", "mid", "fatid", "matid", "father", "mother")
_FAM_COLUMNS = ["FID", "IID", "PAT", "MAT", "SEX"]
# In an Oxford .sample file, a second line gives each column's type.
_OXFORD_TYPES = {"phenotype": ("P", "B"), "covariate": ("C", "D")}


class SampleColumns(NamedTuple):
    ids: list[int]  # joined by an underscore, if there are two
    values: list[int]
    is_plink: bool = False  # so that -9 is missing
    types: list[str] | None = None  # the first row, if it is no sample's

    def name(self, row: list[str]) -> str:
        return "_".join(row[at] for at in self.ids)


def note_minus_nine(table: TextTable, columns: SampleColumns, names: list[str]) -> None:
    """`names` are those of the columns that have one."""
    if names and columns.is_plink:
        note(f"As PLINK does, took -9 for missing in '{table.path}': {few(names)}.")
    elif names and columns.types:
        note(f"Took -9 for a value in '{table.path}', where a missing one is NA: {few(names)}.")


def _is_id_name(name: str) -> bool:
    return name == "id" or bool(SAMPLE_WORD.fullmatch(name))


def _starts_with_a_sample(table: TextTable, prefix: str, samples_in: str) -> bool:
    """Without known ids to go by. Covariates usually have a row for each sample, and phenotypes do not."""
    if not first_line.is_data(table):
        return False
    if samples_in != "auto":
        return samples_in == "rows"
    like_samples = lean([row[0] for row in table.sample])
    is_tall = len(table.sample) >= len(table.header)
    return like_samples > 0.5 or (prefix == "COVAR" and like_samples > -0.5 and is_tall)


def add_header(table: TextTable, known: Collection[str], prefix: str, samples_in: str) -> None:
    """A file may start at once with ids and values, as PLINK's do. Its columns are named as PLINK 2 names them."""
    first = table.header
    rows = [row for row in (first, *table.sample) if len(row) >= len(first)]
    if len(first) < 2 or "iid" in table.names:
        return

    def holds_ids(at: int) -> bool:
        listed = first[at] in known and 2 * len({row[at] for row in rows if row[at] in known}) > len(rows)
        # The header of a wide matrix would have more of them.
        return listed and 2 * sum(field in known for field in first[at + 1 :]) < len(known)

    people = {"0", *known, *(row[1] for row in rows)}
    is_fam = len(first) > 5 and all(row[4] in ("0", "1", "2", "-9", "NA") for row in rows)
    named_fam = is_fam and ".fam" in table.path.lower()[-8:]
    is_fam = named_fam or (is_fam and all(row[2] in people and row[3] in people for row in rows))
    described = _FAM_COLUMNS[: 5 if is_fam else 2]
    numeric = all(is_number(field) or is_missing(field) for field in first[len(described) :])
    doubled = numeric and all(row[0] == row[1] for row in rows)
    if len(first) == 2 or not (named_fam or doubled or holds_ids(1)):
        described = ["sample_id"] * (
            holds_ids(0) or (not known and _starts_with_a_sample(table, prefix, samples_in))
        )
    if described:
        table.add_header([*described, *(f"{prefix}{i + 1}" for i in range(len(first) - len(described)))])


def _is_numbered(table: TextTable, rows: list[list[str]]) -> bool:
    return table.names[0] in ROW_NUMBERS and len({row[0] for row in rows if row[0].isdecimal()}) == len(rows)


def _id_column(table: TextTable, rows: list[list[str]], known: Collection[str]) -> int:
    def could_be(at: int) -> bool:
        ids = {row[at] for row in rows}
        if len(ids) < len(rows) or any(map(is_missing, ids)):
            return False
        if known:
            return 2 * sum(name in known for name in ids) > min(len(ids), len(known))
        return all(name.isdecimal() or not is_number(name) for name in ids)

    names = table.names
    numbered = _is_numbered(table, rows)
    rivals = [at for at in range(1, len(names)) if _is_id_name(names[at]) and could_be(at)]
    if known and not rivals and not could_be(0):
        rivals = [at for at in range(1, len(names)) if not is_number(rows[0][at]) and could_be(at)]
    if rivals and (numbered or not could_be(0)):
        return rivals[0]
    if numbered and known and len(names) > 2 and not is_number(names[1]) and could_be(1):
        rivals = [1]
    if not (rivals and known):
        return 0
    if not could_be(0) or all(row[0] == row[rivals[0]] for row in rows):
        return rivals[0] if numbered else 0
    first = table.header[0] or "its unnamed first column"
    other = table.header[rivals[0]]
    if not _is_id_name(names[0]):
        raise DuckfdrError(
            f"the sample ids of '{table.path}' could be {first} or {other}; put them first, as sample_id"
        )
    note(f"Took the sample ids of '{table.path}' from its first column, {first}, and not from {other}.")
    return 0


def _ids(
    table: TextTable, rows: list[list[str]], family: int | None, at: int, known: Collection[str]
) -> list[int]:
    """The IID alone, unless it is repeated or the genotypes have FID_IID."""
    if family is None:
        return [at]
    alone = [row[at] for row in rows]
    joined = [f"{row[family]}_{row[at]}" for row in rows]
    if len(set(alone)) < len(set(joined)) or sum(x in known for x in joined) > sum(x in known for x in alone):
        note(f"Named the samples of '{table.path}' by both their ids, as in {joined[0]}.")
        return [family, at]
    return [at]


def _oxford(table: TextTable, rows: list[list[str]], known: Collection[str], kind: str) -> SampleColumns:
    types = rows[0]
    typed = [at for at, letter in enumerate(types) if letter != "0"]
    values = [at for at in typed if types[at] in _OXFORD_TYPES.get(kind, "")] or typed
    note_left_out(table, set(typed) - set(values), f"their type is not that of a {kind}")
    ids = _ids(table, rows[1:], 0, 1, known) if table.names[1] == "id_2" else [0]
    return SampleColumns(ids, values, types=types)


def _named_columns(
    table: TextTable, rows: list[list[str]], at: int, known: Collection[str], kind: str
) -> SampleColumns:
    """Those of a table with its ids in column `at`, less PLINK's pedigree."""
    names = table.names
    copies = [at - 1] * (at > 0 and all(row[at - 1] == row[at] for row in rows))
    families = [
        i
        for i, name in enumerate(names)
        if i != at and _FAMILY.fullmatch(name) and (name == "fid" or i == at - 1)
    ]
    family = next(iter(families + copies), None) if names[at] == "iid" or "fid" in names else None
    parents = [name for name in names if name in _PARENTS] if names[at] == "iid" else []
    is_psam = parents or table.path.lower().endswith(".psam")
    pedigree = [*parents, *["sid"] * (names[at] == "iid"), *["sex"] * bool(is_psam and kind == "phenotype")]
    others = [i for i, name in enumerate(names) if name in pedigree]
    note_left_out(table, others, "they describe the pedigree")
    values = [i for i in range(len(names)) if i not in (at, family, *others)]
    return SampleColumns(_ids(table, rows, family, at, known), values, is_plink=names[at] == "iid")


def _is_down(table: TextTable, rows: list[list[str]], at: int, known: Collection[str], kind: str) -> bool:
    across = sum(name in known for name in table.header[1:])
    down = sum(row[at] in known for row in rows)
    if down != across:
        return down > across
    if at > 0:
        return True
    # A model has more samples than covariates.
    usually = kind == "covariate" and len(rows) >= len(table.header)
    return has_samples_in_rows(table, rows, at, usually, tied=down > 0)


def find(
    table: TextTable, rows: list[list[str]], known: Collection[str], kind: str, samples_in: str, choosy: bool
) -> SampleColumns | None:
    """None if the samples are in columns. With `choosy`, the caller will pick among all that can be values."""
    names = table.names
    if samples_in == "columns":
        return None
    if (
        rows
        and names[0] in ("id_1", "id")
        and rows[0][0] == "0"
        and set() < set(rows[0]) - {"0"} <= set("DCPB")
    ):
        return _oxford(table, rows, known, "" if choosy else kind)
    if "iid" in names:
        at = names.index("iid")
    else:
        at = (
            _id_column(table, rows, known)
            if rows and 2 * sum(x in known for x in table.header) < len(names)
            else 0
        )
    if samples_in == "auto" and not _is_down(table, rows, at, known, kind):
        return None
    found = _named_columns(table, rows, at, known, "" if choosy else kind)
    if 0 in found.values and _is_numbered(table, rows):
        note_left_out(table, [found.values.pop(0)], "they number the rows")
    return found
