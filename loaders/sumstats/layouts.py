"""The layouts of other tools' summary statistics: how to recognise each, and which column plays which role."""

from dataclasses import dataclass
from fnmatch import fnmatchcase


@dataclass(frozen=True)
class Layout:
    marks: str  # columns that it must have; a|b is either, and * is any text
    roles: dict[str, str]  # the first of these columns that is present plays the role


def _layout(marks: str, **roles: str) -> Layout:
    return Layout(marks, roles)


_PAIRS = {
    "phenotype_id": "phenotype_id gene_id",
    "variant_id": "variant_id",
    "af": "af",
    "beta": "slope b b_gi",
    "se": "slope_se b_se b_gi_se",
    "p": "pval_nominal pval pval_gi",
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
    "tensorqtl": _layout("phenotype_id variant_id pval_nominal|pval|pval_gi slope|b|b_gi", **_PAIRS),
    "fastqtl": _layout("gene_id variant_id pval_nominal", **_PAIRS),
    "eqtl_catalogue": _layout(
        "molecular_trait_id variant pvalue beta", phenotype_id="molecular_trait_id", variant_id="variant",
        chrom="chromosome", pos="position", effect_allele="alt", other_allele="ref", allele_count="ac",
        allele_total="an", beta="beta", se="se", p="pvalue", repeated_by="rsid"),
    "qtltools": _layout(
        "phe_id|grp_id var_id nom_pval slope best_hit|adj_emp_pval", phenotype_id="phe_id grp_id", variant_id="var_id",
        chrom="var_chr", pos="var_from", beta="slope", se="slope_se", p="nom_pval"),
    "matrixeqtl": _layout(
        "snp|snps gene t-stat|t.stat|statistic p-value|p.value|pvalue", phenotype_id="gene", variant_id="snp snps",
        beta="beta", z="t-stat t.stat statistic", p="p-value p.value pvalue"),
    "gwas_catalog": _layout(
        "hm_chrom hm_pos hm_effect_allele p_value", variant_id="variant_id hm_rsid hm_variant_id",
        se="standard_error", p="p_value", n="n", chrom="hm_chrom", pos="hm_pos", effect_allele="hm_effect_allele",
        other_allele="hm_other_allele", af="hm_effect_allele_frequency", beta="hm_beta", ratio="hm_odds_ratio",
        own_chrom="chromosome", own_pos="base_pair_location", own_effect_allele="effect_allele",
        own_other_allele="other_allele", own_af="effect_allele_frequency", own_beta="beta", own_ratio="odds_ratio"),
    "gwas_ssf": _layout(
        "chromosome base_pair_location effect_allele p_value|neg_log_10_p_value", variant_id="variant_id rsid",
        chrom="chromosome", pos="base_pair_location", effect_allele="effect_allele", other_allele="other_allele",
        af="effect_allele_frequency", beta="beta", ratio="odds_ratio hazard_ratio", se="standard_error",
        p="p_value", neg_log10_p="neg_log_10_p_value", n="n"),
    "regenie": _layout(
        "genpos allele0 allele1 log10p|log10p.*", variant_id="id", chrom="chrom", pos="genpos", effect_allele="allele1",
        other_allele="allele0", af="a1freq", beta="beta@", se="se@", chisq="chisq@", neg_log10_p="log10p@",
        n="n", test="test"),
    "bolt": _layout(
        "snp allele1 allele0 p_bolt_lmm_inf|p_bolt_lmm|p_linreg", variant_id="snp", chrom="chr", pos="bp",
        effect_allele="allele1", other_allele="allele0", af="a1freq", beta="beta", se="se",
        p="p_bolt_lmm_inf p_bolt_lmm p_linreg"),
    "saige": _layout(
        "markerid|snpid|af_allele2 allele1 allele2 beta p.value", variant_id="markerid snpid",
        chrom="chr", pos="pos",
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
    "gwas_vcf": _layout(
        "chrom pos id ref alt qual filter info format", variant_id="id", chrom="chrom", pos="pos",
        effect_allele="alt", other_allele="ref", keys="format"),
    "finngen": _layout(
        "chrom pos ref alt pval|mlogp sebeta", variant_id="rsids rsid", chrom="chrom", pos="pos", effect_allele="alt",
        other_allele="ref", af="af_alt", beta="beta", se="sebeta", p="pval", neg_log10_p="mlogp"),
    "pan_ukb": _layout(
        "chr pos ref alt beta_* se_* low_confidence_*|neglog10_pval_*|pval_meta", chrom="chr", pos="pos",
        effect_allele="alt", other_allele="ref", af="af@ af_controls@", beta="beta@", se="se@", p="pval@",
        neg_log10_p="neglog10_pval@"),
    "neale": _layout(
        "variant n_complete_samples|ncompletesamples beta se pval", variant_id="variant", minor_allele="minor_allele",
        minor_af="minor_af", allele_count="ac", beta="beta", se="se", z="tstat", p="pval",
        n="n_complete_samples ncompletesamples"),
    "pgc": _layout(
        "a1 a2 or|beta p|pval frq_u_*|fcon|ngt", variant_id="snp snpid id", chrom="chr chrom hg19chrc hg18chr",
        pos="bp pos", effect_allele="a1", other_allele="a2", af="fcon frq_u_*", beta="beta", ratio="or", se="se",
        p="p pval", cases="ncas nca", controls="ncon nco"),
    "eqtlgen": _layout(
        "snp assessedallele zscore gene", phenotype_id="gene", variant_id="snp", chrom="snpchr", pos="snppos",
        effect_allele="assessedallele", other_allele="otherallele", z="zscore", p="pvalue", n="nrsamples"),
    "gemma": _layout(
        "rs ps allele1 allele0 p_wald|p_lrt|p_score", variant_id="rs", chrom="chr", pos="ps", effect_allele="allele1",
        other_allele="allele0", af="af", beta="beta", se="se", p="p_wald p_lrt p_score", n="n_obs"),
    "gcta": _layout(
        "snp a1 a2 af1|freq b|beta se p", variant_id="snp", chrom="chr", pos="pos bp", effect_allele="a1",
        other_allele="a2", af="af1 freq", beta="b beta", se="se", p="p", n="n"),
    "ldsc": _layout(
        "snp a1 a2 z n", variant_id="snp", effect_allele="a1", other_allele="a2", af="frq", z="z", n="n"),
}
# fmt: on


# A permutation pass has a row for each gene. A list of significant pairs may repeat pval_beta, but never the count.
_COUNTED = ("pval_perm", "p_perm", "adj_emp_pval", "ppval")
_FITTED = ("pval_beta", "p_beta", "adj_beta_pval", "bpval", "pval_emt", "pval_acat")
# Without a count, these mark one too, if no gene comes twice.
_OF_A_GENE = ("num_var", "beta_shape1", "shape1", "tests_emt")


def _matches(choice: str, names: list[str]) -> list[str]:
    return [name for name in names if fnmatchcase(name, choice)]


def recognise(names: list[str], wanted: str) -> str | None:
    for name, layout in LAYOUTS.items():
        marks = (mark.split("|") for mark in layout.marks.split())
        if wanted in ("auto", name) and all(
            any(_matches(choice, names) for choice in mark) for mark in marks
        ):
            return name
    return None


def roles(layout: str, names: list[str], suffix: str = "") -> dict[str, int]:
    """`suffix` stands for the @ in a column's name."""
    found = {}
    for role, choices in LAYOUTS[layout].roles.items():
        present = [
            name for choice in choices.replace("@", suffix).split() for name in _matches(choice, names)
        ]
        if present:
            found[role] = names.index(present[0])
    return found


def adjusted_pvalue(names: list[str], has_each_gene_once: bool) -> int | None:
    """The column of a gene's own p-value, if this is a permutation pass."""
    marks = (*_COUNTED, *_OF_A_GENE) if has_each_gene_once else _COUNTED
    if set(marks).isdisjoint(names):
        return None
    return next((names.index(name) for name in (*_FITTED, *_COUNTED) if name in names), None)
