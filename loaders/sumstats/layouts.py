"""The layouts of other tools' summary statistics: how to recognise each, and which column plays which role."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from ..tables.text import is_missing, is_number


@dataclass(frozen=True)
class Layout:
    marks: str  # columns that it must have; a|b is either
    roles: dict[str, str]  # the first of these columns that is present plays the role


def _layout(marks: str, **roles: str) -> Layout:
    return Layout(marks, roles)


_PAIRS = {
    "phenotype_id": "phenotype_id gene_id",
    "variant_id": "variant_id",
    "af": "af",
    "beta": "slope b",
    "se": "slope_se b_se",
    "p": "pval_nominal pval",
    # Only qtl_scan's own output has the rest.
    "chrom": "chrom",
    "pos": "pos",
    "effect_allele": "alt",
    "other_allele": "ref",
    "z": "z",
    "neg_log10_p": "neg_log10_p",
}

# fmt: off
LAYOUTS = {
    "gtex": _layout("gene_id|phenotype_id variant_id pval_nominal slope tss_distance|gene_id", **_PAIRS),
    "tensorqtl": _layout("phenotype_id variant_id pval_nominal|pval slope|b", **_PAIRS),
    "fastqtl": _layout("gene_id variant_id pval_nominal", **_PAIRS),
    "eqtl_catalogue": _layout(
        "molecular_trait_id variant pvalue beta", phenotype_id="molecular_trait_id", variant_id="variant",
        chrom="chromosome", pos="position", effect_allele="alt", other_allele="ref", allele_count="ac",
        allele_total="an", beta="beta", se="se", p="pvalue", repeated_by="rsid"),
    "qtltools": _layout(
        "phe_id|grp_id var_id nom_pval slope best_hit", phenotype_id="phe_id grp_id", variant_id="var_id",
        chrom="var_chr", pos="var_from", beta="slope", se="slope_se", p="nom_pval"),
    "matrixeqtl": _layout(
        "snp|snps gene t-stat|t.stat|statistic p-value|p.value|pvalue", phenotype_id="gene", variant_id="snp snps",
        beta="beta", z="t-stat t.stat statistic", p="p-value p.value pvalue"),
    "gwas_ssf": _layout(
        "chromosome base_pair_location effect_allele p_value|neg_log_10_p_value", variant_id="variant_id rsid",
        chrom="chromosome", pos="base_pair_location", effect_allele="effect_allele", other_allele="other_allele",
        af="effect_allele_frequency", beta="beta", ratio="odds_ratio hazard_ratio", se="standard_error",
        p="p_value", neg_log10_p="neg_log_10_p_value", n="n"),
    "regenie": _layout(
        "genpos allele0 allele1 log10p", variant_id="id", chrom="chrom", pos="genpos", effect_allele="allele1",
        other_allele="allele0", af="a1freq", beta="beta", se="se", neg_log10_p="log10p", n="n", test="test"),
    "bolt": _layout(
        "snp allele1 allele0 p_bolt_lmm_inf|p_bolt_lmm|p_linreg", variant_id="snp", chrom="chr", pos="bp",
        effect_allele="allele1", other_allele="allele0", af="a1freq", beta="beta", se="se",
        p="p_bolt_lmm_inf p_bolt_lmm p_linreg"),
    "saige": _layout(
        "markerid|snpid allele1 allele2 beta p.value", variant_id="markerid snpid", chrom="chr", pos="pos",
        effect_allele="allele2", other_allele="allele1", af="af_allele2", beta="beta", se="se", p="p.value", n="n",
        cases="n_case n.cases", controls="n_ctrl n.controls"),
    "metal": _layout(
        "markername allele1 allele2 p-value|p.value|log(p)", variant_id="markername", chrom="chromosome",
        pos="position", effect_allele="allele1", other_allele="allele2", af="freq1", beta="effect", se="stderr",
        z="zscore", p="p-value p.value", log10_p="log(p)", n="n totalsamplesize weight"),
    "plink2": _layout(
        "id a1 beta|or p|log10_p|neg_log10_p", variant_id="id", chrom="chrom", pos="pos", effect_allele="a1",
        other_allele="omitted ax", ref="ref", alt="alt alt1", af="a1_freq", beta="beta", ratio="or",
        se="se log(or)_se", z="t_stat z_stat t_or_f_stat z_or_f_stat", p="p", neg_log10_p="log10_p neg_log10_p",
        n="obs_ct", test="test"),
    "plink1": _layout(
        "chr snp bp nmiss|f_a|c_a beta|or p", variant_id="snp", chrom="chr", pos="bp", effect_allele="a1",
        other_allele="a2", beta="beta", ratio="or", se="se", z="t stat", p="p", n="nmiss", test="test"),
}
# fmt: on


def recognise(names: list[str], wanted: str) -> str | None:
    for name, layout in LAYOUTS.items():
        if wanted in ("auto", name) and all(
            set(mark.split("|")) & set(names) for mark in layout.marks.split()
        ):
            return name
    return None


def roles(layout: str, names: list[str]) -> dict[str, int]:
    found = {
        role: [n for n in choices.split() if n in names] for role, choices in LAYOUTS[layout].roles.items()
    }
    return {role: names.index(present[0]) for role, present in found.items() if present}


def _value(field: str) -> float:
    return float(field.replace(",", ".")) if is_number(field) else -1


def _whole(field: str) -> bool:
    return re.fullmatch(r"-?\d+", field) is not None


def _share(field: str) -> bool:
    return is_missing(field.lstrip("-")) or 0 <= _value(field) <= 1


_CHECKS: dict[str, Callable[[str], bool]] = {
    **dict.fromkeys(("phe_from", "phe_to", "count", "distance", "var_from", "var_to"), _whole),
    **dict.fromkeys(("nom_pval", "pval_nominal", "r_squared", "maf", "variance"), _share),
    "strand": lambda field: field in ("+", "-"),
    "phe_id": lambda field: not (_share(field) and "." in field),
    "slope_se": lambda field: is_missing(field.lstrip("-")) or _value(field) >= 0 or field == "inf",
    "best_hit": lambda field: field in ("0", "1"),
}
_QTLTOOLS = [
    f"grp_id phe_chr phe_from phe_to strand {group} count distance "
    f"var_id var_chr var_from var_to nom_pval {fit} best_hit"
    for group in ("", "count", "phe_id count", "variance count")
    for fit in ("slope", "r_squared slope", "r_squared slope slope_se")
]
_FASTQTL = "gene_id variant_id distance count count maf pval_nominal slope slope_se"
# Almost any table could pass for these, so they are read only on request.
_SHORT_FASTQTL = [
    "gene_id variant_id distance pval_nominal",
    "gene_id variant_id distance pval_nominal slope",
]


def headerless(rows: list[list[str]], wanted: str) -> list[tuple[str, list[str]]]:
    """The layouts, with their column names, that fit the values. Versions and options share column counts."""
    candidates = [("qtltools", names) for names in _QTLTOOLS] + [("fastqtl", _FASTQTL)]
    candidates += [("fastqtl", names) for names in _SHORT_FASTQTL if wanted == "fastqtl"]

    def fits(names: list[str]) -> bool:
        return len(names) == len(rows[0]) and all(
            _CHECKS[name](field) for row in rows for name, field in zip(names, row) if name in _CHECKS
        )

    return [
        (name, text.split()) for name, text in candidates if wanted in ("auto", name) and fits(text.split())
    ]
