"""Open genotypes of any kind, and name the kinds that must be converted first."""

import os
import re
from dataclasses import dataclass

from ...support.errors import DuckfdrError, few, note
from ..files import first_bytes
from ..foreign import not_read
from ..tables import matrix
from ..tables.matrix import Source
from ..tables.text import TextTable, is_number
from ..unchanged import Snapshot, with_companions
from .combined import Genotypes
from .plink import is_plink, open_plink
from .variants import GenotypeFile, Region
from .vcf import is_vcf, open_vcf
from .wide import in_memory, open_text

_TO_PGEN = "--make-pgen --out converted"
# By ending: the format, and the command that converts it.
_FOREIGN = {
    "ped": ("PLINK's text format", f"plink2 --pedmap {{stem}} {_TO_PGEN}"),
    "tped": ("PLINK's transposed text format", f"plink2 --tfile {{stem}} {_TO_PGEN}"),
    "lgen": ("PLINK's long text format", "plink --lfile {stem} --make-bed --out converted"),
    "gen": ("Oxford's GEN format", f"plink2 --gen {{path}} ref-first --sample {{stem}}.sample {_TO_PGEN}"),
    "haps": ("Oxford's HAPS format", f"plink2 --haps {{path}} --sample {{stem}}.sample {_TO_PGEN}"),
    "gds": ("the GDS format", 'Rscript -e \'SeqArray::seqGDS2VCF("{path}", "converted.vcf.gz")\''),
    "sav": ("the SAV format", "sav export --file-format vcf.gz {path} converted.vcf.gz"),
    "msav": ("Minimac's SAV format", "sav export --file-format vcf.gz {path} converted.vcf.gz"),
    "hmp.txt": ("the HapMap format", "run_pipeline.pl -h {path} -export converted -exportType VCF (TASSEL)"),
    "vcz": ("the VCF Zarr format", "vcztools view {path} > converted.vcf"),
}
_PARTNERS = {".bim": ".bed", ".fam": ".bed", ".pvar": ".pgen", ".psam": ".pgen", ".sample": ".bgen"}


@dataclass(frozen=True)
class GenotypeOptions:
    sources: list[Source]
    regions: list[Region] | None
    pass_only: bool
    dosage_field: str
    threads: int


def _is_bgen(path: str) -> bool:
    """Early writers left its magic number as zeros."""
    magic = first_bytes(path)[16:20]
    return magic == b"bgen" or (path.lower().endswith(".bgen") and magic == bytes(4))


def _to_convert(path: str, kind: str, command: str, stem: str) -> DuckfdrError:
    return not_read(path, kind, "convert it with: " + command.format(path=path, stem=stem))


def _refuse_headerless(table: TextTable) -> None:
    """These begin at once with a variant: some names, two alleles and numbers."""
    first = table.header
    is_allele = [bool(re.fullmatch("[ACGTDI-]+", field)) for field in first[:6]]
    for at in (1, 3, 4):
        values = first[at + 2 :]
        if is_allele[at : at + 2] != [True, True] or not values or not is_number(values[-1]):
            continue
        stem = os.path.splitext(table.path.removesuffix(".gz"))[0]
        if at == 1:
            header = "snp, alt, ref, and the samples' ids in order"
            raise not_read(
                table.path, "BIMBAM's format", f"it names no samples, so add a first line with {header}"
            )
        # GEN has three probabilities for each sample, and HAPS two alleles.
        is_gen = len(values) % 3 == 0 and (values.count("1") * 3 == len(values) or "." in "".join(values))
        raise _to_convert(table.path, *_FOREIGN["gen" if is_gen else "haps"], stem=stem)


def _refuse_foreign(path: str) -> None:
    name = re.sub(r"(\.gz|\.zst|/)$", "", path)
    for ending, (kind, command) in _FOREIGN.items():
        if name.lower().endswith("." + ending):
            raise _to_convert(path, kind, command, stem=name[: -len(ending) - 1])
    stem, ending = os.path.splitext(name)
    if ending in _PARTNERS:
        raise DuckfdrError(
            f"'{path}' holds no genotypes; pass '{stem}{_PARTNERS[ending]}', and it is read too"
        )
    if ending.lower() in (".bgen", ".pgen", ".bcf"):
        first_bytes(path)  # a missing file has its own message
        raise DuckfdrError(f"'{path}' does not begin as a {ending[1:].upper()} file does; it may be damaged")


def _open(source: Source, options: GenotypeOptions) -> GenotypeFile:
    field, is_file = options.dosage_field, isinstance(source, str) and os.path.isfile(source)
    if is_file and is_plink(source):
        return open_plink(source, field)
    if is_file and is_vcf(source):
        return open_vcf(source, field, options.threads)
    is_bgen = is_file and _is_bgen(source)
    if field != "auto" and (field == "gt" or not is_bgen):
        raise DuckfdrError(f"dosage_field cannot be '{field.upper()}' for genotypes that have no such field")
    if is_bgen:
        from .bgen import open_bgen

        return open_bgen(source)
    if not isinstance(source, str):
        return in_memory(matrix.pivot(source, "the genotypes table"))
    _refuse_foreign(source)
    table = TextTable(source)
    _refuse_headerless(table)
    return open_text(table)


def open_genotypes(options: GenotypeOptions) -> Genotypes:
    snapshot = Snapshot(with_companions(source for source in options.sources if isinstance(source, str)))
    with snapshot.reading():
        files = [_open(source, options) for source in options.sources]
    if bgens := [f"'{source}'" for source in options.sources if isinstance(source, str) and _is_bgen(source)]:
        note(
            f"BGEN does not say which allele is REF. In {few(bgens, 1)} the second allele is counted, and shown as "
            "alt. plink2 writes that one as REF unless it was told ref-first."
        )
    return Genotypes(files, snapshot, options.regions, options.pass_only)
