"""Text with a row for each feature and a column for each sample."""

import re
from collections.abc import Callable, Collection, Iterable
from itertools import takewhile
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ...support.errors import DuckfdrError, few, note
from . import first_line
from .matrix import Matrix, annotation, check_ids
from .text import TextTable, is_number, is_text

# The columns that describe a feature, by the names they go by.
_ROLES = {
    name: role
    for role, names in {
        "chrom": ("chr", "chrom", "chromosome", "seqnames"),
        "pos": ("pos", "position", "bp", "start", "tss", "left"),
        "end_pos": ("end", "end_pos", "stop", "right"),
        "ref": ("ref",),
        "alt": ("alt", "counted"),
        "id": (
            "id",
            "snp",
            "snpid",
            "rsid",
            "variant_id",
            "phenotype_id",
            "gene_id",
            "geneid",
            "gene",
            "name",
        ),
        "other": ("gene_name", "symbol", "description", "strand", "length", "cm", "(c)m"),
    }.items()
    for name in names
}
_LENGTH = re.compile(r"((gene|exonic|union)?length|genelen)(bp)?")
# Numbers about a feature, which could pass for a sample's values. In lower case, and without punctuation.
_NUMBERS_ABOUT = re.compile(
    r"""(gene|transcript|tx|exon|exonic|union|effective|eff|feature|median|mean)?(length|width|size)(bp|kb)?
      | (gene|tx|eff)len
      | (ncbi|entrez|hgnc)(gene)?(id)? | (gene|percent|percentage|pct)*gc(content|percent|pct|fraction)?
      | (grand|row)?(total|sum)s?(reads|counts?)? | (row|base)?(mean|median|average|avg)s?(counts?|expr\w*|tpm|cpm)?
      | (gene|tx)(start|end)(bp)? | (n|num)exons | exoncount | tpm | fpkm | rpkm | (log)?cpm | aveexpr
      | log2?(fc|foldchange) | lfcse | pval(ue)? | padj | fdr | maf | info | rsq | qual""",
    re.VERBOSE,
)
# How R and pandas head row numbers, also once they have been read and saved again.
ROW_NUMBERS = ("", "x", "...1", "unnamed: 0", "index")


class Layout(NamedTuple):
    id_at: int | None
    roles: dict[str, int]
    samples: list[int]


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def describes_feature(name: str) -> bool:
    return bool(_NUMBERS_ABOUT.fullmatch(_plain(name)))


def note_left_out(table: TextTable, columns: Iterable[int], kind: str) -> None:
    if names := [table.header[at] or "the first" for at in sorted(columns)]:
        note(f"Left out these columns of '{table.path}', as {kind}: {few(names, 6)}.")


def _id_column(table: TextTable, described: list[int]) -> int | None:
    names = table.names
    named = [at for at in described if _ROLES.get(names[at]) == "id"]
    if _ROLES.get(names[0]) == "chrom" and any(_ROLES.get(names[at]) == "pos" for at in described):
        return next(iter(named), None)
    firsts = [row[0] for row in table.sample]
    counted = any(firsts == [str(i + start) for i in range(len(firsts))] for start in (0, 1))
    if names[0] in ROW_NUMBERS and counted:
        return next(iter(named), 1 if 1 in described and names[1] not in _ROLES else 0)
    return 0


def find_layout(
    table: TextTable, known: Collection[str], bed: int = 0, extras: Collection[str] = ()
) -> Layout:
    """Descriptions may stand before the samples or after them. `bed` is the number of a BED's own columns.

    `extras` names further descriptions to keep.
    """
    names = table.names
    header = table.header

    def is_about(at: int) -> bool:
        return header[at] not in known and describes_feature(names[at])

    def holds_text(at: int) -> bool:
        return is_text(row[at] for row in table.sample if at < len(row))

    def leads(at: int) -> bool:
        return header[at] not in known and (names[at] in _ROLES or is_about(at) or holds_text(at))

    def trails(at: int) -> bool:
        is_place = _ROLES.get(names[at]) in ("chrom", "pos", "end_pos") or is_about(at)
        return header[at] not in known and (is_place or (len(table.sample) > 1 and holds_text(at)))

    rest = range(max(bed, 1), len(names))
    described = sorted({*takewhile(leads, rest), *takewhile(trails, reversed(rest)), *filter(is_about, rest)})
    if len(described) == len(rest):  # the values are at fault, and reading them will say so
        described = list(takewhile(lambda at: names[at] in _ROLES, rest))
    if table.gct_descriptions is not None:
        described = list(range(1, 1 + table.gct_descriptions))
    samples = sorted(set(rest) - set(described))
    if bed:
        id_at: int | None = 3
        roles = {"chrom": 0, "pos": 1, "end_pos": 2}
    else:
        id_at = _id_column(table, described)
        is_sample = header[0] in known or first_line.has_pattern_of(header[0], (header[at] for at in samples))
        is_sample |= any("." in row[0] and is_number(row[0]) for row in table.sample)
        if is_sample and (named := [at for at in described if _ROLES.get(names[at]) == "id" and at > 1]):
            id_at = named[0]
            samples = [0, *samples]
        described = [at for at in (0, *described) if at != id_at and at not in samples[:1]]
        roles = {
            _ROLES[names[at]]: at for at in described if _ROLES.get(names[at], "id") not in ("id", "other")
        }
        roles |= {names[at]: at for at in described if names[at] in extras}
        lengths = [at for at in described if _LENGTH.fullmatch(_plain(names[at]))]
        if lengths and "length" in extras:
            roles.setdefault("length", lengths[0])
        if "counted" in names and "alt" in names:  # PLINK's .traw, whose ALT is the allele not counted
            roles |= {"alt": names.index("counted"), "ref": names.index("alt")}
    note_left_out(table, set(described) - set(roles.values()), "they hold no sample")
    if not samples:
        raise DuckfdrError(f"'{table.path}' has no sample columns; its header is: {few(header, 8)}")
    check_ids((header[at] for at in samples), "sample", f"'{table.path}'")
    return Layout(id_at, roles, samples)


def _span(fields: dict[str, str]) -> dict[str, str]:
    """featureCounts lists a gene's exons, as in 900;1200. Those on its first chromosome give its span."""
    chroms = fields["chrom"].split(";")
    for role, pick in (("pos", min), ("end_pos", max)):
        own = [place for chrom, place in zip(chroms, fields.get(role, "").split(";")) if chrom == chroms[0]]
        if all(map(str.isdecimal, own)):
            fields[role] = pick(own, key=int)
    return {**fields, "chrom": chroms[0]}


def read(
    table: TextTable,
    rows: Iterable[tuple[int, list[str]]],
    layout: Layout,
    wanted: Callable[[str], bool] = lambda name: True,
) -> Matrix:
    ids = []
    values = []
    columns = layout.samples
    annotations: dict[str, list] = {role: [] for role in layout.roles}
    together = columns[-1] - columns[0] + 1 == len(columns)
    pick = itemgetter(slice(columns[0], columns[-1] + 1)) if together else itemgetter(*columns)
    for number, row in rows:
        name = "" if layout.id_at is None else row[layout.id_at]
        if not wanted(name):
            continue
        ids.append(name)
        values.append(table.numbers(number, pick(row)))
        fields = {role: row[at] for role, at in layout.roles.items()}
        for role, text in (_span(fields) if ";" in fields.get("chrom", "") else fields).items():
            annotations[role].append(annotation(table, number, role, text))
    table.check_decimals()
    samples = [table.header[at] for at in columns]
    return Matrix(f"'{table.path}'", ids, samples, np.array(values).reshape(-1, len(samples)), annotations)
