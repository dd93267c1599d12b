"""match_alleles: which of the reference's variants each row is. SQL turns the columns."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...loaders.alleles import Match, match_sites
from ...support.errors import note
from ...support.sql_text import literal
from ..runtime import Call, Columns, refuse
from .sites import checked_sites, note_if_most_are_absent, sites_of_rows, sites_of_table, sorted_sites

_NAMES = pa.array([kind.name.lower() for kind in Match])
_GENOTYPE_FILE = re.compile(r".*\.(vcf|bcf|bed|pgen|bgen)(\.b?gz)?", re.IGNORECASE | re.DOTALL)


def plan_reference(call: Call) -> Columns:
    """The SQL that reads `reference`, which is genotypes or any table."""
    given = call.value("name")
    names = given if isinstance(given, list) else [given]
    if not names or not all(isinstance(name, str) for name in names):
        raise refuse("reference", "the name of a table or a file, or a list of them", given)
    if _GENOTYPE_FILE.fullmatch(names[-1]):
        return {"sql": f"FROM read_variants({literal(given)})"}
    return {"sql": f"FROM _duckfdr_table('match_alleles', {literal(given)})"}


def match_alleles(call: Call) -> Columns:
    theirs = checked_sites(sites_of_table(sorted_sites(call.table("reference"))), "reference")
    ours = sites_of_rows(call, call.column("af", 0, 1))
    found = match_sites(ours, theirs)
    absent = found.row < 0
    note_if_most_are_absent(absent)
    unaligned = np.isnan(found.sign) & ~absent
    if count := np.count_nonzero(unaligned & found.identified):
        note(
            f"The strands differ, so {count:,} A/T and C/G variants without a clear frequency cannot be aligned. "
            "Their effects are NULL."
        )
    if count := np.count_nonzero(unaligned & ~found.identified):
        note(
            f"{count:,} indels or lone alleles could each be more than one variant, so their effects are NULL. "
            "The column af, or ref and alt, would tell which."
        )
    rows = pa.array(found.row, mask=absent)
    # A reference of one allele has no other to give.
    other = pc.coalesce(theirs.other.take(rows), pc.if_else(found.sign < 0, ours.effect, None))
    return {
        "_duckfdr_id": theirs.variant_id.take(rows),
        "_duckfdr_effect": theirs.effect.take(rows),
        "_duckfdr_other": other,
        "_duckfdr_sign": np.where(absent, 1, found.sign),
        "allele_match": _NAMES.take(found.kind),
    }
