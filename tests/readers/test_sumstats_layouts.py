"""Summary statistics from consortia, under other names, of permutation passes, and with rows or columns left out."""

from pathlib import Path

import numpy as np
import pandas as pd
import pysam
import pytest
from helpers import query, refused, run, shared, write
from numpy.testing import assert_allclose

pytestmark = pytest.mark.usefixtures("small_and_large")

READ = "FROM read_sumstats('s.txt'{})"
REGENIE = "CHROM GENPOS ID ALLELE0 ALLELE1 A1FREQ N TEST BETA SE CHISQ LOG10P EXTRA"


# Each says that C, with frequency 0.7, has z = -2 at 3:50, where the other allele is T.
@pytest.mark.parametrize(
    "layout, text, absent",
    [
        ("finngen", "#chrom pos ref alt rsids pval mlogp beta sebeta af_alt | 3 50 T C v .0455 1.342 -.2 .1 .7", ""),
        ("pan_ukb", "chr pos ref alt af_EUR beta_EUR se_EUR neglog10_pval_EUR af_meta beta_meta se_meta "
         "neglog10_pval_meta | 3 50 T C .1 1 1 .5 .7 -.2 .1 1.342", ""),
        ("pan_ukb", "chr pos ref alt af_cases_EUR af_controls_EUR beta_EUR se_EUR pval_EUR low_confidence_EUR"
         " | 3 50 T C .6 .7 -.2 .1 -3.09 false", ""),
        ("neale", "variant minor_allele minor_AF n_complete_samples beta se tstat pval | 3:50:T:C T .3 9 -.2 .1 -2 .0455", ""),
        ("pgc", "CHR SNP BP A1 A2 FRQ_A_90 FRQ_U_80 INFO OR SE P ngt | 3 v 50 C T .6 .7 1 .81873 .1 .0455 0", ""),
        ("pgc", "##fileFormat=PGCsumstatsVCFv1.0 | CHROM ID POS A1 A2 FCAS FCON BETA SE PVAL | 3 v 50 C T .6 .7 -.2 .1 .0455", ""),
        ("eqtlgen", "Pvalue SNP SNPChr SNPPos AssessedAllele OtherAllele Zscore Gene | .0455 v 3 50 C T -2 G1", "af"),
        ("ldsc", "SNP A1 A2 Z N | v C T -2 900", "af chrom pos"),
        ("gcta", "SNP A1 A2 freq b se p N | v C T .7 -.2 .1 .0455 900", "chrom pos"),
        ("gcta", "CHR SNP POS A1 A2 N AF1 BETA SE P | 3 v 50 C T 900 .7 -.2 .1 .0455", ""),
        ("gemma", "chr rs ps n_miss allele1 allele0 af beta se l_remle p_wald | 3 v 50 0 C T .7 -.2 .1 1 .0455", ""),
        ("gwas_vcf", "##fileformat=VCFv4.2 | #CHROM POS ID REF ALT QUAL FILTER INFO FORMAT bmi"
         " | 3 50 v T C . PASS . SE:ES:AF:LP:SS .1:-.2:.7:1.342:.", ""),
        ("gwas_catalog", "hm_chrom hm_pos hm_other_allele hm_effect_allele hm_beta hm_effect_allele_frequency chromosome "
         "base_pair_location effect_allele other_allele beta standard_error p_value | 3 50 T C -.2 .7 3 50 T C .2 .1 .0455", ""),
        ("generic", "SNP_ID chrom pos ref alt ea af beta sebeta pval | v 3 50 C T C .7 -.2 .1 .0455", ""),
        ("generic", "rsid chr pos ref alt meta_beta meta_sebeta meta_p het_p Z | v 3 50 T C -.2 .1 .0455 .9 2", "af"),
        ("saige", "CHR POS rsid Allele1 Allele2 AF_Allele2 BETA SE Tstat p.value | 3 50 v T C .7 -.2 .1 -20 .0455", ""),
        ("metal", "MarkerName CHR BP Allele1 Allele2 EAF Beta SE P-value | v 3 50 C T .7 -.2 .1 .0455", ""),
        ("generic", "SNP CHR POS EA NEA EAF BETA SE P | v 3 50 C T .7 -.2 .1 .0455", ""),
        ("generic", "MarkerName A1 A2 MAF Effect Std.Err P.val | 3:50 c t .3 .81873 .1 .0455", "af"),
        ("generic", "rsid chr bp REF ALT alt_af b se log10p | v 3 50 T C .7 -.2 .1 -1.342", ""),
        ("generic", "rsid chr bp A1 A2 effect_allele freq b se pval | v 3 50 T C C .7 -.2 .1 1.342", ""),
        ("generic", "rs_number chr bp reference_allele other_allele eaf beta se | v 3 50 C T .7 -.2 .1", ""),
    ],
)  # fmt: skip
def test_layouts(con, here, caplog, layout, text, absent):
    write("s.txt", text)
    expected = {
        "chrom": "3",
        "pos": 50,
        "effect_allele": "C",
        "other_allele": "T",
        "af": pytest.approx(0.7),
        "z": pytest.approx(-2, abs=1e-3),
        "pvalue": pytest.approx(0.0455, abs=1e-5),
    }
    for options in ("", f", format := '{layout}'"):
        [row] = con.sql(READ.format(options)).to_arrow_table().to_pylist()
        assert {name: row[name] for name in expected} == expected | dict.fromkeys(absent.split())
    assert caplog.text.count("the effect allele is") == 2 * (
        layout in ("generic", "pan_ukb", "pgc", "gcta", "ldsc", "saige", "metal")
    )
    assert "do not agree" not in caplog.text


def test_columns_settle_the_rest(con, here, caplog):
    write("s.txt", "locus tested untested weight spread LR | v C T -.2 .1 .0455")
    refused(con, READ.format(""), "columns := {'variant_id': ")
    columns = {
        "variant_id": "locus",
        "effect_allele": "tested",
        "beta": "weight",
        "se": "spread",
        "pvalue": "lr",
    }
    assert query(con, READ.format(f", columns := {columns}")).z[0] == -2 and "do not agree" not in caplog.text
    query(con, READ.format(f", columns := {columns | {'beta': 'LR'}}"))
    assert "do not agree with the p-values" in caplog.text
    refused(con, READ.format(", columns := {'beta': 'b'}"), "columns names b, but 's.txt' has locus")
    refused(con, READ.format(", columns := {'slope': 'weight'}"), "with names among phenotype_id")


@pytest.mark.parametrize(
    "header, row",
    [
        (
            "gene_id variant_id tss_distance pval_nominal slope slope_se pval_perm pval_beta",
            "g{} v 5 .0004 .354 .1 .6 .5",
        ),
        ("phenotype_id variant_id pval_nominal slope slope_se pval_perm", "g{} v .0004 .354 .1 .5"),
        (
            "molecular_trait_id variant chromosome position pvalue beta p_perm p_beta",
            "g{} v 1 9 .0004 .354 .6 .5",
        ),
        ("", "g{} 400 1.02 88.1 301.5 v -70 .0004 .354 .6 .5"),
    ],
)
def test_a_permutation_pass_gives_each_genes_own_pvalue(con, here, caplog, header, row):
    write("s.txt", "|".join([header] * bool(header) + [row.format(i) for i in range(3)]))
    assert_allclose(
        query(con, READ.format(""))[["pvalue", "neg_log10_p", "z"]], [[0.5, 0.301, 3.54]] * 3, 1e-3
    )
    assert caplog.text.count("is a permutation pass") == 1
    refused(con, f"WITH t AS ({READ.format('')}) FROM z_reg_fdr(t, phenotype_id, z)", "each gene's best one")


def test_significant_pairs_are_no_permutation_pass(con, here):
    write(
        "s.txt",
        "gene_id variant_id tss_distance pval_nominal slope slope_se pval_beta | g v 5 .0004 .354 .1 .5",
    )
    assert query(con, READ.format("")).pvalue[0] == 0.0004


@pytest.mark.parametrize("flags", [[], ["--std-err"]])
def test_qtltools_own_permutation_pass(con, study, flags):
    inputs = [
        "--vcf",
        "geno.vcf.gz",
        "--bed",
        "six.bed.gz",
        "--permute",
        50,
        "--window",
        2000,
        "--out",
        "s.txt",
    ]
    bed = pd.read_csv("expr.bed.gz", sep="\t").head(12)
    bed.insert(4, "gid", ".")
    bed.insert(5, "strand", "+")
    bed.to_csv("six.bed", sep="\t", index=False)
    pysam.tabix_index("six.bed", preset="bed")
    run("QTLtools", "cis", *inputs, *flags)
    assert_allclose(
        query(con, READ.format("")).pvalue, pd.read_csv("s.txt", sep=" ", header=None).iloc[:, -1]
    )


def test_the_eqtl_catalogues_permutation_pass(con):
    path = shared("real/eqtl_catalogue/GEUVADIS_test_ge.permuted.tsv.gz")
    found = query(con, f"WITH t AS (FROM read_sumstats('{path}')) FROM fdr_adjust(t, pvalue)")
    assert (len(found), sum(found.qvalue < 0.05)) == (80, 12)


def test_real_gwas_files_agree_with_themselves_or_say_so(con, caplog):
    for path in Path(shared("real/gwas")).iterdir():
        found = query(con, f"SELECT *, z_from_p(pvalue) AS stated FROM read_sumstats('{path}')")
        assert found[["variant_id", "chrom", "pos", "effect_allele", "other_allele"]].notna().all(axis=None)
        agrees = abs(np.nanmedian(found.z.abs() / found.stated.where(found.stated > 0)) - 1) < 0.05
        assert agrees != (f"{path.name}' the effects" in caplog.text)


def test_regenies_z_is_that_of_its_test(con, here):
    write(
        "s.txt",
        f"{REGENIE} | 1 1 a A G .01 500 ADD -2.8 .4 16 4.2 NA | 1 2 b A G .01 500 ADD 2.8 .2 NA NA TEST_FAIL",
    )
    assert_allclose(query(con, READ.format("")).z, [-4, np.nan])


def test_rows_of_other_tests_are_reported_and_can_be_read(con, here, caplog):
    write(
        "s.txt",
        f"{REGENIE} | 1 1 a.M1 ref M1 .01 500 ADD .1 .2 .25 .2 NA | 1 1 a NA NA NA 500 GENE_P NA NA 37 9 DF=1",
    )
    assert query(con, READ.format("")).variant_id.tolist() == ["a.M1"] and "test := 'GENE_P'" in caplog.text
    assert query(con, READ.format(", test := 'GENE_P'")).neg_log10_p.tolist() == [9]


@pytest.mark.parametrize("covariate", ["RECRUIT_AGE", "DOM_HAND", "ADDRESS"])
def test_a_covariate_is_not_the_genotype(con, here, covariate):
    write("s.txt", f"#CHROM POS ID A1 TEST BETA SE P | 1 5 v G HET .1 .1 .3 | 1 5 v G {covariate} 2 .1 1e-80")
    refused(con, READ.format(""), "no TEST that is ADD, DOM or REC")


def test_several_traits_in_one_file(con, here):
    header = REGENIE.replace(
        "BETA SE CHISQ LOG10P", "BETA.Y1 SE.Y1 CHISQ.Y1 LOG10P.Y1 BETA.Y2 SE.Y2 CHISQ.Y2 LOG10P.Y2"
    )
    write("s.txt", f"{header} | 1 1 v A G .2 500 ADD .1 .1 1 .5 -.3 .1 9 2.6 NA")
    assert query(con, READ.format(""))[["phenotype_id", "z"]].values.tolist() == [["Y1", 1], ["Y2", -3]]
    write("s.txt", "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT Y1 Y2 | 1 1 v A G . . . ES:SE 1:1 -3:1")
    assert query(con, READ.format(""))[["phenotype_id", "z"]].values.tolist() == [["Y1", 1], ["Y2", -3]]


def test_saiges_conditional_and_pooled_results(con, here, caplog):
    header = "CHR POS MarkerID Allele1 Allele2 AF_Allele2 BETA SE p.value BETA_c SE_c p.value_c"
    write("s.txt", f"{header} | 1 9 v A G .3 .6 .1 2e-9 .1 .1 .3 | UR UR a:lof UR UR .01 .3 .5 .55 .2 .5 .7")
    found = query(con, READ.format(""))
    assert found.pvalue.tolist() == [2e-9, 0.55] and found.iloc[1, 2:6].isna().all()
    advice = caplog.messages[0].partition("; ")[2].removesuffix(" reads them.")
    assert query(con, READ.format(", " + advice))[["z", "pvalue"]].values.tolist() == [[1, 0.3], [0.4, 0.7]]


def test_a_contig_with_underscores(con, here):
    write(
        "s.txt", "gene_id variant_id tss_distance pval_nominal slope | g chrUn_GL000195v1_77_T_CA_b38 5 .5 .1"
    )
    assert query(con, READ.format("")).iloc[0, 2:6].tolist() == ["chrUn_GL000195v1", 77, "CA", "T"]


def test_a_pvalue_rounded_past_one(con, here):
    write("s.txt", "SNP P | a 1.0000000000000002 | b 0.4")
    assert query(con, READ.format(""))[["pvalue", "neg_log10_p"]].values[0].tolist() == [1, 0]
    assert query(con, "FROM fdr_adjust('s.txt', P)").qvalue.tolist() == [1, 0.8]
    assert con.execute("SELECT simes(P), min(z_from_p(P)) FROM read_table('s.txt')").fetchone() == (0.8, 0)
