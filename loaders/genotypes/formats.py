"""Open genotypes of any kind."""

from collections.abc import Iterator
from itertools import islice

from ...support.errors import DuckfdrError
from ..tables import matrix
from ..tables.matrix import Matrix, Source
from ..tables.text import TextTable
from .plink import is_plink, open_plink
from .stored import StoredGenotypes, spool
from .variants import Genotypes, Variants, checked, make_info
from .vcf import is_vcf, open_vcf


def _as_variants(found: Matrix) -> Variants:
    columns = [
        found.annotations.get(name, [None] * len(found.ids)) for name in ("chrom", "pos", "ref", "alt")
    ]
    return checked(make_info(list(zip(found.ids, *columns))), found.values, found.origin)


def _in_memory(found: Matrix) -> Genotypes:
    variants = _as_variants(found)
    return StoredGenotypes(found.origin, found.samples, variants.info, variants.dosage.__getitem__)


def _open_wide(table: TextTable) -> Genotypes:
    if table.names[:5] == ["chrom", "pos", "id", "ref", "alt"]:
        raise DuckfdrError(f"'{table.path}' looks like VCF, but does not begin with ##fileformat=VCF")
    columns, first = matrix.wide_layout(table)
    rows = iter(table)

    def blocks() -> Iterator[Variants]:
        size = max(1, 2**20 // len(table.header))
        while len(block := _as_variants(matrix.read_wide(table, islice(rows, size), 0, columns, first))):
            yield block

    return spool(f"'{table.path}'", table.header[first:], blocks())


def open_genotypes(source: Source) -> Genotypes:
    if not isinstance(source, str):
        return _in_memory(matrix.pivot(source, "the genotypes table"))
    if is_plink(source):
        return open_plink(source)
    if is_vcf(source):
        return open_vcf(source)
    if matrix.is_tidy(table := TextTable(source), "variant_id"):
        return _in_memory(matrix.pivot(matrix.group_text(table, "variant_id"), f"'{source}'"))
    return _open_wide(table)
