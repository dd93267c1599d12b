"""Genes and their places, from GTF, GFF3, BED or a table."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from urllib.parse import unquote

from ..support.errors import DuckfdrError, few, note
from .files import read_lines
from .tables.text import TextTable, is_missing

_GTF_FIELD = re.compile(r'(\w+) +"*([^";]*)')
_GTF_GENE = re.compile(r'(?:^|[ ;"])gene_id +"*([^";]+)')
_GTF_TRANSCRIPT = re.compile(r'transcript_id +"*([^";]+)')
_GFF_FIELD = re.compile(r"(\w+)=([^;]*)")
_NAMES = ("gene_name", "Name", "gene")
_TYPES = ("gene_type", "gene_biotype", "biotype")
_IDS = ("gene_id", "phenotype_id", "id", "name", "gene")
_GFF_IDS = ("gene_id", "ID", "locus_tag", "Name")
_HEADER = re.compile(r"\W*\w+\W+(chrom)?start\W+(chrom)?end\b", re.IGNORECASE)
# The columns of a table, in lower case and without punctuation. BioMart's and biomaRt's names are among them.
_COLUMNS = {
    "gene_id": "geneid genestableid ensemblgeneid phenotypeid id gene name",
    "chrom": "chrom chr chromosome chromosomename chromosomescaffoldname seqnames seqname",
    "start": "start startpos startposition genestart genestartbp left",
    "end": "end endpos endposition geneend geneendbp stop right",
    "strand": "strand",
    "gene_name": "genename externalgenename hgncsymbol symbol",
    "gene_type": "genetype genebiotype biotype",
}
_STRANDS = {"+": "+", "1": "+", "+1": "+", "-": "-", "-1": "-", "\u22121": "-"}
# Alternative haplotypes, patches and unplaced scaffolds, as UCSC, Ensembl and RefSeq name them.
_SECONDARY = re.compile(
    r".*_(alt|fix|random|hap\d+|patch)|(chr)?un_.*|(chr_)?(hschr|hg\d).*|n[tw]_.*|(gl|ki)\d{6}.*"
)
_Y = re.compile(r"(chr)?y|nc_000024.*")  # it repeats the genes of X's ends
_LOCI_APART = 1_000_000  # bases between two transcripts, beyond which they are copies and not isoforms
_Lines = Iterable[tuple[int, list[str]]]


@dataclass(eq=False)
class Gene:
    gene_id: str
    chrom: str
    start_pos: int
    end_pos: int
    strand: str | None
    gene_name: str | None = None
    gene_type: str | None = None
    exons: list[tuple[int, int]] = field(default_factory=list)
    transcripts: set[str] = field(default_factory=set)

    @property
    def tss(self) -> int:
        return self.end_pos if self.strand == "-" else self.start_pos

    @property
    def length(self) -> int | None:
        """The bases that lie in some exon."""
        total = reached = 0
        for start, end in sorted(self.exons):
            total += max(0, end - max(start - 1, reached))
            reached = max(reached, end)
        return total or None

    def holds(self, feature: "Gene") -> bool:
        return (
            feature.chrom == self.chrom
            and self.start_pos <= feature.start_pos <= feature.end_pos <= self.end_pos
        )

    def takes(self, feature: "Gene") -> bool:
        """Whether a feature with this gene's id belongs to this copy of it."""
        if feature.chrom != self.chrom:
            return False
        gap = max(feature.start_pos - self.end_pos, self.start_pos - feature.end_pos)
        if gap <= 0:
            return True
        is_linked = gap < _LOCI_APART or not self.transcripts.isdisjoint(feature.transcripts)
        return is_linked and {self.strand, feature.strand} != {"+", "-"}

    def extend(self, feature: "Gene") -> None:
        self.start_pos = min(self.start_pos, feature.start_pos)
        self.end_pos = max(self.end_pos, feature.end_pos)
        self.transcripts |= feature.transcripts
        self.exons += feature.exons

    def describe(self, attributes: dict[str, str]) -> None:
        self.gene_name = _first(attributes, _NAMES)
        self.gene_type = _first(attributes, _TYPES)


def _first(attributes: dict[str, str], keys: Iterable[str]) -> str | None:
    return next(filter(None, map(attributes.get, keys)), None)


def _records(path: str) -> Iterator[tuple[int, list[str]]]:
    for number, line in read_lines(path):
        if line.startswith("##FASTA"):
            return
        is_remark = line.lstrip('"').startswith(("#", "track ", "browser ")) and not _HEADER.match(line)
        if is_remark or not line.strip(" \t,;"):
            continue
        fields = line.split("\t") if "\t" in line else re.split(r"\s*[ ,;]\s*", line.strip(), maxsplit=8)
        is_padded = line[0] == '"' or "\t " in line
        yield number, [text.strip(' "') for text in fields] if is_padded else fields


def _gene(path: str, number: int, name: str, chrom: str, span: list[str], strand: str) -> Gene:
    try:
        start, end = sorted(map(int, span))
    except ValueError:
        raise DuckfdrError(
            f"'{path}' line {number} has '{' '.join(span)}' where a start and an end should be"
        ) from None
    return Gene(name, chrom, start, end, _STRANDS.get(strand))


def _from_bed(path: str, lines: _Lines, names: list[str]) -> Iterator[Gene]:
    """A header, if there are `names`, may put the columns after the third in another order."""
    id_at = next((names.index(name) for name in _IDS if name in names), 3)
    for number, fields in lines:
        if len(fields) <= id_at or fields[id_at].strip() in ("+", "-", ".", ""):
            raise DuckfdrError(
                f"'{path}' line {number} needs a gene's id after its chromosome, start and end"
            )
        attributes = dict(zip(names, fields))
        signs = (text.strip() for text in fields[3:] if text.strip() in ("+", "-"))
        strand = next(signs, attributes.get("strand", "").strip())
        gene = _gene(path, number, fields[id_at].strip(), fields[0], fields[1:3], strand)
        gene.describe(attributes)
        gene.start_pos += 1
        gene.end_pos = max(gene.start_pos, gene.end_pos)
        yield gene


def _table_columns(table: TextTable) -> dict[str, int] | None:
    """None unless the header names a gene's id and place, in another order than a BED's."""
    plain = [re.sub("[^a-z]", "", name) for name in table.names]
    present = {role: [name for name in names.split() if name in plain] for role, names in _COLUMNS.items()}
    columns = {role: plain.index(names[0]) for role, names in present.items() if names}
    if table.row_names or not plain[0]:
        columns.setdefault("gene_id", 0)
    is_in_order = [columns.get(role) for role in ("chrom", "start", "end")] == [0, 1, 2]
    is_bed = is_in_order and (table.header[0].startswith("#") or _HEADER.match("\t".join(table.header)))
    return columns if {"gene_id", "chrom", "start", "end"} <= columns.keys() and not is_bed else None


def _from_table(table: TextTable, columns: dict[str, int]) -> Iterator[Gene]:
    """Its positions count from 1."""
    for number, row in table:
        own = {role: row[at] for role, at in columns.items() if not is_missing(row[at])}
        if not {"chrom", "start", "end"} <= own.keys():
            continue
        span = [f"{value:.0f}" for value in table.numbers(number, [own["start"], own["end"]])]
        gene = _gene(table.path, number, row[columns["gene_id"]], own["chrom"], span, own.get("strand", ""))
        gene.describe(own)
        yield gene
    table.check_decimals()


class _Features:
    """A gene without a line of its own spans its other features. GFF3 links those by their parents."""

    def __init__(self) -> None:
        self.loci: dict[str, list[Gene]] = {}
        self._owners: dict[str, Gene] = {}  # by the ID of a gene or a transcript
        self._with_lines: dict[str, Gene] = {}  # the genes of a GTF that have a line of their own
        self._tags: dict[str, str | None] = {}
        self.nameless = 0

    def _locus(self, feature: Gene) -> Gene:
        loci = self.loci.setdefault(feature.gene_id, [])
        takers = [locus for locus in loci if locus.takes(feature)]
        if not takers:
            loci.append(feature)
            return feature
        first, *linked = takers
        first.extend(feature)
        for locus in linked:  # the feature shows them to be one
            first.extend(locus)
            loci.remove(locus)
        return first

    def from_gtf(self, feature: Gene, kind: str, text: str) -> Gene:
        whole = self._with_lines.get(feature.gene_id)
        if whole and kind != "gene" and whole.holds(feature):
            return whole
        feature.transcripts.update(_GTF_TRANSCRIPT.findall(text))
        gene = self._locus(feature)
        if gene is feature or kind == "gene":
            gene.describe(dict(_GTF_FIELD.findall(text)))
        if kind == "gene":
            gene.strand = feature.strand
            self._with_lines[gene.gene_id] = gene
        return gene

    def _gff_gene(self, feature: Gene, attributes: dict[str, str]) -> Gene | None:
        name = _first(attributes, _GFF_IDS)
        if name is None:
            self.nameless += 1
            return None
        tag = attributes.get("locus_tag")
        if self._tags.setdefault(name, tag) != tag and tag and "gene_id" not in attributes:
            name = tag  # another gene has taken its ID
        feature.gene_id = re.sub("^gene[:-]", "", name)
        feature.describe(attributes)
        return self._locus(feature)

    def from_gff(self, feature: Gene, kind: str, text: str) -> Gene | None:
        attributes = {key: unquote(value.strip(' "')) for key, value in _GFF_FIELD.findall(text)}
        gene = self._owners.get(attributes.get("Parent", "").partition(",")[0])
        if gene is None and kind.endswith("gene"):
            gene = self._gff_gene(feature, attributes)
        if gene and kind != "exon" and "ID" in attributes:
            self._owners[attributes["ID"]] = gene
        return gene


def _from_features(path: str, lines: _Lines) -> list[list[Gene]]:
    """The loci of each gene."""
    features = _Features()
    for number, fields in lines:
        if len(fields) < 9:
            raise DuckfdrError(f"'{path}' line {number} has {len(fields)} fields, where GTF and GFF3 have 9")
        chrom, _, kind, start, end, _, strand, _, text = fields[:9]
        named = _GTF_GENE.search(text)
        feature = _gene(path, number, named[1] if named else "", chrom, [start, end], strand)
        span = feature.start_pos, feature.end_pos
        gene = (features.from_gtf if named else features.from_gff)(feature, kind, text)
        if gene and kind == "exon":
            gene.exons.append(span)
    if features.nameless:
        note(f"Left out {features.nameless:,} genes of '{path}' that have no id or name.")
    return list(features.loci.values())


def _rank(gene: Gene) -> tuple[bool, bool]:
    chrom = gene.chrom.lower()
    return bool(_SECONDARY.fullmatch(chrom)), bool(_Y.fullmatch(chrom))


def _note_other_places(path: str, names: list[str]) -> None:
    if names:
        note(
            f"{len(names):,} genes of '{path}' lie in several places: {few(names)}. Took the first on a main "
            "chromosome, and X before Y."
        )


def _primary_loci(path: str, genes: list[list[Gene]]) -> list[Gene]:
    _note_other_places(path, [loci[0].gene_id for loci in genes if len(loci) > 1])
    return [min(loci, key=_rank) for loci in genes]


def _primary_rows(path: str, rows: list[Gene]) -> list[Gene]:
    """A table may list a gene for each of its transcripts. Only its copies on Y or on scaffolds are left out."""
    best: dict[str, tuple[bool, bool]] = {}
    for gene in rows:
        best[gene.gene_id] = min(_rank(gene), best.get(gene.gene_id, (True, True)))
    _note_other_places(
        path, list(dict.fromkeys(gene.gene_id for gene in rows if _rank(gene) > best[gene.gene_id]))
    )
    return [gene for gene in rows if _rank(gene) == best[gene.gene_id]]


def _as_table(path: str) -> tuple[TextTable, dict[str, int]] | None:
    with suppress(DuckfdrError):  # it is read again as lines, which name the fault
        table = TextTable(path)
        if columns := _table_columns(table):
            return table, columns
    return None


def _read(path: str) -> list[Gene]:
    if table := _as_table(path):
        return _primary_rows(path, list(_from_table(*table)))
    lines = _records(path)
    first = next(lines, None)
    names = []
    if first and _HEADER.match("\t".join(first[1])):
        names = [name.strip().lower() for name in first[1]]
        first = next(lines, None)
    if first is None:
        return []
    fields = first[1]
    if len(fields) > 2 and fields[1].isdecimal() and fields[2].isdecimal():
        return _primary_rows(path, list(_from_bed(path, chain([first], lines), names)))
    return _primary_loci(path, _from_features(path, chain([first], lines)))


def read_genes(path: str) -> list[Gene]:
    genes = _read(path)
    if not genes:
        raise DuckfdrError(
            f"'{path}' has no gene; it must be a GTF, GFF3 or BED file, or a table of ids and places"
        )
    if not any(gene.strand for gene in genes):
        note(f"'{path}' gives no strands, so each gene's TSS is taken to be its start.")
    return genes
