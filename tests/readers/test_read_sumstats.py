import gzip
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pysam
import pytest
from helpers import query, refused, run
from numpy.testing import assert_allclose

pytestmark = pytest.mark.usefixtures("small_and_large")

# One association in every layout: G, against A, at 1:5 has beta -0.5 and se 0.25.
ROW = {
    "phenotype_id": "nan",
    "variant_id": "v",
    "chrom": "1",
    "pos": 5,
    "effect_allele": "G",
    "other_allele": "A",
    "af": 0.3,
    "beta": -0.5,
    "se": 0.25,
    "z": -2,
    "pvalue": 0.0455,
    "neg_log10_p": 1.342,
    "n": 100,
}
PLACE = "chrom pos effect_allele other_allele"
SSF = "chromosome base_pair_location effect_allele other_allele {} standard_error effect_allele_frequency {} rsid n"
GTEX = "gene_id variant_id tss_distance ma_samples ma_count {} pval_nominal slope slope_se"
TENSORQTL = "phenotype_id variant_id start_distance af pval_nominal slope slope_se"
CATALOGUE = "molecular_trait_id chromosome position ref alt variant maf pvalue beta se ac an rsid"
# The format, its lines, the columns that it lacks, and values that differ from ROW.
LAYOUTS = [
    ("gtex", [GTEX.format("maf"), "nan 1_5_A_G_b37 9 9 9 .3 .0455 -.5 .25"], "af n", {"variant_id": "1_5_A_G_b37"}),
    ("gtex", [GTEX.format("af"), "nan 1_5_A_G_b38 9 9 9 .3 .0455 -.5 .25"], "n", {"variant_id": "1_5_A_G_b38"}),
    ("eqtl_catalogue", [CATALOGUE, *(f"nan 1 5 A G v .3 .0455 -.5 .25 60 200 rs{i}" for i in "12")], "", {}),
    ("tensorqtl", [TENSORQTL, "nan v 9 .3 .0455 -.5 .25"], PLACE + " n", {}),
    ("tensorqtl", [TENSORQTL, "nan v 9 .3 1.342 -.5 .25"], PLACE + " n", {}),
    ("tensorqtl", [TENSORQTL, "nan v 9 .3 .4985 -.25 .25"], PLACE + " n",
     {"beta": -0.25, "z": -1, "pvalue": 0.3173, "neg_log10_p": 0.4985}),
    ("tensorqtl", ["variant_id phenotype_id pval b b_se af", "v nan .0455 -.5 .25 .3"], PLACE + " n", {}),
    ("fastqtl", ["nan v -9 40 60 .3 .0455 -.5 .25"], PLACE + " af n", {}),
    ("qtltools", ["nan 1 7 7 + 12 -2 v 1 5 5 .0455 -.5 1"], "effect_allele other_allele af se n", {}),
    ("matrixeqtl", ["SNP gene beta t-stat p-value FDR", "v nan -.5 -2 .0455 .1"], PLACE + " af n", {}),
    ("gwas_ssf", [SSF.format("beta", "p_value"), "1 5 G A -.5 .25 #NA .0455 v 100"], "phenotype_id af", {}),
    ("gwas_ssf", [SSF.format("odds_ratio", "neg_log_10_p_value"), "23 5 G A .60653 .25 .3 1.342 #NA 100"],
     "phenotype_id", {"chrom": "X", "variant_id": "X:5:A:G"}),
    ("plink2", ["#CHROM POS ID REF ALT A1 TEST OBS_CT BETA SE LOG10_P", "1 5 v G A G ADD 100 -.5 .25 1.342",
                "1 5 v G A G age 100 1 1 .5"], "phenotype_id af", {}),
    ("plink1", ["CHR SNP BP NMISS BETA SE R2 T P", "1 v 5 100 -.5 .25 .1 -2 .0455"],
     "phenotype_id effect_allele other_allele af", {}),
    ("regenie", ["CHROM GENPOS ID ALLELE0 ALLELE1 A1FREQ N TEST BETA SE CHISQ LOG10P EXTRA",
                 "1 5 v A G .3 100 ADD -.5 .25 4 1.342 NA"], "phenotype_id", {}),
    ("saige", ["CHR POS MarkerID Allele1 Allele2 AF_Allele2 BETA SE Tstat p.value N_case N_ctrl",
               "1 5 v A G .3 -.5 .25 -8 .0455 40 60"], "phenotype_id", {}),
    ("bolt", ["SNP CHR BP GENPOS ALLELE1 ALLELE0 A1FREQ BETA SE P_BOLT_LMM_INF", "v 1 5 .001 G A .3 -.5 .25 4.55E-02"],
     "phenotype_id n", {}),
    ("metal", ["MarkerName Allele1 Allele2 Freq1 Effect StdErr log(P)", "v g a .3 -.5 .25 -1.342"],
     "phenotype_id chrom pos n", {}),
    ("metal", ["MarkerName Allele1 Allele2 Weight Zscore P-value", "v g a 100.00 -2 .0455"],
     "phenotype_id chrom pos af beta se", {}),
]  # fmt: skip
TEXT = "\n".join(
    [SSF.format("beta", "p_value"), "1 5 G A -0.5 0.25 0.3 0.0455 v 100", "1 6 G A NA NA 0.3 NA w 9\n"]
)
TEXT = TEXT.replace(" ", "\t")


def records(con, source):
    return con.sql(f"FROM read_sumstats({source})").to_arrow_table().to_pylist()


@pytest.mark.parametrize("name, lines, absent, own", LAYOUTS, ids=[layout[0] for layout in LAYOUTS])
def test_every_layout_gives_the_same_columns(con, here, name, lines, absent, own):
    Path("a.txt").write_text("\n".join(lines).replace(" ", "\t"))
    sources = ["'a.txt'", f"'a.txt', format := '{name}'"]
    if name not in ("fastqtl", "qtltools"):
        pd.read_csv("a.txt", sep="\t", keep_default_na=False, na_values="#NA").to_parquet("a.parquet")
        sources.append("'a.parquet'")
    for source in sources:
        assert records(con, source) == [pytest.approx(ROW | dict.fromkeys(absent.split()) | own, abs=1e-4)]
    types = [str(kind) for kind in con.sql("FROM read_sumstats('a.txt')").types]
    assert types == [*["VARCHAR"] * 3, "BIGINT", *["VARCHAR"] * 2, *["DOUBLE"] * 6, "BIGINT"]


def test_nan_in_parquet_is_null(con, here):
    numbers = {name: [0.5, np.nan] for name in ("pval_nominal", "slope", "slope_se")}
    pq.write_table(pa.table({"phenotype_id": ["g", "g"], "variant_id": ["u", "v"], **numbers}), "a.parquet")
    assert [
        records(con, "'a.parquet'")[1][name] for name in ("beta", "se", "z", "pvalue", "neg_log10_p")
    ] == [None] * 5
    assert not con.execute("FROM read_sumstats('a.parquet') WHERE abs(z) > 5 OR pvalue > 0.9").fetchall()


def test_metal_s_rounded_effects_do_not_set_z(con, here):
    rows = "u a g -0.0000 0.0000 1e-5\nv a g 0.0002 0.0001 5e-4"
    Path("a.txt").write_text("MarkerName Allele1 Allele2 Effect StdErr P-value\n" + rows)
    assert_allclose(query(con, "FROM read_sumstats('a.txt')").z, [-4.417173, 3.480756], 1e-6)


def test_tiny_p_values_keep_their_size(con, here):
    rows = [
        f"v{i} a g {z} {p}\n"
        for i, (z, p) in enumerate([(42.8, "1e-400"), (42.8, "2.5E-400"), (60, 0), (0, 1)])
    ]
    Path("a.txt").write_text("MarkerName Allele1 Allele2 Zscore P-value\n" + "".join(rows))
    assert_allclose(
        query(con, "FROM read_sumstats('a.txt')").neg_log10_p, [400, 399.60206, 783.60633, 0], 1e-7
    )


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(TEXT.encode()),
        pa.compress(TEXT.encode(), "zstd", asbytes=True),
        *(
            text.encode()
            for text in [
                TEXT.replace("\n", "\r"),
                TEXT.replace("\t", " "),
                TEXT.replace("\n1", "\n1.0"),
                TEXT.replace("\t", "   ") + "\n",
                TEXT.replace("\t", ", "),
                TEXT.replace("-0.5", "\u22120.5"),
                TEXT.replace("\t", " ", 9),
                TEXT.replace("\t", ";").replace(".", ","),
                TEXT.replace("\n", "\t\n"),
                "Table 1" + "\t" * 9 + "\n\n" + TEXT + "\t" * 9 + "\n",
                TEXT.replace("\n", "\r\n", 1),
                TEXT.replace("\n1", '\n"7"\t"1"').replace("rsid", '"rsid"'),
                *(TEXT.replace("NA", word) for word in ("nan", ".", "#NA", "")),
            ]
        ),
    ],
    ids=lambda data: str(len(data)),
)
def test_ways_to_save_a_file(con, here, data):
    Path("a.txt").write_text(TEXT)
    Path("b.txt").write_bytes(data)
    assert records(con, "'b.txt'") == records(con, "'a.txt'") and len(records(con, "'a.txt'")) == 2


@pytest.mark.parametrize(
    "text, message",
    [
        (TEXT.replace("0.0455", "1.2"), "p-value must be between 0 and 1, but it is 1.2"),
        (TEXT + "1\t7\tG\n", "'a.txt' line 4 has 3 fields"),
        (TEXT + TEXT.split("\n", 1)[1] * 200 + "1\t7\tG\n", "(?i)Line:? 404"),
        (
            (TEXT + TEXT.split("\n", 1)[1] * 200 + "1\t7\tG\n").replace("\t", "  "),
            "a line with 3 fields, not 10|line 404 has 3 fields",
        ),
        (TEXT.replace("0.25", "high"), "high"),
        (TEXT.replace("\tn\n", "\tbeta\n"), "more than one column named beta"),
        ("g v 9 .04 -.5\n", "need format := 'fastqtl'"),
        ("a b c\n1 2 3\n", "no known layout.*a, b, c"),
        (TEXT.replace("\t5\t", "\t5.250\t"), "line 2 has '5.250' where a position in bases"),
    ],
    ids=range(9),
)
def test_faults_are_named(con, here, text, message):
    Path("a.txt").write_text(text)
    refused(con, "FROM read_sumstats('a.txt')", message)


def test_a_sheets_totals_are_no_variant(con, here):
    rows = {"SNP": ["u", "v", "Total"], "BETA": [0.1, -0.3, -0.2], "SE": [0.1, 0.1, 0.2]}
    pd.DataFrame(rows).to_excel("a.xlsx", index=False)
    refused(con, "FROM read_sumstats('a.xlsx')", "line 4 is a row of totals")


@pytest.mark.parametrize("codec", ["gzip", "zstd"])
def test_a_cut_stream_is_an_error(con, here, codec):
    rows = "".join(f"1\t{i}\tG\tA\t1\t1\t0.3\t0.3\tv{i * i}\t9\n" for i in range(100_000))
    data = pa.compress((TEXT + rows).encode(), codec, asbytes=True)
    Path("a.txt").write_bytes(data[:-20])
    refused(con, "SELECT count(*) FROM read_sumstats('a.txt')", "truncated|end of GZIP")


def test_globs_mix_layouts_and_filters_reach_the_scan(con, study):
    Path("x1.txt").write_text(TEXT)
    Path("x2.txt").write_text("g v 9 40 60 .3 .0455 -.5 .25\n")
    found = query(
        con, "SELECT filename, z FROM read_sumstats('x*.txt', filename := true) WHERE pvalue < 0.05"
    )
    assert found.values.tolist() == [["x1.txt", -2], ["x2.txt", -2]]
    refused(con, "FROM read_sumstats('y*.txt')", "no file matches")
    refused(con, "FROM read_sumstats('x1.txt', 'bolt')", "is not bolt output")
    sql = "SELECT beta FROM read_sumstats('pairs.parquet') WHERE phenotype_id = 'gene00002' AND pvalue < 0.01"
    [(_, plan)] = con.execute(f"EXPLAIN (FORMAT json) {sql}").fetchall()
    assert (
        plan.index("0.01") > plan.index("READ_PARQUET") and '"FILTER"' not in plan and "slope_se" not in plan
    )


@pytest.mark.parametrize("form", ["parquet", "csv"])
def test_hive_folders_are_columns(con, here, form):
    rows = """SELECT 'v' || range AS variant_id, range AS pos, -0.5 AS beta, 0.1 AS se, 'chr2' || range % 2 AS chrom,
                     ['liver', 'whole blood/2', NULL][range % 3 + 1] AS tissue, range // 3 AS batch FROM range(6)"""
    con.execute(f"COPY ({rows}) TO 'lake' (FORMAT {form}, PARTITION_BY (tissue, chrom, batch))")
    read = f"read_sumstats('lake/**/*.{form}'"
    names = "pos, chrom, tissue, batch"
    expected = con.execute(f"SELECT {names} FROM ({rows})").fetchall()
    assert con.execute(f"SELECT {names} FROM {read}) ORDER BY pos").fetchall() == expected
    assert con.sql(f"FROM {read})").columns == [*ROW, "tissue", "batch"]
    sql = f"SELECT pos FROM {read}, columns := {{'phenotype_id': 'tissue'}}) WHERE phenotype_id = 'liver'"
    assert sorted(con.execute(sql).fetchall()) == [(0,), (3,)]


@pytest.mark.parametrize(
    "folder", ["pvalue=5e-8", "chrom=all", "trait=bmi", "snp=imputed", "b=100", "z=3", "ref=hg38"]
)
def test_a_folder_never_displaces_the_files_own(con, here, folder):
    Path(folder).mkdir()
    for path in ("a.txt", f"{folder}/a.txt"):
        Path(path).write_text("gene rsid CHR A1 OR SE P\ng v 1 A 0.6065 0.25 0.0455\n")
    assert records(con, f"'{folder}/a.txt'") == records(con, "'a.txt'")


def test_what_plink_writes(con, study):
    traits = query(
        con,
        "PIVOT (FROM read_phenotypes('traits.txt')) ON phenotype_id USING first(value) GROUP BY sample_id",
    )
    columns = {
        "FID": traits.sample_id,
        "IID": traits.sample_id,
        "y": traits.height,
        "ill": traits.disease.astype(int) + 1,
    }
    pd.DataFrame(columns).to_csv("p.txt", sep=" ", index=False)
    run("plink2", "--vcf", "geno.vcf.gz", "--double-id", "--chr", 1, "--maf", 0.2, "--make-bed", "--out", "g")
    common = ["--bfile", "g", "--pheno", "p.txt", "--out", "a"]
    run("plink2", *common, "--glm", "allow-no-covars")
    for flags in (["--assoc", "--linear"], ["--pheno-name", "ill", "--assoc", "--logistic"]):
        for flag in flags[-2:]:
            run("plink1.9", *common, "--allow-no-sex", *flags[:-2], flag)
    for family, files in [
        ("gaussian", ["a.y.glm.linear", "a.assoc.linear", "a.qassoc"]),
        ("binomial", ["a.ill.glm.logistic.hybrid", "a.assoc.logistic", "a.assoc"]),
    ]:
        scan = f"qtl_scan('g.bed', 'p.txt', NULL, family := '{family}')"
        ours = query(con, f"FROM {scan} WHERE phenotype_id = '{'y' if family == 'gaussian' else 'ill'}'")
        for name in files:
            found = query(con, f"FROM read_sumstats('{name}')")
            assert found.variant_id.equals(ours.variant_id) and found.pos.equals(ours.pos)
            sign, plain = np.where(found.effect_allele == ours.alt, 1, -1), ours.slope.abs() < 3
            if name == "a.assoc":  # another test, of alleles
                assert np.corrcoef((sign * found.z)[plain], ours.z[plain])[0, 1] > 0.97
                continue
            if name == "a.qassoc":
                sign = np.sign(found.beta * ours.slope)
            assert_allclose((sign * found.beta)[plain], ours.slope[plain], 1e-3, 1e-3)
            assert_allclose((sign * found.z)[plain], (ours.slope / ours.slope_se)[plain], 1e-2, 1e-3)
            assert_allclose(found.pvalue[plain], ours.pval_nominal[plain], 0.02)


@pytest.mark.parametrize("flags", ["", "--std-err", "--grp-best", "--std-err --grp-pca1", "--grp-mean"])
def test_what_qtltools_writes(con, study, flags):
    lines = [
        line.split("\t")
        for line in gzip.decompress(Path("expr.bed.gz").read_bytes()).decode().splitlines()[:3]
    ]
    Path("e.bed").write_text("".join("\t".join([*f[:4], f[3], "+", *f[4:]]) + "\n" for f in lines))
    files = ["--vcf", "geno.vcf.gz", "--bed", pysam.tabix_index("e.bed", preset="bed")]
    for chunk in (0, 1):  # the first holds only the header
        run(
            "QTLtools",
            "cis",
            *files,
            "--nominal",
            1,
            *flags.split(),
            "--chunk",
            chunk,
            1,
            "--out",
            f"q{chunk}.txt",
        )
    Path("whole.txt").write_text(Path("q0.txt").read_text() + Path("q1.txt").read_text())
    found = query(con, "FROM read_sumstats('q?.txt')")
    assert found.equals(query(con, "FROM read_sumstats('whole.txt')"))
    both = found.merge(
        query(con, "FROM qtl_scan('geno.vcf.gz', 'e.bed.gz')"), on=["phenotype_id", "variant_id", "pos"]
    )
    assert len(both) > 500 and both.se.notna().all() == ("--std-err" in flags)
    assert_allclose(both.pvalue, both.pval_nominal, 1e-3)
    if "pca1" not in flags and "mean" not in flags:
        assert_allclose(both.beta, both.slope, 1e-3, 1e-5)


def test_a_list_must_hold_names(con):
    with pytest.raises(duckdb.Error, match="path must be a file name"):
        con.execute("FROM read_sumstats([1])")


@pytest.mark.parametrize("term", ["ADD_ALT2", "ADD_REF", "ADDxSEX"])
def test_other_terms_are_not_taken_for_the_genotypes(con, here, term):
    rows = "".join(f"1 5 v G A G {test} 0.5 0.25 0.04\n" for test in ("HOM", term))
    Path("a.txt").write_text("#CHROM POS ID REF ALT A1 TEST BETA SE P\n" + rows)
    refused(con, "FROM read_sumstats('a.txt')", "no TEST that is ADD")
