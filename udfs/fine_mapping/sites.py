"""The columns that say which variant a row is, as `_duckfdr_with_sites` passes them."""

import numpy as np
import pyarrow as pa

from ...loaders.alleles import Sites
from ...support.errors import DuckfdrError, note
from ..runtime import Call

_TEXTS = ("variant_id", "chrom", "effect", "other", "ref")


def checked_sites(sites: Sites, name: str) -> Sites:
    count = len(sites.pos)
    if count and sites.effect.null_count == count:
        raise DuckfdrError(f"{name} needs its alleles, in effect_allele and other_allele or in alt and ref")
    if count and sites.variant_id.null_count == count and np.isnan(sites.pos).all():
        raise DuckfdrError(f"{name} needs the columns chrom and pos, or variant_id")
    return sites


def sites_of_rows(call: Call, af: np.ndarray) -> Sites:
    texts = {name: call.arrow(name) for name in _TEXTS}
    return checked_sites(Sites(**texts, pos=call.column("pos"), af=af), "its table")


def sorted_sites(table: pa.Table) -> pa.Table:
    """The first of equal matches is taken, so their order must not be DuckDB's."""
    return table.sort_by([(name, "ascending") for name in (*_TEXTS, "pos")])


def sites_of_table(table: pa.Table) -> Sites:
    texts = {name: table[name].combine_chunks() for name in _TEXTS}
    return Sites(**texts, pos=table["pos"].to_numpy(), af=table["af"].to_numpy())


def note_if_most_are_absent(absent: np.ndarray) -> None:
    count = np.count_nonzero(absent)
    if count > len(absent) / 2:
        note(
            f"{count:,} of {len(absent):,} variants are not in the reference. Check that both are on the same "
            "genome build."
        )
