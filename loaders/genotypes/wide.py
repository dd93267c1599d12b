"""Genotypes as a table: tidy, a matrix of text, or PLINK's .traw and .raw."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from ...support.errors import DuckfdrError
from ..tables import first_line, matrix, wide
from ..tables.matrix import Matrix
from ..tables.orientation import SAMPLE_WORD, has_samples_in_rows
from ..tables.text import TextTable
from .marks import Mark, marked
from .plink import sample_names
from .stored import StoredGenotypes, spool
from .variants import Variants, checked, make_info

_RAW_COLUMNS = ["fid", "iid", "sid", "pat", "mat", "sex", "phenotype"]
_RAW_NAME = re.compile(r"(.+?)(?:_([^_(]+)(?:\(/(.+)\))?)?")  # id_counted(/other)


def _as_variants(found: Matrix) -> Variants:
    columns = [
        found.annotations.get(name, [None] * len(found.ids)) for name in ("chrom", "pos", "ref", "alt")
    ]
    info = make_info(list(zip(found.ids, *columns)))
    coded = (found.values == -1) | (found.values == -9)
    found.values[coded] = np.nan
    return Variants(
        info, checked(info, found.values, found.origin), marked(coded.any(axis=1), Mark.CODED_MISSING)
    )


def in_memory(found: Matrix) -> StoredGenotypes:
    variants = _as_variants(found)
    return StoredGenotypes(
        found.origin, found.samples, variants.info, variants.marks, variants.dosage.__getitem__
    )


def _read_raw(table: TextTable) -> Matrix:
    """A row for each sample. PLINK names each column after the variant and the allele that it counts."""
    columns = [at for at, name in enumerate(table.names) if name not in _RAW_COLUMNS]
    dominance = [at for at in columns if table.header[at].endswith("_HET")]
    wide.note_left_out(table, dominance, "dominance codes")
    columns = sorted(set(columns) - set(dominance))
    parts = []
    values = []
    places = [table.names.index(name) if name in table.names else None for name in ("fid", "iid", "sid")]
    for number, row in table:
        fid, iid, sid = ("" if at is None else row[at] for at in places)
        parts.append((fid, iid, sid))
        values.append(table.numbers(number, [row[at] for at in columns]).astype(np.float32))
    table.check_decimals()
    is_plinks = "pat" in table.names
    names = [(table.header[at], is_plinks and _RAW_NAME.fullmatch(table.header[at])) for at in columns]
    described = [match.groups() if match else (name, None, None) for name, match in names]
    ids = [str(name) for name, _, _ in described]
    alt = [counted for _, counted, _ in described]
    ref = [other for _, _, other in described]
    origin = f"'{table.path}'"
    dosage = np.array(values).reshape(len(parts), len(ids)).T.copy()
    return Matrix(origin, ids, sample_names(parts, origin), dosage, {"ref": ref, "alt": alt})


def open_text(table: TextTable) -> StoredGenotypes:
    path = table.path
    if matrix.is_tidy(table, "variant_id"):
        return in_memory(matrix.pivot(matrix.group_text(table, "variant_id"), f"'{path}'"))
    if table.names[:9] == ["chrom", "pos", "id", "ref", "alt", "qual", "filter", "info", "format"]:
        raise DuckfdrError(f"'{path}' looks like VCF, but does not begin with ##fileformat=VCF")
    if "iid" in table.names[:2] and ("fid" in table.names or "pat" in table.names):
        return in_memory(_read_raw(table))
    if SAMPLE_WORD.fullmatch(table.names[0]) and has_samples_in_rows(table, table.sample, 0, False, False):
        table.names[0] = "iid"
        return in_memory(_read_raw(table))
    first_line.require_header(table, ())
    layout = wide.find_layout(table, ())
    rows = iter(table)

    def blocks() -> Iterator[Variants]:
        size = max(1, 2**20 // len(table.header))
        while True:
            block = _as_variants(wide.read(table, islice(rows, size), layout))
            if not len(block):
                return
            yield block

    return spool(f"'{path}'", [table.header[at] for at in layout.samples], blocks())
