"""read_genes, and finding the genes of a count matrix among them."""

import re
from collections import Counter
from typing import NamedTuple

from ...loaders import genes
from ...loaders.ids import hint
from ...loaders.tables.matrix import Matrix
from ...loaders.tables.text import TextTable
from ...support.errors import DuckfdrError, few, note
from ..runtime import Call, Columns, side_table

_COLUMNS = ("gene_id", "gene_name", "chrom", "start_pos", "end_pos", "strand", "tss", "gene_type")
_ANNOTATION = re.compile(r".*\.(gtf|gff3?|bed)(\.\w+)?", re.IGNORECASE)


class Place(NamedTuple):
    chrom: str | None
    tss: int | None
    length: float | None


def read_genes(call: Call) -> Columns:
    paths = call.sources("source")
    if not all(isinstance(path, str) for path in paths):
        raise DuckfdrError("path must name a GTF, GFF3 or BED file, or a text table")
    found = [gene for path in paths for gene in genes.read_genes(path)]
    return {name: [getattr(gene, name) for gene in found] for name in _COLUMNS}


def _listed(call: Call) -> list[tuple[str, str | None, Place]]:
    """Each gene's id, name and place."""
    source = call.source("genes")
    if isinstance(source, str) and (_ANNOTATION.fullmatch(source) or "tss" not in TextTable(source).names):
        return [
            (own.gene_id, own.gene_name, Place(own.chrom, own.tss, own.length))
            for own in genes.read_genes(source)
        ]
    rows = side_table(call, "genes", ["gene_name"], gene_id=str, chrom=str, tss=float).to_pylist()
    rows = sorted(
        (row for row in rows if row["gene_id"] and (row["tss"] or 0) > 0),
        key=lambda row: (row["chrom"] or "", row["tss"]),
    )
    return [
        (row["gene_id"], row.get("gene_name"), Place(row["chrom"], int(row["tss"]), None)) for row in rows
    ]


def _unversioned(name: str) -> str:
    return re.sub(r"\.\d+(_\d+)?$", "", name)


def _own_places(counts: Matrix) -> list[Place]:
    """featureCounts and BED say where each gene is."""
    columns = (counts.annotations[role] for role in ("chrom", "pos", "end_pos", "strand", "length"))
    return [
        Place(chrom, end if strand == "-" else start, length)
        for chrom, start, end, strand, length in zip(*columns)
    ]


def place_genes(call: Call, counts: Matrix) -> list[Place]:
    """By id, then by name, then by id without its version. Of several places, the first is taken."""
    own = _own_places(counts)
    if "genes" not in call or not counts.ids:
        return own
    listed = _listed(call)[::-1]
    by_id, by_stem = (
        {name: place for name, _, place in listed},
        {_unversioned(name): place for name, _, place in listed},
    )
    uses = Counter(name for _, name in {(gene, name) for gene, name, _ in listed if "_PAR_Y" not in gene})
    by_name = {name: place for _, name, place in listed if uses[name] == 1}  # a shared name places nothing
    found = [by_id.get(name) or by_name.get(name) or by_stem.get(_unversioned(name)) for name in counts.ids]
    if absent := [name for name, place in zip(counts.ids, found) if place is None]:
        if len(absent) == len(found):
            raise DuckfdrError(
                f"genes has none of the ids in the counts: {few(absent)}, against {few(by_id)}.{hint(absent, by_id)}"
            )
        note(
            f"{len(absent):,} of {len(found):,} genes match no one gene in genes, and have no place: {few(absent)}."
        )
    return [
        Place(None, None, counted.length)
        if place is None
        else place._replace(length=counted.length or place.length)
        for place, counted in zip(found, own)
    ]
